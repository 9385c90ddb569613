"""Decisions that follow the scenario: affine rules on a cell, and exact LPs on a table."""
