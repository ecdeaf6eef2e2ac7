"""Using Spark, apart from any rule: `frames.py` has the idioms, and `local/` starts a session where none is given."""
