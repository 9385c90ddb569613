"""Fitting around plans that the user has already."""
