"""Starts Spark on this machine when no cluster gives a session. Start at `session.py`."""
