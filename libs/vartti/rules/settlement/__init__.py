"""Settlement between grid operators and suppliers.

`owed` decides who owes, `debts` how much energy, `ledger` prices and posts that, and `invoices` rounds. Start at
`owed.what_is_owed`. `balances` and `night` are kernels of the nightly job.
"""
