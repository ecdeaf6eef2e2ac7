"""Forecasts and quotes, which read the lake and write nothing. Start at `forecast.py` or `quote.py`.

Their arithmetic is in `rules/advice/`.
"""
