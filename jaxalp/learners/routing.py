"""Soft routing through a partition whose nodes each test one hyperplane."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.partition import ZERO, Partition


def sides_of(partition: Partition) -> Floats:
    """2 × hyperplanes × regions: whether the region lies below, and above, the hyperplane."""
    sides = np.zeros((2, len(partition.theta), len(partition)))
    for region, pairs in enumerate(partition.comparisons):
        sides[(pairs[:, 0] == ZERO).astype(int), pairs.max(1), region] = 1
    return sides


def memberships(
    theta: jax.Array,
    sides: jax.Array | Floats,
    scenarios: jax.Array | Floats,
    temperature: jax.Array | float,
) -> jax.Array:
    """Scenarios × regions: the product of σ(±θ_j · (ξ, 1) / temperature) along each path."""
    scores = (scenarios @ theta[:, :-1].T + theta[None, :, -1]) / temperature
    below, above = jnp.asarray(sides, scores.dtype)
    # log σ(s) = s − softplus(s) and log σ(−s) = −softplus(s).
    return jnp.exp(scores @ above - jax.nn.softplus(scores) @ (above + below))
