"""Answers "what must this job look at, since that one?", so that work is in proportion to what has changed.

`fingerprints` tells on which days a stored result is still good, and `reach` which points and days a row of each
dataset bears on. `since.Changes` joins the two for one stretch of the journal: start there. Each of the other modules
turns that into one job's work. `verify` takes none of these shortcuts, and so guards them.
"""
