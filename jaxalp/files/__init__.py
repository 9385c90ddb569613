"""Readers for users' model files and scenario tables."""
