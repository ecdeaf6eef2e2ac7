"""Array helpers with no rules in them: `arrow` converts between Arrow and NumPy, and `packed` stores quarters."""
