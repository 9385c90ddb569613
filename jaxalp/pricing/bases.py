"""Many LPs with one matrix: minimise q · r subject to W r ≤ h and bounds, for many h and q.

They have few optimal bases between them. The duals met so far say which basis an LP is likely to
have, and arithmetic checks that. Only an LP whose basis is new goes to the solver.

No tolerance here is absolute. Each row of each LP holds up to the rounding of its own terms, so
neither the other LPs nor the units have a say in an answer.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import SolverError
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Program, Solution
from jaxalp.solvers.work import VALUES_PER_UNIT

MOST_ENTRIES = 40_000
"""Of a matrix whose bases are kept. A larger one seldom meets a basis twice."""

FEW, MOST = 4, 1_024
"""Bases. So few are simply tried in turn. Beyond 64, more are kept only while they save solves."""

FIRST_BATCH = 64
"""LPs whose bases are learned before the others are tried. Later batches grow."""

CANCELLED, TINY = 1e-12, np.finfo(float).tiny
"""A reduced cost that is this share of its terms counts as 0; and a floor for those terms."""

MOST_REFINEMENTS = 12
"""Solves of one LP. Each resolves about nine more digits, so one or two are the rule."""

SCALED_PRICES = 1e2, 1e6
"""As the solver sees them: the least price, unless the largest would then exceed the second."""

KERNEL_PRODUCTS = 10**7
"""Of the duals with the right-hand sides, from which JAX takes over, if it is loaded."""


class Answers(NamedTuple):
    """One LP a column. Where there is no solution, the multipliers are a ray that proves it."""

    values: Floats
    multipliers: Floats  # λ, which is not negative on inequalities
    excess: Floats  # how far the rows are from having a solution; 0 if they have one
    unbounded: Bools  # no solution is best; the values are then any solution, and λ is 0


class _Basis(NamedTuple):
    rows: Ints  # those that bind
    columns: Ints  # those between their bounds
    inverse: Floats
    resting: Floats  # the other columns' values
    is_exact: bool  # the inverse has no rounding error, as in a network


class Family:
    """Keeps the bases and rays that it meets, so it belongs to one thread."""

    def __init__(
        self, matrix: sp.csr_array, equality: Bools, lb: Floats, ub: Floats, clock: Clock
    ) -> None:
        self._equality, self._lb, self._ub, self._clock = equality, lb, ub, clock
        self._matrix, self._absolute, (m, n) = matrix, abs(matrix), matrix.shape
        limits = abs(np.r_[lb, ub])
        self._farthest_bound = limits[np.isfinite(limits)].max(initial=0.0)
        self._dense = matrix.toarray() if m * n <= MOST_ENTRIES else None
        sides = np.full(m, -np.inf), np.zeros(m)
        self._lp = LP(Program(np.zeros(n), matrix, *sides, lb, ub, np.zeros(n, bool)), clock)
        self._bases: list[_Basis] = []
        self._duals: list[Floats] = []  # a basis's value is this · (h, 1)
        self._rays: list[Floats] = []  # there is no solution if this · (h, 1) > 0
        self._saved = 0

    def change_to(self, matrix: sp.csr_array) -> None:
        """Go on with another matrix of the same shape. No bases are kept from here on."""
        self._matrix, self._absolute, self._dense, self._rays = matrix, abs(matrix), None, []
        self._lp.load(replace(self._lp.program, matrix=matrix))

    def solve(self, h: Floats, q: Floats) -> Answers:
        """One LP a column. `q` has as many; or is a vector, and then the same in every call."""
        count = h.shape[1]
        values, multipliers = np.zeros((len(q), count)), np.zeros(h.shape)
        found = Answers(values, multipliers, np.zeros(count), np.zeros(count, bool))
        start, size = 0, FIRST_BATCH + self._saved // (1 + len(self._bases))
        while start < count:
            pending = self._by_known(np.arange(start, min(start + size, count)), h, q, found)
            while len(pending):
                i, pending = int(pending[0]), pending[1:]
                if (basis := self._by_solver(i, h, q, found)) is not None:
                    pending = self._by_basis(basis, pending, h, q, found)
                elif found.excess[i]:
                    pending = self._by_rays(self._rays[-1:], pending, h, found)
            start, size = start + size, 4 * size
        return found

    def _by_known(self, pending: Ints, h: Floats, q: Floats, found: Answers) -> Ints:
        """Answer what the rays and bases so far can, and return the rest."""
        self._clock.check()
        pending = self._by_rays(self._rays, pending, h, found)
        if len(self._bases) > FEW and len(pending):
            likely = _highest(np.array(self._duals), h[:, pending].T)
            self._clock.spend(len(pending) * len(self._bases) * len(h) / 20 / VALUES_PER_UNIT)
            order = np.argsort(likely, kind="stable")
            numbers, starts = np.unique(likely[order], return_index=True)
            groups = zip(numbers, np.split(pending[order], starts[1:]), strict=True)
            left = [self._by_basis(self._bases[k], own, h, q, found) for k, own in groups]
            pending = np.sort(np.hstack(left))
        for basis in self._bases if len(self._bases) <= 4 * FEW else ():
            pending = self._by_basis(basis, pending, h, q, found)
        return pending

    def _by_rays(self, known: list[Floats], pending: Ints, h: Floats, found: Answers) -> Ints:
        if not known or not len(pending):
            return pending
        rays, sides = np.array(known), h[:, pending].T
        rays = rays[_highest(rays, sides)]
        terms = np.column_stack([rays[:, :-1] * sides, rays[:, -1]])
        excess = terms.sum(1)
        own = pending[cut := excess > CANCELLED * abs(terms).sum(1)]
        found.excess[own], found.multipliers[:, own] = excess[cut], -rays[cut, :-1].T
        return pending[~cut]

    def _by_basis(self, basis: _Basis, pending: Ints, h: Floats, q: Floats, found: Answers) -> Ints:
        if not len(pending):
            return pending
        matrix, (rows, columns, inverse, resting, _) = self._dense, basis
        assert matrix is not None
        self._clock.spend(0.1 + 8 * len(pending) * len(h) / VALUES_PER_UNIT)
        basic, fits = self._vertices(basis, h.take(pending, axis=1))
        chosen = np.flatnonzero(fits)
        prices = q[:, None] if q.ndim == 1 else q.take(pending[chosen], axis=1)
        multipliers = -inverse.T @ prices[columns]
        if q.ndim > 1:
            reduced = prices + matrix[rows].T @ multipliers
            # Each is judged by its own terms: a huge penalty elsewhere must not hide a gain.
            sizes = abs(inverse).T @ abs(prices[columns])
            reduced /= np.maximum(abs(prices) + abs(matrix[rows]).T @ sizes, TINY)
            reduced[columns] = 0.0
            gains = (
                -reduced[resting < self._ub],
                reduced[resting > self._lb],
                -(multipliers / np.maximum(sizes, TINY))[~self._equality[rows]],
            )
            if not (is_best := (np.vstack(gains) <= CANCELLED).all(0)).all():
                fits[chosen], chosen, multipliers = (
                    is_best,
                    chosen[is_best],
                    multipliers[:, is_best],
                )
        own = pending[chosen]
        if resting.any():
            found.values[:, own] = resting[:, None]
        found.values[columns[:, None], own] = basic.take(chosen, axis=1)
        found.multipliers[rows[:, None], own] = multipliers
        self._saved += len(own)
        return pending[~fits]

    def _vertices(self, basis: _Basis, h: Floats) -> tuple[Floats, Bools]:
        """In each LP, the values of the basic columns, and whether they are feasible."""
        matrix, (rows, columns, inverse, resting, is_exact) = self._dense, basis
        assert matrix is not None
        room, used = h - (matrix @ resting)[:, None], matrix[:, columns]
        basic = inverse @ room[rows]
        if not is_exact:
            basic += inverse @ (room[rows] - used[rows] @ basic)
        over = used @ basic - room
        over[self._equality], over[rows] = abs(over[self._equality]), 0.0
        beyond = np.maximum(self._lb[columns, None] - basic, basic - self._ub[columns, None])
        worst = np.maximum(over.max(0, initial=0.0), beyond.max(0, initial=0.0))
        if not (fits := worst == 0).all():
            # Few LPs miss by so little that rounding may be the cause. Only those need their terms.
            largest = np.maximum(abs(h).max(0, initial=0.0), abs(resting).max())
            near = np.flatnonzero(~fits & (worst <= tolerances.SOLVER * largest))
            if len(near):
                noise = tolerances.ROUNDING * (
                    abs(h[:, near]) + abs(matrix) @ abs(resting[:, None])
                )
                blur = abs(inverse) @ noise[rows]
                holds = over[:, near] <= noise + abs(used) @ blur
                fits[near] = holds.all(0) & (beyond[:, near] <= blur).all(0)
        return basic, fits

    def _by_solver(self, i: int, h: Floats, q: Floats, found: Answers) -> _Basis | None:
        """Answer one LP, and return its basis if that is worth keeping."""
        prices = q if q.ndim == 1 else q[:, i]
        solution = self._refined(h[:, i], prices)
        if solution.status == "unbounded":
            solution = self._refined(h[:, i], np.zeros(len(prices)))
            found.unbounded[i] = solution.x is not None
        if solution.x is None or solution.duals is None:
            ray = self._ray()
            found.multipliers[:, i], excess = -ray[:-1], ray @ np.append(h[:, i], 1.0)
            self._rays += [ray] * bool(excess > 0 and len(self._rays) < MOST)
            found.excess[i] = max(excess, TINY)
            return None
        found.values[:, i], found.multipliers[:, i] = solution.x, -solution.duals
        return None if found.unbounded[i] else self._kept(solution.x, -solution.duals, prices)

    def _refined(self, h: Floats, prices: Floats) -> Solution:
        """Iterative refinement: solve for a step from the last values, in units of their error.

        The solver's tolerance is absolute, so one solve overlooks the smallest rows.
        """
        price_unit = _price_unit(prices)
        if not np.array_equal(self._lp.program.cost, prices / price_unit):
            self._lp.set_cost(prices / price_unit)
        values = np.clip(0.0, self._lb, self._ub)
        room = h - self._matrix @ values
        error = max(abs(room).max(initial=0.0), CANCELLED * self._farthest_bound) or 1.0
        for _ in range(MOST_REFINEMENTS):
            step = self._step(values, room, np.ldexp(1.0, np.frexp(error)[1]))
            if step.x is None or step.duals is None:
                return step
            values = step.x
            room = h - self._matrix @ values
            room[abs(room) <= tolerances.ROUNDING * (abs(h) + self._absolute @ abs(values))] = 0.0
            binds = self._equality | (step.duals != 0)
            if not (error := np.where(binds, abs(room), -room).max(initial=0.0)):
                return Solution("optimal", values, duals=price_unit * step.duals)
        raise SolverError("HiGHS cannot resolve the recourse: its numbers span too much")

    def _step(self, values: Floats, room: Floats, unit: float) -> Solution:
        """The LP with its origin at `values`, and in this unit. Returns the new values as `x`."""
        lp, low, high = self._lp, (self._lb - values) / unit, (self._ub - values) / unit
        if not (np.array_equal(low, lp.program.lb) and np.array_equal(high, lp.program.ub)):
            lp.set_bounds(np.arange(len(values)), low, high)
        limits = room / unit
        lp.set_row_bounds(np.arange(len(room)), np.where(self._equality, limits, -np.inf), limits)
        if (found := lp.solve()).x is None:
            return found
        # What the solver leaves of a 0 would only shrink, step after step.
        moved = values + unit * np.where(abs(found.x) > CANCELLED, found.x, 0.0)
        moved[abs(moved) <= CANCELLED * abs(values)] = 0.0
        moved = np.where(found.x <= low, self._lb, np.where(found.x >= high, self._ub, moved))
        return Solution("optimal", moved, duals=found.duals)

    def _ray(self) -> Floats:
        """Farkas: no solution exists where the least of λ · W r within the bounds exceeds λ · h."""
        ray = -self._lp.ray()
        ray = np.where(self._equality, ray, ray.clip(min=0.0)) / (abs(ray).max(initial=0.0) or 1.0)
        ray[abs(ray) < CANCELLED] = 0.0
        pull = ray @ self._matrix
        felt = abs(pull) > tolerances.SOLVER
        return np.append(-ray, pull[felt] @ np.where(pull > 0, self._lb, self._ub)[felt])

    def _kept(self, values: Floats, multipliers: Floats, prices: Floats) -> _Basis | None:
        if self._dense is None or len(self._bases) >= min(MOST, FIRST_BATCH + self._saved):
            return None
        is_basic, is_slack = self._lp.basis()
        rows, columns = np.flatnonzero(~is_slack), np.flatnonzero(is_basic)
        try:
            inverse = np.linalg.inv(square := self._dense[np.ix_(rows, columns)])
        except np.linalg.LinAlgError:
            return None
        # What rounding leaves of a 0 would let a large row spill into a small one.
        inverse[abs(inverse) < tolerances.RESOLUTION * abs(inverse).max(initial=0.0)] = 0.0
        resting = np.where(is_basic, 0.0, values)
        is_exact = np.array_equal(square @ inverse, np.eye(len(rows)))
        self._bases.append(basis := _Basis(rows, columns, inverse, resting, is_exact))
        self._duals.append(np.append(-multipliers, (prices + multipliers @ self._dense) @ resting))
        return basis


def _price_unit(prices: Floats) -> float:
    """A unit in which the solver resolves the small prices, and the large ones do not upset it."""
    largest = float(abs(prices).max()) or 1.0
    least = abs(prices[prices != 0]).min(initial=largest)
    return float(max(least / SCALED_PRICES[0], largest / SCALED_PRICES[1]))


def _highest(functions: Floats, points: Floats) -> Ints:
    """For each point, which of these affine functions is highest there."""
    if "jax" in sys.modules and functions.size * len(points) >= KERNEL_PRODUCTS:
        from jaxalp.pricing import kernels

        return kernels.highest(functions, points)
    parts = np.array_split(points, len(points) * len(functions) // KERNEL_PRODUCTS + 1)
    return np.hstack([(part @ functions[:, :-1].T + functions[:, -1]).argmax(1) for part in parts])
