"""The configuration. Start at `load.load_conf`, which merges its sources. `ranges.py` checks each value."""
