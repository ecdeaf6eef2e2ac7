"""Joins points into `sites`, deals their days into `buckets`, and hands those to `kernels`."""
