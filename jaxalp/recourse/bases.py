"""Many LPs with one matrix: minimise q · r subject to W r ≤ h and bounds, for many h and q.

They have few optimal bases between them. The duals met so far say which basis an LP is likely to
have, and arithmetic checks that. Only an LP whose basis is new goes to the solver.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Program
from jaxalp.solvers.work import VALUES_PER_UNIT

MOST_ENTRIES = 40_000
"""Of a matrix whose bases are kept. A larger one seldom meets a basis twice."""

FEW, MOST = 4, 1_024
"""Bases. So few are simply tried in turn. Beyond 64, more are kept only while they save solves."""

FIRST_BATCH = 64
"""LPs whose bases are learned before the others are tried. Later batches grow."""

CANCELLED, TINY = 1e-12, np.finfo(float).tiny
"""A reduced cost that is this share of its terms counts as 0; and a floor for those terms."""

KERNEL_PRODUCTS = 10**7
"""Of the duals with the right-hand sides, from which JAX takes over, if it is loaded."""


class Answers(NamedTuple):
    """One LP a column. Where there is no solution, the multipliers are a ray that proves it."""

    values: Floats
    multipliers: Floats  # λ, which is not negative on inequalities
    excess: Floats  # how far the rows are from having a solution; 0 if they have one


class _Basis(NamedTuple):
    rows: Ints  # those that bind
    columns: Ints  # those between their bounds
    inverse: Floats
    resting: Floats  # the other columns' values


class Family:
    """Keeps the bases and rays that it meets, so it belongs to one thread."""

    def __init__(
        self, matrix: sp.csr_array, equality: Bools, lb: Floats, ub: Floats, clock: Clock
    ) -> None:
        self._equality, self._lb, self._ub, self._clock = equality, lb, ub, clock
        self._matrix, (m, n) = matrix, matrix.shape
        self._dense = matrix.toarray() if m * n <= MOST_ENTRIES else None
        sides = np.full(m, -np.inf), np.zeros(m)
        self._lp = LP(Program(np.zeros(n), matrix, *sides, lb, ub, np.zeros(n, bool)), clock)
        self._bases: list[_Basis] = []
        self._duals: list[Floats] = []  # a basis's value is this · (h, 1)
        self._rays: list[Floats] = []  # there is no solution if this · (h, 1) > 0
        self._saved = 0

    def solve(self, h: Floats, q: Floats) -> Answers:
        """One LP a column. `q` has as many; or is a vector, and then the same in every call."""
        count = h.shape[1]
        found = Answers(np.zeros((len(q), count)), np.zeros(h.shape), np.zeros(count))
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
        excess = (rays[:, :-1] * sides).sum(1) + rays[:, -1]
        own = pending[cut := excess > tolerances.THIN]
        found.excess[own], found.multipliers[:, own] = excess[cut], -rays[cut, :-1].T
        return pending[~cut]

    def _by_basis(self, basis: _Basis, pending: Ints, h: Floats, q: Floats, found: Answers) -> Ints:
        if not len(pending):
            return pending
        matrix, (rows, columns, inverse, resting) = self._dense, basis
        assert matrix is not None
        self._clock.spend(0.1 + 8 * len(pending) * len(h) / VALUES_PER_UNIT)
        room = h.take(pending, axis=1) - (matrix @ resting)[:, None]
        basic = inverse @ room[rows]
        over, slack = matrix[:, columns] @ basic - room, tolerances.SOLVER
        fits = (over <= slack).all(0) & (over[self._equality] >= -slack).all(0)
        fits &= (
            (basic >= self._lb[columns, None] - slack) & (basic <= self._ub[columns, None] + slack)
        ).all(0)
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

    def _by_solver(self, i: int, h: Floats, q: Floats, found: Answers) -> _Basis | None:
        """Answer one LP, and return its basis if that is worth keeping."""
        lp, every, prices = self._lp, np.arange(len(h)), q if q.ndim == 1 else q[:, i]
        size = _middle(prices)
        if not np.array_equal(lp.program.cost, prices / size):
            lp.set_cost(prices / size)
        for slack in (0.0, tolerances.THIN):  # a plan may be cut as fine as the solvers allow
            lp.set_row_bounds(
                every, np.where(self._equality, h[:, i] - slack, -np.inf), h[:, i] + slack
            )
            solution = lp.solve()
            if solution.status == "unbounded":
                raise ModelError(
                    "The objective is unbounded: the recourse improves it without limit. Give the "
                    "recourse a bound, add a constraint, or check minimize against maximize."
                )
            if solution.x is not None and solution.duals is not None:
                found.values[:, i], found.multipliers[:, i] = solution.x, -size * solution.duals
                return None if slack else self._kept(solution.x, found.multipliers[:, i], prices)
            ray = self._ray()
            found.multipliers[:, i], excess = -ray[:-1], ray @ np.append(h[:, i], 1.0)
            if excess > tolerances.THIN:
                self._rays += [ray] * (len(self._rays) < MOST)
                break
        found.excess[i] = max(excess, tolerances.THIN)
        return None

    def _ray(self) -> Floats:
        """Farkas: no solution exists where the least of λ · W r within the bounds exceeds λ · h."""
        ray = -self._lp.ray()
        ray = np.where(self._equality, ray, ray.clip(min=0.0)) / (abs(ray).max(initial=0.0) or 1.0)
        pull = ray @ self._matrix
        felt = abs(pull) > tolerances.SOLVER
        return np.append(-ray, pull[felt] @ np.where(pull > 0, self._lb, self._ub)[felt])

    def _kept(self, values: Floats, multipliers: Floats, prices: Floats) -> _Basis | None:
        if self._dense is None or len(self._bases) >= min(MOST, FIRST_BATCH + self._saved):
            return None
        is_basic, is_slack = self._lp.basis()
        rows, columns = np.flatnonzero(~is_slack), np.flatnonzero(is_basic)
        try:
            inverse = np.linalg.inv(self._dense[np.ix_(rows, columns)])
        except np.linalg.LinAlgError:
            return None
        resting = np.where(is_basic, 0.0, values)
        self._bases.append(basis := _Basis(rows, columns, inverse, resting))
        self._duals.append(np.append(-multipliers, (prices + multipliers @ self._dense) @ resting))
        return basis


def _middle(prices: Floats) -> float:
    """A unit in which the solver resolves the small prices, and the large ones do not upset it."""
    largest = float(abs(prices).max()) or 1.0
    least = abs(prices[prices != 0] / largest).min(initial=1.0)
    return largest * float(np.sqrt(max(least, CANCELLED)))


def _highest(functions: Floats, points: Floats) -> Ints:
    """For each point, which of these affine functions is highest there."""
    if "jax" in sys.modules and functions.size * len(points) >= KERNEL_PRODUCTS:
        from jaxalp.scenarios import kernels

        return kernels.highest(functions, points)
    parts = np.array_split(points, len(points) * len(functions) // KERNEL_PRODUCTS + 1)
    return np.hstack([(part @ functions[:, :-1].T + functions[:, -1]).argmax(1) for part in parts])
