"""Scenarios: drawing them, and evaluating plans on them in JAX."""
