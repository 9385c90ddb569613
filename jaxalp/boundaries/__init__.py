"""Searches that move the boundaries of a partition, guided by relaxed region programs."""
