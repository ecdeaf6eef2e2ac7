"""Forecasts, the cost of unwinding advance purchases, and product comparisons. Start at `book.py` and `forecast.py`."""
