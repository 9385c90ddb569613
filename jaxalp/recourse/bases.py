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

FEW, MOST = 16, 1_024
"""Up to so few bases are all tried. Beyond those, more are kept only while they save solves."""

FIRST_BATCH = 64
"""LPs whose bases are learned before the others are tried. Each batch is twice the last."""

KERNEL_PRODUCTS = 10**7
"""Of the duals with the right-hand sides, from which JAX takes over, if it is loaded."""


class Answers(NamedTuple):
    """One LP a row. Where there is no solution, the multipliers are a ray that proves it."""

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
        """`q` has a row for each of `h`; or is a vector, which is then the same in every call."""
        found = Answers(np.zeros((len(h), q.shape[-1])), np.zeros(h.shape), np.zeros(len(h)))
        start, size = 0, FIRST_BATCH * (1 + len(self._bases))
        while start < len(h):
            pending = self._by_known(np.arange(start, min(start + size, len(h))), h, q, found)
            while len(pending):
                i, pending = int(pending[0]), pending[1:]
                if (basis := self._by_solver(i, h, q, found)) is not None:
                    pending = self._by_basis(basis, pending, h, q, found)
                elif found.excess[i]:
                    pending = self._by_rays(self._rays[-1:], pending, h, found)
            start, size = start + size, 2 * size
        return found

    def _by_known(self, pending: Ints, h: Floats, q: Floats, found: Answers) -> Ints:
        """Answer what the rays and bases so far can, and return the rest."""
        self._clock.check()
        pending = self._by_rays(self._rays, pending, h, found)
        if len(self._bases) > 1 and len(pending):
            likely = _highest(np.array(self._duals), h[pending])
            self._clock.spend(len(pending) * len(self._bases) * h.shape[1] / 20 / VALUES_PER_UNIT)
            order = np.argsort(likely, kind="stable")
            numbers, starts = np.unique(likely[order], return_index=True)
            groups = zip(numbers, np.split(pending[order], starts[1:]), strict=True)
            pending = np.hstack(
                [self._by_basis(self._bases[k], own, h, q, found) for k, own in groups]
            )
        for basis in self._bases if len(self._bases) <= FEW else ():
            pending = self._by_basis(basis, pending, h, q, found)
        return pending

    def _by_rays(self, known: list[Floats], pending: Ints, h: Floats, found: Answers) -> Ints:
        if not known or not len(pending):
            return pending
        rays = np.array(known)
        rays = rays[_highest(rays, h[pending])]
        excess = (rays[:, :-1] * h[pending]).sum(1) + rays[:, -1]
        cut = excess > tolerances.THIN
        found.excess[pending[cut]], found.multipliers[pending[cut]] = excess[cut], -rays[cut, :-1]
        return pending[~cut]

    def _by_basis(self, basis: _Basis, pending: Ints, h: Floats, q: Floats, found: Answers) -> Ints:
        if not len(pending):
            return pending
        matrix, (rows, columns, inverse, resting) = self._dense, basis
        assert matrix is not None
        self._clock.spend(0.05 + 8 * len(pending) * h.shape[1] / VALUES_PER_UNIT)
        room = h[pending] - matrix @ resting
        basic = room[:, rows] @ inverse.T
        over = basic @ matrix[:, columns].T - room
        within = np.maximum(self._lb[columns] - basic, basic - self._ub[columns])
        over = np.hstack([over, -over[:, self._equality], within])
        fits = (over <= tolerances.SOLVER).all(1)
        prices = q if q.ndim == 1 else q[pending]
        multipliers = -prices[..., columns] @ inverse
        if q.ndim > 1:
            reduced = prices + multipliers @ matrix[rows]
            reduced[:, columns] = 0.0
            gains = [-reduced[:, resting < self._ub], reduced[:, resting > self._lb]]
            gains.append(-multipliers[:, ~self._equality[rows]])
            fits &= (np.hstack(gains) <= tolerances.SOLVER * abs(prices).max(1)[:, None]).all(1)
            multipliers = multipliers[fits]
        own = pending[fits]
        found.values[own] = resting
        found.values[own[:, None], columns] = basic[fits]
        found.multipliers[own[:, None], rows] = multipliers
        self._saved += len(own)
        return pending[~fits]

    def _by_solver(self, i: int, h: Floats, q: Floats, found: Answers) -> _Basis | None:
        """Answer one LP, and return its basis if that is worth keeping."""
        lp, every, prices = self._lp, np.arange(h.shape[1]), q if q.ndim == 1 else q[i]
        size = float(abs(prices).max()) or 1.0
        if not np.array_equal(lp.program.cost, prices / size):
            lp.set_cost(prices / size)
        for slack in (0.0, tolerances.THIN):  # a plan may be cut as fine as the solvers allow
            lp.set_row_bounds(every, np.where(self._equality, h[i] - slack, -np.inf), h[i] + slack)
            solution = lp.solve()
            if solution.status == "unbounded":
                raise ModelError(
                    "The objective is unbounded: the recourse improves it without limit. Give the "
                    "recourse a bound, add a missing constraint, or check minimize against maximize."
                )
            if solution.x is not None and solution.duals is not None:
                found.values[i], found.multipliers[i] = solution.x, -size * solution.duals
                return None if slack else self._kept(solution.x, found.multipliers[i], prices)
            ray = self._ray()
            found.multipliers[i], excess = -ray[:-1], ray @ np.append(h[i], 1.0)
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
        if self._dense is None or len(self._bases) >= min(MOST, 4 * FEW + self._saved):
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


def _highest(functions: Floats, points: Floats) -> Ints:
    """For each point, which of these affine functions is highest there."""
    if "jax" in sys.modules and functions.size * len(points) >= KERNEL_PRODUCTS:
        from jaxalp.scenarios import kernels

        return kernels.highest(functions, points)
    parts = np.array_split(points, len(points) * len(functions) // KERNEL_PRODUCTS + 1)
    return np.hstack([(part @ functions[:, :-1].T + functions[:, -1]).argmax(1) for part in parts])
