"""What a grid operator or a supplier may send to the inbox. Start at `rights.py`."""
