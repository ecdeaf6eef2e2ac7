"""Reads a load's sources on the executors into one frame, before any check. Start at `scan.py`, then `parser.py`."""
