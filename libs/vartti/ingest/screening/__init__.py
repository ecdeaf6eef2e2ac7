"""Screens a staged load for duplicates, bad rows, accidents and suspect values. Start at `screen.py`."""
