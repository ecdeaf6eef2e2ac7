"""Checks of the data and of the terms, a module for each subject. Start at `finding.py`; docs/findings.md lists them."""
