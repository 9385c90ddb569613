"""A user's table as arrays, with its columns found by name."""
