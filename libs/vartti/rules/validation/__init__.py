"""Finds suspect meters and estimates lacking values, while the days are still open. Start at `kernel.py`.

The statistics use floats. What is stored is exact, and counts for nothing until it is accepted.
"""
