"""Check what an LP solver claims, by arithmetic on the program itself.

A solver's tolerances are absolute, so in odd units it may call a poor point optimal, or a feasible
program infeasible. These checks are relative to the terms of each sum, and hold in any units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, sums
from jaxalp.solvers.program import Program

CANCELLED = 1e-11
"""A sum this small beside its terms counts as 0 where any other value would spoil a proof."""

FAR = 1e6
"""A bound this many times farther out than the solution is as good as none."""


class Bound(NamedTuple):
    """No solution is cheaper than `value`, a sum of terms whose sizes add up to `terms`."""

    value: float
    terms: float
    reduced_costs: Floats


def lower_bound(program: Program, duals: Floats, x: Floats) -> Bound:
    """Weak duality: any multipliers give a bound. `x` is the solution that came with them."""
    best = None
    for multipliers in _cleanings(duals):
        found = _lagrangian(program, multipliers, x)
        best = found if best is None or found.value > best.value else best
        if best.value > -np.inf:
            break
    assert best is not None
    return best


def least_terms(reduced: Floats, terms: Floats, lb: Floats, ub: Floats, x: Floats) -> Floats:
    """The least of reduced · x within the bounds, entry by entry; `terms` went into `reduced`."""
    corner = np.where(reduced > 0, lb, ub)
    far = abs(corner - x) > FAR * np.maximum(abs(x), 1.0)
    vanishes = abs(reduced) <= np.where(far, CANCELLED, tolerances.ROUNDING) * terms
    return reduced * np.where(vanishes, x, corner)


def refutes(program: Program, ray: Floats) -> bool:
    """Farkas: whether this combination of the rows holds nowhere within the bounds."""
    costless = replace(program, cost=np.zeros(len(program.cost)), offset=0.0)
    nearest = np.clip(0.0, program.lb, program.ub)
    bounds = (_lagrangian(costless, multipliers, nearest) for multipliers in _cleanings(ray))
    return any(found.value > tolerances.ROUNDING * found.terms for found in bounds)


def is_plainly_infeasible(program: Program) -> bool:
    """Whether two bounds cross, or a row without terms excludes 0. No ray shows these."""
    empty = abs(program.matrix).sum(1) == 0
    excluded = (program.row_lb > tolerances.SOLVER) | (program.row_ub < -tolerances.SOLVER)
    crossed = (program.lb > program.ub).any() or (program.row_lb > program.row_ub).any()
    return bool(crossed or (empty & excluded).any())


def recedes(program: Program, ray: Floats) -> bool:
    """Whether the cost falls without limit along this direction, and no row or bound stops it."""
    for way in _cleanings(ray):
        way = np.where(np.isinf(np.where(way > 0, program.ub, program.lb)), way, 0.0)
        change, terms = program.matrix @ way, abs(program.matrix) @ abs(way)
        stopped = np.isfinite(np.where(change > 0, program.row_ub, program.row_lb))
        falls = program.cost @ way < -CANCELLED * (abs(program.cost) @ abs(way))
        if falls and not (stopped & (abs(change) > CANCELLED * terms)).any():
            return True
    return False


def _lagrangian(program: Program, duals: Floats, x: Floats) -> Bound:
    sides = np.where(duals > 0, program.row_lb, program.row_ub)
    duals, sides = (np.where(np.isfinite(sides), part, 0.0) for part in (duals, sides))
    matrix, width = program.matrix, len(x)
    pulls = matrix.data * np.repeat(duals, np.diff(matrix.indptr))
    reduced = program.cost - sums(matrix.indices, pulls, width)
    terms = abs(program.cost) + sums(matrix.indices, abs(pulls), width)
    least = least_terms(reduced, terms, program.lb, program.ub, x)
    value = least.sum() + duals @ sides + program.offset
    size = abs(least).sum() + abs(duals) @ abs(sides) + terms @ abs(x) + abs(program.offset)
    return Bound(float(value), float(size), reduced)


def _cleanings(vector: Floats) -> Iterator[Floats]:
    """The vector, and then without ever larger entries that may be rounding errors."""
    yield vector
    size = abs(vector)
    for share in (tolerances.ROUNDING, CANCELLED):
        yield np.where(size > share * size.max(initial=0.0), vector, 0.0)
