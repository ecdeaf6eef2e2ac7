"""A made-up market, for the demo and the benchmarks. The same seed gives the same market. Plain NumPy, no Spark."""
