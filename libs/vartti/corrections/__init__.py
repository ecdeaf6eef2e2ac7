"""Corrections of bills on Spark: finds the changed days, and calls `rules/corrections`. Start at `run.py`."""
