"""What all formats share: telling a header's dataset, and parsing text into values. Start at `columns.py`."""
