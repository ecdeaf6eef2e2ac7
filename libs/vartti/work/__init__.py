"""Chooses the point-days to work on (`candidates`), deals them into `buckets`, and hands those to `kernels`.

`accrual` tells which of them a night has already worked out.
"""
