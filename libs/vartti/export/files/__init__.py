"""Writes an export's files: `destination` keeps the folders, `parts` drives the tasks, the rest make CSV and xlsx."""
