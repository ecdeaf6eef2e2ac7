"""Fetches the rows that the checks of `rules/findings` need each night. Start at `run.py`."""
