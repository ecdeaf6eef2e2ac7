"""The data checks. Start at `gate.py`, which judges each load and run by a suite of Great Expectations."""
