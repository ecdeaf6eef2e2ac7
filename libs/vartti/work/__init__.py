"""Chooses the point-days to work on (`candidates`), deals them into `buckets`, and hands those to `kernels`."""
