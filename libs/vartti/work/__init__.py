"""Joins points into `sites`, deals their days into `buckets`, and hands those to `kernels`.

`successions` and `mergers` serve several jobs that follow a party to its successor.
"""
