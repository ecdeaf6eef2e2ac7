"""Settlement between grid operators and suppliers: `owed` decides, `ledger` prices and posts, `invoices` rounds.

Start at `owed.what_is_owed`. `balances` and `changes` are kernels of the nightly job.
"""
