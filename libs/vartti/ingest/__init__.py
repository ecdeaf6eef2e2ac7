"""Turns files, tables and frames into a load. Start at `load.py`.

`sources` lists the input, `staging/` runs the `readers/` on it, `screening/` checks the rows and `write` stores them.
"""
