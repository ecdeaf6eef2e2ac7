"""The lake's Delta tables, and the journal that decides which of their rows count.

Start at `job.py`, which is one command's work. It reads through `viewpoint.py`, is guarded by `audit.py`, and writes
through `store.py`. `journal.py` says what the entries mean, and `tables/` declares the tables.
"""
