"""The recourse's LP, split into independent *blocks*, each of which is a small LP."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from jaxalp.arrays import Bools, Floats, Ints, sparse
from jaxalp.pricing.bases import Answers, Family
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.workers import spread

BATCH = 500_000
"""Most values of (rows + decisions) × scenarios held at once."""

SPREAD_PARTS, DEAR_WORK = 16, 0.1
"""A batch goes to the workers in so many parts, if its first part takes this much work an LP."""

SLACK_SHARES = 1e-6, 1e-3, 0.1, 0.999
"""An LP with no exact solution takes the least of these shares of its slack that gives one."""


class Solved(NamedTuple):
    """One scenario a column. A row that holds no recourse has 0 throughout."""

    values: Floats
    multipliers: Floats  # of each row; a ray in a block that has no solution
    excess: Floats  # for each row, how far its block is from having a solution
    costs: Floats  # of each block; 0 if it is unbounded
    unbounded: Bools  # whether all blocks have solutions, and some block has no best one


class Drift(NamedTuple):
    """The terms of a matrix that follow the scenario: W[row, column] gains coef · ξ[value]."""

    row: Ints
    column: Ints
    value: Ints
    coef: Floats

    @classmethod
    def of(cls, rows: BiAffine, recourse: Bools) -> Drift:
        own = np.append(recourse, False)[rows.decision] & (rows.uncertain != ONE)
        column = (recourse.cumsum() - 1)[rows.decision[own]]
        return cls(rows.row[own], column, rows.uncertain[own], rows.coef[own])

    def at(self, scenarios: Floats) -> Floats:
        """Terms × scenarios."""
        return self.coef[:, None] * scenarios.T[self.value]


NO_DRIFT = Drift(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class _Job(NamedTuple):
    """Some LPs, one a column. The fields are the arguments of `Blocks.solve`."""

    h: Floats
    q: Floats
    slack: Floats
    drifts: Floats

    def part(self, own: slice) -> _Job:
        return _Job._make(array[:, own] if array.ndim > 1 else array for array in self)


class Blocks:
    """Minimise q · r subject to W r ≤ h and bounds. It keeps bases, so it belongs to one thread."""

    def __init__(
        self,
        matrix: sp.csr_array,
        equality: Bools,
        lb: Floats,
        ub: Floats,
        clock: Clock,
        drift: Drift = NO_DRIFT,
    ) -> None:
        self._given, self._clock = ((matrix, equality, lb, ub), drift), clock
        (entries := sp.coo_array(matrix, copy=True)).eliminate_zeros()
        values = np.r_[entries.data, np.zeros(len(drift.row))]  # the drifting terms come last
        row, column = np.r_[entries.row, drift.row], np.r_[entries.col, drift.column]
        # One more row links the drifting columns, so that they are one LP in each scenario.
        linked = np.r_[row, np.full(len(drift.row), len(equality))], np.r_[column, drift.column]
        links = sparse(np.ones(len(linked[0])), *linked, (len(equality) + 1, len(lb)))
        self.count, self.of_columns = connected_components(links.T @ links)
        self.of_rows = np.full(len(equality), -1)  # for the rows without recourse
        self.of_rows[row] = self.of_columns[column]
        self.are_large = len(lb) >= 10 * self.count
        alike, examples = defaultdict(list), {}
        rows_of, columns_of = (_members(of, self.count) for of in (self.of_rows, self.of_columns))
        entries_of = _members(self.of_columns[column], self.count)
        for block, (rows, columns, at) in enumerate(
            zip(rows_of, columns_of, entries_of, strict=True)
        ):
            places = rows.searchsorted(row[at]), columns.searchsorted(column[at])
            own = values[at], *places, equality[rows], lb[columns], ub[columns]
            key = tuple(array.tobytes() for array in own)
            alike[key].append((block, rows, columns))
            examples[key] = own
        clock.spend(3 + self.count / 40)
        self._groups = [_Group(members, *examples[key], clock) for key, members in alike.items()]
        self._drifting = self.of_columns[drift.column[:1]]  # the block that has the drift, if any

    def batches(self, count: int) -> Iterator[slice]:
        """Slices of so many scenarios, which fit in memory."""
        size = BATCH // (1 + len(self.of_rows) + len(self.of_columns)) + 1
        if self.are_large:  # they have many bases, and each is tried once in a batch
            size *= 8
        return (slice(start, start + size) for start in range(0, count, size))

    def solve(
        self, h: Floats, q: Floats, slack: Callable[[], Floats], drifts: Floats | None = None
    ) -> Solved:
        """One scenario a column of `h`. `q` has as many; or is a vector, the same in every call.

        `slack` gives what each entry of `h` may be exceeded by, where no solution is exact, and
        `drifts` are the values of the drifting terms. Many dear LPs are spread over the workers.
        """
        count, size = h.shape[1], next(self.batches(1)).stop // SPREAD_PARTS + 1
        drifts = np.zeros((0, count)) if drifts is None else drifts
        if count < 2 * size or not (self.are_large or len(drifts)):
            return self._solved(h, q, slack, drifts)
        job, before = _Job(h, q, np.broadcast_to(slack(), h.shape), drifts), self._clock.work
        found = [self._done(job.part(slice(size)))]
        if self._clock.work - before < size * DEAR_WORK:  # the known bases answer most of them
            found.append(self._done(job.part(slice(size, None))))
        else:
            parts = [job.part(slice(start, start + size)) for start in range(size, count, size)]
            found += spread(_done_afresh, self._given, parts, self._clock)
        return Solved._make(np.concatenate(arrays, -1) for arrays in zip(*found, strict=True))

    def _done(self, job: _Job) -> Solved:
        return self._solved(job.h, job.q, lambda: job.slack, job.drifts)

    def _solved(self, h: Floats, q: Floats, slack: Callable[[], Floats], drifts: Floats) -> Solved:
        count, allowed = h.shape[1], cache(lambda: np.broadcast_to(slack(), h.shape))
        values, costs = np.zeros((len(q), count)), np.zeros((self.count, count))
        multipliers, excess = np.zeros(h.shape), np.zeros(h.shape)
        unbounded = np.zeros(count, bool)
        for group in self._groups:
            blocks, rows, columns = group.blocks, group.rows, group.columns
            size = len(blocks) * count
            prices = np.broadcast_to(q.reshape(len(q), -1)[columns], (*columns.shape, count))
            sides = h[rows].reshape(len(rows), size)
            is_constant = len(blocks) == 1 and q.ndim == 1
            own_prices = q[columns[:, 0]] if is_constant else prices.reshape(len(columns), size)
            own_slack = partial(_of_rows, allowed, rows)
            if blocks[0] in self._drifting:
                found = group.solve_each(sides, own_prices, own_slack, drifts)
            else:
                found = group.solve(sides, own_prices, own_slack)
            values[columns] = own = found.values.reshape(*columns.shape, count)
            multipliers[rows] = found.multipliers.reshape(*rows.shape, count)
            excess[rows] = found.excess.reshape(len(blocks), count)
            endless = found.unbounded.reshape(len(blocks), count)
            costs[blocks] = np.where(endless, 0.0, (own * prices).sum(0))
            unbounded |= endless.any(0)
        return Solved(values, multipliers, excess, costs, unbounded & ~excess.any(0))


def _done_afresh(given: tuple[tuple, Drift], job: _Job, clock: Clock) -> Solved:
    (matrix, equality, lb, ub), drift = given
    return Blocks(matrix, equality, lb, ub, clock, drift)._done(job)


def _of_rows(slack: Callable[[], Floats], rows: Ints) -> Floats:
    return slack()[rows].reshape(len(rows), -1)


class _Group:
    """Blocks with the same matrix and bounds, one a column of `rows` and of `columns`."""

    def __init__(
        self,
        members: list[tuple[int, Ints, Ints]],
        values: Floats,
        rows: Ints,
        columns: Ints,
        equality: Bools,
        lb: Floats,
        ub: Floats,
        clock: Clock,
    ) -> None:
        matrix = sparse(values, rows, columns, (len(equality), len(lb)))
        self.blocks, self.rows, self.columns = (np.array(v).T for v in zip(*members, strict=True))
        self._terms = values, rows, columns
        self._exact = Family(matrix, equality, lb, ub, clock)
        self._matrix, self._equality, self._bounds, self._clock = matrix, equality, (lb, ub), clock

    def solve(self, h: Floats, q: Floats, slack: Callable[[], Floats]) -> Answers:
        if (found := self._exact.solve(h, q)).excess.any():
            self._loosen(found, h, q, slack())
        return found

    def solve_each(
        self, h: Floats, q: Floats, slack: Callable[[], Floats], drifts: Floats
    ) -> Answers:
        """With a matrix of its own for each LP, whose last terms are a column of `drifts`."""
        (values, rows, columns), found = self._terms, []
        for i, drift in enumerate(drifts.T):
            terms = np.r_[values[: -len(drift)], drift]
            self._matrix = sparse(terms, rows, columns, self._matrix.shape)
            self._exact.change_to(self._matrix)
            vars(self).pop("_two_sided", None)
            prices = q if q.ndim == 1 else q[:, [i]]
            found.append(self.solve(h[:, [i]], prices, lambda i=i: slack()[:, [i]]))  # type: ignore[misc]
        return Answers._make(np.concatenate(arrays, -1) for arrays in zip(*found, strict=True))

    def _loosen(self, found: Answers, h: Floats, q: Floats, slack: Floats) -> None:
        """Answer again those LPs that lack a solution only by less than the rows' slack."""
        equality, height = self._equality, len(h)
        pending = np.flatnonzero(found.excess)
        for share in SLACK_SHARES:
            # Slack lowers a ray's excess by this much. A ray with excess to spare still refutes.
            relief = (abs(found.multipliers[:, pending]) * slack[:, pending]).sum(0)
            if not len(own := pending[found.excess[pending] <= share * relief]):
                continue
            sides, extra = h[:, own], share * slack[:, own]
            both = np.vstack([sides + extra, (extra - sides)[equality]])
            again = self._two_sided.solve(both, q if q.ndim == 1 else q[:, own])
            multipliers = again.multipliers[:height]
            multipliers[equality] -= again.multipliers[height:]
            found.values[:, own], found.multipliers[:, own] = again.values, multipliers
            excess = again.excess + (abs(multipliers) * extra).sum(0)
            found.excess[own] = np.where(again.excess > 0, excess, 0.0)
            found.unbounded[own] = again.unbounded
            pending = np.flatnonzero(found.excess)

    @cached_property
    def _two_sided(self) -> Family:
        """With each equality as two inequalities, which can both be loosened."""
        matrix = sp.vstack([self._matrix, -self._matrix[self._equality]], format="csr")
        return Family(matrix, np.zeros(matrix.shape[0], bool), *self._bounds, self._clock)


def _members(groups: Ints, count: int) -> list[Ints]:
    """The indices in each group from 0 to `count` - 1."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(count)))[1:]
