"""A compiled model as plain sparse data: the problem, its uncertainty set and its risk."""
