"""The views, declared by subject. Each module lists its own in `VIEWS`."""
