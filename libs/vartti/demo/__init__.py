"""The demo. Start at `run.py`, which loads, settles and bills the market that `synthetic/` makes up."""
