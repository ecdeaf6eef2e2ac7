"""The checks that `nightly` makes of the lake as it now stands."""
