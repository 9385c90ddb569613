"""Which scenarios lie in the uncertainty set.

A scenario counts as inside if it misses Ξ by at most `FEASIBILITY` of each value's range, so the
answer does not depend on the units or the origin of ξ.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.problem.extent import ranges, rescaled
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.program import Builder, Program

_CHUNK = 2**16
"""Numbers in a temporary array: it stays in the processor's cache."""

_PROBE = 4096
"""A proof that settles none of this many scenarios would save less than a pass over all costs."""

_ROUNDING = 1e-12
"""Slopes that sum to less, in standard coordinates, are rounding errors."""

_LEAST_RANGE = 1e-9
"""As a share of a value's magnitude. A millionth of less is lost in float64's rounding."""

_PINNED = 1e-13
"""A range that is less of a value's magnitude is the rounding of the rows that pin the value."""

# A policy asks about the same set for each scenario that it is given.
_tests: WeakKeyDictionary[UncertaintySet, _DirectTest] = WeakKeyDictionary()
_shadows: WeakKeyDictionary[UncertaintySet, UncertaintySet] = WeakKeyDictionary()


def contains(uncertainty: UncertaintySet, scenarios: Floats, clock: Clock | None = None) -> Bools:
    """Whether each scenario, one a row, lies in Ξ."""
    clock = clock or Clock()
    test = direct_test(uncertainty, clock)
    inside = np.empty(len(scenarios), dtype=bool)
    step = max(_CHUNK // max(*test.unit.A.shape, 1), 1)
    for start in range(0, len(scenarios), step):
        clock.check()
        inside[start : start + step] = test.passes(scenarios[start : start + step])
    if not test.is_complete and inside.any():
        inside[inside] = _by_programs(test.unit, test.coordinates(scenarios[inside]), clock)
    return inside


def may_contain(uncertainty: UncertaintySet, seen: Bools, scenarios: Floats) -> Bools:
    """As `contains`. A scenario with NaN counts as inside if some unseen values would put it so."""
    if seen.all() or not (blind := np.isnan(scenarios).any(1)).any():
        return contains(uncertainty, scenarios)
    inside, shadow = np.empty(len(scenarios), bool), of_seen_values(uncertainty, seen)
    inside[blind] = contains(shadow, scenarios[np.ix_(blind, seen)]) if seen.any() else True
    inside[~blind] = contains(uncertainty, scenarios[~blind])
    return inside


def direct_test(uncertainty: UncertaintySet, clock: Clock | None = None) -> _DirectTest:
    """The part of the test that needs no solver."""
    if uncertainty not in _tests:
        _tests[uncertainty] = _prepared(uncertainty, clock or Clock())
    return _tests[uncertainty]


def of_seen_values(uncertainty: UncertaintySet, seen: Bools) -> UncertaintySet:
    """The seen values that some unseen ones would put in Ξ."""
    if not seen.all() and uncertainty not in _shadows:
        _shadows[uncertainty] = _shadow(uncertainty, seen)
    return uncertainty if seen.all() else _shadows[uncertainty]


def _shadow(uncertainty: UncertaintySet, seen: Bools) -> UncertaintySet:
    """Ξ in the seen values alone: the others become auxiliary, counted from below."""
    low, size = ranges(uncertainty)[0], uncertainty.size
    if np.isinf(low[:size][~seen]).any():
        from jaxalp.problem.bounding import bounding_box  # only now, since it loads a solver

        low[:size] = bounding_box(uncertainty, Clock())[0]
    shown = np.pad(seen, (0, len(low) - size))
    origin = np.where(shown | (np.arange(len(low)) >= size), 0.0, low)
    linked = np.isin(np.arange(len(low)), uncertainty.A.indices)
    order = np.r_[np.flatnonzero(shown), np.flatnonzero(linked & ~shown)]
    lb, ub = np.where(shown, uncertainty.lb, 0.0)[order], (uncertainty.ub - origin)[order]
    A, b = uncertainty.A[:, order], uncertainty.b - uncertainty.A @ origin
    return UncertaintySet(int(seen.sum()), A, b, uncertainty.equality, lb, ub)


def standardised(uncertainty: UncertaintySet, clock: Clock) -> tuple[Floats, Floats]:
    """The origin and scale of coordinates u of range 1, where z = origin + scale · u."""
    (low, high), size = ranges(uncertainty), uncertainty.size
    if np.isin(np.flatnonzero(np.isinf(high - low)[:size]), uncertainty.A.indices).any():
        from jaxalp.problem.bounding import bounding_box  # only now, since it loads a solver

        with suppress(ModelError):  # an empty set has no range
            low[:size], high[:size] = bounding_box(uncertainty, clock)
    origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    origin[size:] = 0.0
    width = np.where(np.isfinite(high), high, origin) - origin
    known = width > _LEAST_RANGE * np.abs(origin)
    # Without a range, a value's own magnitude, or else the other values' ranges, hint at its unit.
    guess = np.where(origin != 0, np.minimum(np.abs(origin), 1.0), width[known].min(initial=1.0))
    least = np.where(
        width > _PINNED * np.abs(origin), _LEAST_RANGE, _PINNED / tolerances.FEASIBILITY
    )
    return origin, np.where(known, width, np.maximum(guess, least * np.abs(origin)))


@dataclass(frozen=True, eq=False)
class _DirectTest:
    """The bounds, and the rows that can be checked without a solver, in standard coordinates."""

    unit: UncertaintySet
    origin: Floats
    scale: Floats
    # (auxiliary values, slopes, constants): each value is at least slopes · u + constant.
    floors: list[tuple[Ints, sp.csr_array, Floats]]
    A: sp.csr_array
    b: Floats
    is_complete: bool

    def coordinates(self, scenarios: Floats) -> Floats:
        """Standard coordinates u, one scenario a column."""
        points = np.subtract(scenarios.T, self.origin[:, None], order="C")
        points /= self.scale[:, None]
        return points

    def passes(self, scenarios: Floats) -> Bools:
        points = z = self.coordinates(scenarios)
        if self.is_complete and self.unit.is_lifted:
            z = np.vstack([points, np.zeros((self.A.shape[1] - len(points), len(scenarios)))])
            for columns, slopes, constants in self.floors:
                z[columns] = np.maximum(z[columns], slopes @ points + constants[:, None])
        lb, ub = self.unit.lb[: len(z), None], self.unit.ub[: len(z), None]
        within = (z >= lb - tolerances.FEASIBILITY) & (z <= ub + tolerances.FEASIBILITY)
        inside = np.logical_and.reduce(within)
        if len(self.b):
            inside &= (self.A @ z <= self.b[:, None] + tolerances.FEASIBILITY).all(0)
        return inside


def _prepared(uncertainty: UncertaintySet, clock: Clock) -> _DirectTest:
    origin, scale = standardised(uncertainty, clock)
    unit = rescaled(uncertainty, origin, scale)
    size = unit.size
    A = sp.vstack([unit.A, -unit.A[unit.equality]], format="csr")
    b = np.r_[unit.b, -unit.b[unit.equality]]
    lift = A[:, size:]
    held, raising = np.diff(lift.indptr), np.diff((lift < 0).indptr) > 0
    test = partial(_DirectTest, unit, origin[:size], scale[:size])
    if (held[raising] > 1).any():
        return test([], A[held == 0][:, :size], b[held == 0], False)
    # Every other row only gains from a smaller auxiliary value, so the least ones decide.
    floors, rows = [], np.flatnonzero(raising)
    while len(rows):
        columns, first = np.unique(lift[rows].indices, return_index=True)
        chosen, rows = rows[first], np.delete(rows, first)
        coef = lift[chosen].data
        slopes = sp.diags_array(-1 / coef) @ A[chosen][:, :size]
        floors.append((size + columns, slopes, b[chosen] / coef))
    return test(floors, A[~raising], b[~raising], True)


def _by_programs(unit: UncertaintySet, points: Floats, clock: Clock) -> Bools:
    """Membership of each column by LP. Each solution also settles the points that it covers."""
    from jaxalp.solvers.highs import LP

    size, count = points.shape
    program, gaps = _distance_program(unit)
    solver, free = LP(program, clock), np.full(size, np.inf)
    inside, pending = np.zeros(count, dtype=bool), np.arange(count)
    while len(pending):
        point, index, points, pending = points[:, 0], pending[0], points[:, 1:], pending[1:]
        solver.set_row_bounds(gaps, np.r_[-free, point], np.r_[point, free])
        found = solver.solve()
        if found.x is None or found.duals is None:  # Ξ is empty
            break
        inside[index] = found.value <= tolerances.FEASIBILITY
        if not len(pending):
            break
        if inside[index]:
            covers = _piece_around(unit, found.x[:-1])
        else:
            covers = _beyond_plane(point, found.value, found.duals[gaps].reshape(2, size).sum(0))
        if covers(points[:, :_PROBE]).any():
            step = _CHUNK // (size + 1) + 1
            settled = np.concatenate(
                [covers(points[:, k : k + step]) for k in range(0, len(pending), step)]
            )
            inside[pending[settled]] = inside[index]
            points, pending = points.compress(~settled, axis=1), pending[~settled]
    return inside


def _distance_program(unit: UncertaintySet) -> tuple[Program, Ints]:
    """Minimise s over z in the lifted set, with the rows u − s ≤ point and u + s ≥ point."""
    builder, lifted = Builder(), unit.program()
    z = builder.columns(len(unit.lb), unit.lb, unit.ub)
    builder.block(builder.rows(len(unit.b), lifted.row_lb, lifted.row_ub), z, unit.A)
    gaps = builder.rows(2 * unit.size)
    builder.terms(gaps.reshape(2, -1), z[: unit.size], 1.0)
    builder.terms(gaps.reshape(2, -1), builder.columns(1, cost=1.0), [[-1.0], [1.0]])
    return builder.build(), gaps


def _beyond_plane(point: Floats, distance: float, gradient: Floats) -> Callable[[Floats], Bools]:
    """The distance to Ξ is convex, so it lies above its tangent at `point`."""
    level = tolerances.FEASIBILITY - distance + gradient @ point
    return lambda points: gradient @ points > level


def _piece_around(unit: UncertaintySet, z: Floats) -> Callable[[Floats], Bools]:
    """The points that stay feasible when the auxiliary values in use at z follow them linearly.

    For a hull, that is the simplex of the data points which have a weight.
    """
    size, A = unit.size, unit.A
    used = size + np.flatnonzero(z[size:] > tolerances.SOLVER)
    tight = unit.b - A @ z <= tolerances.SOLVER
    moving = A[:, np.r_[:size, used]].toarray()
    on_point, on_used = moving[:, :size], moving[:, size:]
    # Rows of affine functions of (u, 1): the values in use, then each constraint's excess.
    affine = np.column_stack([on_point, -unit.b])
    values = -np.linalg.lstsq(on_used[tight], affine[tight])[0]
    excess = affine + on_used @ values
    allowed = np.where(on_point.any(1), tolerances.FEASIBILITY, tolerances.SOLVER)
    rows = np.vstack([excess, -excess[unit.equality], -values, values])
    limits = np.r_[allowed, allowed[unit.equality], np.full(len(used), tolerances.SOLVER)]
    slopes, limits = rows[:, :-1], np.r_[limits, unit.ub[used]] - rows[:, -1]
    # Rows that are constant but for rounding need no test.
    varies = (limits < 0) | ((np.abs(slopes).sum(1) > _ROUNDING) & (limits < np.inf))
    slopes, limits = slopes[varies], limits[varies, None]
    return lambda points: (slopes @ points <= limits).all(0)
