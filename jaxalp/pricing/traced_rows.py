"""Bi-affine rows in pure JAX, with memory in proportion to their terms.

The plan is contracted first, which leaves each row affine in ξ. So under `vmap` over plans and
scenarios, only the last product is done for each pair.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.pricing.devices import product
from jaxalp.problem.biaffine import ONE, BiAffine

DENSE = 32
"""A matrix with at most so many entries for each that is not 0 is faster as a dense one."""

_Rows = Callable[[jax.Array, jax.Array], jax.Array]


def traced_rows(rows: BiAffine) -> Callable[[jax.Array, jax.Array], list[jax.Array]]:
    """The function from a plan and a scenario to the rows' values: in groups, in no set order."""
    pairs = _Pairs(rows)
    counts, dimension = np.bincount(pairs.row, minlength=len(rows)), rows.shape[2]
    # Rows with about as many uncertain values are padded to one width. Long ones are dense.
    sizes = np.ceil(np.log2(counts + 1))
    sizes[(counts > 0) & (DENSE * counts >= dimension)] = np.inf
    kinds = np.unique(np.column_stack([sizes, rows.has_products]), axis=0, return_inverse=True)
    groups = [
        _group(rows.take(np.flatnonzero(kinds[1] == k)), size == np.inf)
        for k, (size, _) in enumerate(kinds[0])
    ]
    return lambda plan, xi: [group(plan, xi) for group in groups]


class _Pairs:
    """The distinct pairs of a row and an uncertain value in it, sorted by row."""

    def __init__(self, rows: BiAffine) -> None:
        self.terms, width = rows.uncertain != ONE, max(rows.shape[2], 1)
        keys = (rows.row * width + rows.uncertain)[self.terms]
        keys, self.of_terms = np.unique(keys, return_inverse=True)
        self.row, self.value = np.divmod(keys, width)


def _group(rows: BiAffine, is_dense: bool) -> _Rows:
    pairs, (count, size, dimension) = _Pairs(rows), rows.shape
    certain = ~pairs.terms
    constants = _affine(rows.row[certain], rows.decision[certain], rows.coef[certain], count, size)
    if not len(pairs.row):
        return lambda plan, xi: constants(plan)
    ranks = np.arange(len(pairs.row)) - np.searchsorted(pairs.row, pairs.row)
    places, width = (pairs.value, dimension) if is_dense else (ranks, ranks.max() + 1)
    entries = (pairs.row * width + places)[pairs.of_terms]
    terms = entries, rows.decision[pairs.terms], rows.coef[pairs.terms]
    slopes = _affine(*terms, count * width, size)
    if is_dense and count == 1:  # such as the objective; an axis of length 1 would cost a copy
        return lambda plan, xi: product(xi, slopes(plan))[None] + constants(plan)
    if is_dense:
        return lambda plan, xi: product(xi, slopes(plan).reshape(count, width).T) + constants(plan)
    values = np.zeros((count, width), np.int32)
    values[pairs.row, places] = pairs.value
    return lambda plan, xi: (
        (slopes(plan).reshape(count, width) * xi[values]).sum(1) + constants(plan)
    )


def _affine(
    entry: Ints, decision: Ints, coef: Floats, count: int, size: int
) -> Callable[[jax.Array], jax.Array]:
    """The function y ↦ a vector of `count` entries, each a sum of terms coef · (y, 1)[decision]."""
    constant, varies = np.zeros(count), decision != ONE
    constant[entry[~varies]] = coef[~varies]
    order = np.flatnonzero(varies)[np.argsort(entry[varies], kind="stable")]
    # As 32 bits, one array of indices serves in either of JAX's modes.
    entry, decision = entry[order].astype(np.int32), decision[order].astype(np.int32)
    coef = coef[order]
    matrix = None
    if count * size <= DENSE * len(coef):
        matrix = np.zeros((count, size))
        matrix[entry, decision] = coef

    def at(plan: jax.Array) -> jax.Array:
        total = jnp.asarray(constant, plan.dtype)
        if matrix is not None:
            return total + product(jnp.asarray(matrix, plan.dtype), plan)
        if not len(coef):  # so that it is not batched over plans
            return total
        terms = jnp.asarray(coef, plan.dtype) * plan[decision]
        return total.at[entry].add(terms, indices_are_sorted=True)

    return at
