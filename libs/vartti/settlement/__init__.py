"""Correction settlement on Spark: reads what changed, calls `rules/settlement`, and writes. Start at `run.py`."""
