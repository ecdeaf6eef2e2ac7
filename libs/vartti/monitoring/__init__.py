"""`status`: what is loaded, what is lacking, and whether the nights go well. Start at `status.py`."""
