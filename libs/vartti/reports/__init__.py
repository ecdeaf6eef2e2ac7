"""What people read from the lake. Start at `views/`, which `sql` queries and `catalog` registers.

`status`, `compare`, `explain/`, `reconcile/` and `export/` each serve the command of that name, and `plots/` draws.
"""
