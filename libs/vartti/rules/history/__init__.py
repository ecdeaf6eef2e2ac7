"""What was known of a point's day at a given time: its master data, readings, netting, community shares and prices.

Start at `series.py`, which lays `readings` over each other and then nets and shares them as `communities` arranges.
"""
