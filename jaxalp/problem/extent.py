"""The natural size of each value in an uncertainty set, which may be flat, empty or unbounded."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, sums
from jaxalp.problem.uncertainty import UncertaintySet

_ROUNDS = 3
"""Of bound propagation: from a budget to its absolute values, to ξ, and to what ξ bounds."""

_CANCELLATION = 1e-15
"""A sum is uncertain by this share of its terms: beside a bound of 1e20, a limit of 1 is lost."""

_LEAST_RANGE = 1e-9
"""As a share of a value's magnitude. A millionth of less is lost in float64's rounding."""


def standardised(uncertainty: UncertaintySet) -> tuple[UncertaintySet, Floats, Floats]:
    """The set in coordinates u of range 1 with rows of size 1, where z = origin + scale · u."""
    low, high = ranges(uncertainty)
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    origin[uncertainty.size :] = 0.0
    width = np.where(np.isfinite(high), high, origin) - origin
    known = width > _LEAST_RANGE * np.abs(origin)
    # Without a range, a value's own magnitude, or else the other values' ranges, hint at its unit.
    guess = np.where(origin != 0, np.minimum(np.abs(origin), 1.0), width[known].min(initial=1.0))
    scale = np.where(known, width, np.maximum(guess, _LEAST_RANGE * np.abs(origin)))
    return rescaled(uncertainty, origin, scale), origin, scale


def rescaled(uncertainty: UncertaintySet, origin: Floats, scale: Floats) -> UncertaintySet:
    """The set in coordinates u with rows of size 1, where z = origin + scale · u."""
    entries = uncertainty.A.tocoo()
    coef, size = entries.data * scale[entries.col], np.zeros(len(uncertainty.b))
    np.maximum.at(size, entries.row, np.abs(coef))
    size[size == 0] = 1.0
    A = sp.csr_array((coef / size[entries.row], entries.coords), entries.shape)
    A.eliminate_zeros()
    b = (uncertainty.b - uncertainty.A @ origin) / size
    lb, ub = (uncertainty.lb - origin) / scale, (uncertainty.ub - origin) / scale
    return UncertaintySet(uncertainty.size, A, b, uncertainty.equality, lb, ub)


def ranges(uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """Bounds on z: from the rows one at a time, and by LP where that finds none."""
    A, b, equality = uncertainty.A, uncertainty.b, uncertainty.equality
    rows = sp.vstack([A, -A[equality]], format="coo")
    rows.eliminate_zeros()
    low, high = uncertainty.lb.astype(float), uncertainty.ub.astype(float)
    for _ in range(_ROUNDS):
        _tighten(rows, np.r_[b, -b[equality]], low, high)
    loose = np.intersect1d(np.flatnonzero(np.isinf(low) | np.isinf(high)), rows.col)
    if (loose := loose[loose < uncertainty.size]).size:
        from jaxalp.solvers.highs import LP

        solver = LP(uncertainty.program(), primal=True)
        for column in loose:
            for sign, side in [(1.0, low), (-1.0, high)]:
                solver.set_cost(sign * np.eye(1, len(low), column)[0])
                side[column] = sign * solver.minimum()
    return low, high


def _tighten(rows: sp.coo_array, b: Floats, low: Floats, high: Floats) -> None:
    """Bound each term of a row by the row's limit less the least that the other terms can be."""
    (row, column), coef = rows.coords, rows.data
    least = coef * np.where(coef > 0, low[column], high[column])
    endless = np.isinf(least)
    least[endless] = 0.0
    lost = _CANCELLATION * sums(row, abs(least), len(b))[row]
    limit = (b[row] - sums(row, least, len(b))[row] + least + lost) / coef
    usable = sums(row, endless, len(b))[row] == endless
    np.minimum.at(high, column[usable & (coef > 0)], limit[usable & (coef > 0)])
    np.maximum.at(low, column[usable & (coef < 0)], limit[usable & (coef < 0)])
