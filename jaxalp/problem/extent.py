"""The natural size of each variable in some linear rows, found without a solver."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, maxima, sums
from jaxalp.problem.uncertainty import UncertaintySet

_ROUNDS = 3
"""Of bound propagation: from a budget to its absolute values, to ξ, and to what ξ bounds."""

_LONGEST_CHAIN = 64
"""Rows through which a unit is passed on. Each costs a pass over the matrix."""


def implied_bounds(
    A: sp.csr_array, b: Floats, equality: Bools, lb: Floats, ub: Floats
) -> tuple[Floats, Floats]:
    """Bounds on z that follow from the rows A z ≤ b, taken one at a time."""
    rows = sp.vstack([A, -A[equality]], format="coo")
    rows.eliminate_zeros()
    low, high = lb.astype(float), ub.astype(float)
    for _ in range(_ROUNDS):
        _tighten(rows, np.r_[b, -b[equality]], low, high)
    return low, high


def ranges(uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """The implied bounds of the uncertain and the auxiliary values."""
    return implied_bounds(
        uncertainty.A, uncertainty.b, uncertainty.equality, uncertainty.lb, uncertainty.ub
    )


def rescaled(uncertainty: UncertaintySet, origin: Floats, scale: Floats) -> UncertaintySet:
    """The set in coordinates u with rows of size 1, where z = origin + scale · u."""
    entries, size = uncertainty.A.tocoo(), row_sizes(uncertainty.A, scale)
    coef = entries.data * scale[entries.col] / size[entries.row]
    A = sp.csr_array((coef, entries.coords), entries.shape)
    A.eliminate_zeros()
    b = (uncertainty.b - uncertainty.A @ origin) / size
    lb, ub = (uncertainty.lb - origin) / scale, (uncertainty.ub - origin) / scale
    return UncertaintySet(uncertainty.size, A, b, uncertainty.equality, lb, ub)


def row_sizes(A: sp.sparray, scale: Floats) -> Floats:
    """Each row's largest coefficient once the columns have these units; 1 if it has none."""
    size = largest_terms(A, scale)
    return np.where(size > 0, size, 1.0)


def largest_terms(A: sp.sparray, scale: Floats) -> Floats:
    """For each row, the largest of |A[r, j]| · scale[j]."""
    entries = A.tocoo()
    return maxima(entries.row, abs(entries.data) * scale[entries.col], A.shape[0])


def passed_on(
    weights: sp.coo_array,
    sizes: Floats,
    units: Floats,
    limits: tuple[Floats | float, Floats | float] = (0.0, np.inf),
) -> Floats:
    """Fill in the `units` that are 0, so that each column's terms match the sizes of its rows.

    `weights` are the coefficients' sizes. A row whose size is 0 gets that of its columns once they
    have a unit, and passes it on. Of two hints the smaller wins: a loose limit can only overstate.
    """
    units, (row, column) = units.copy(), weights.coords
    for _ in range(_LONGEST_CHAIN):
        usable = (units[column] == 0) & (sizes[row] > 0)
        if not usable.any():
            break
        hints = _lower_medians(
            column[usable], sizes[row[usable]] / weights.data[usable], len(units)
        )
        found = np.where(hints > 0, np.clip(hints, *limits), 0.0)
        units += found
        sizes = np.where(sizes > 0, sizes, largest_terms(weights, found))
    return units


def _lower_medians(groups: Ints, values: Floats, count: int) -> Floats:
    lengths, medians = np.bincount(groups, minlength=count), np.zeros(count)
    middles = np.cumsum(lengths) - lengths + (lengths - 1) // 2
    medians[lengths > 0] = values[np.lexsort([values, groups])][middles[lengths > 0]]
    return medians


def _tighten(rows: sp.coo_array, b: Floats, low: Floats, high: Floats) -> None:
    """Bound each term of a row by the row's limit less the least that the other terms can be."""
    (row, column), coef = rows.coords, rows.data
    least = coef * np.where(coef > 0, low[column], high[column])
    endless = np.isinf(least)
    least[endless] = 0.0
    # Beside a bound of 1e20, a limit of 1 is lost.
    lost = tolerances.RESOLUTION * sums(row, abs(least), len(b))[row]
    limit = (b[row] - sums(row, least, len(b))[row] + least + lost) / coef
    usable = sums(row, endless, len(b))[row] == endless
    np.minimum.at(high, column[usable & (coef > 0)], limit[usable & (coef > 0)])
    np.maximum.at(low, column[usable & (coef < 0)], limit[usable & (coef < 0)])
