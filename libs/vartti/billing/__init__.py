"""A month's bills on Spark: reads the month, calls `rules/billing`, and numbers the documents. Start at `run.py`."""
