"""The one life cycle of settlements, billings and corrections.

`kinds.py` says what each kind supplies. Start at `lifecycle.py`, and go on to `publishing.py` and `verify.py`.
"""
