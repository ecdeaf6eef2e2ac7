"""`make test-all`: every test, in named shards that each end within a quarter of an hour on two cores."""
