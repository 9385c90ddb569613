"""Models written as NumPy-like expressions."""
