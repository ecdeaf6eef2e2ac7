"""The nightly job: lists late changes, sums closed days' balances and checks the data. Start at `run.py`."""
