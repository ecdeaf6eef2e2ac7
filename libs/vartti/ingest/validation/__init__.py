"""Checks a staged load: duplicates, bad rows, guards that refuse, and warnings. Start at `validate.py`."""
