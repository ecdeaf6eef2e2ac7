"""Forecasts and quotes. They read the lake and write nothing."""
