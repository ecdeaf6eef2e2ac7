"""Checks of the data and of the terms, a module a subject. Start at `finding.py`; docs/findings.md lists them."""
