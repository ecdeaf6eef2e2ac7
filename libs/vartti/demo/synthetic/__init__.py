"""A made-up market for the demo and the benchmarks, the same for the same seed. Start at `files.make_market`."""
