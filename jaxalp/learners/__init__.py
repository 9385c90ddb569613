"""Scenarios and costs in, a partition out."""
