"""Plans and scenarios met so far, where only the objective is uncertain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxalp.arrays import Floats, sums
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

MOST_SCENARIOS = 2_000
"""The bank of scenarios keeps the latest this many."""


@dataclass(frozen=True, eq=False)
class Menu:
    """Some plans of the pool, and the scenario in which the cheapest of them is dearest."""

    members: tuple[int, ...]
    value: float
    scenario: Floats
    weights: Floats  # the mixture of the plans that has the same worst case
    prices: Floats  # of the rows of Ξ


class Game:
    """Holds each plan's cost as an affine function of ξ, and its value in each banked scenario."""

    def __init__(self, form: Form, clock: Clock) -> None:
        self.form, self._clock = form, clock
        self._plans: list[tuple[np.ndarray, Floats]] = []
        self._numbers: dict[bytes, int] = {}
        self._menus: dict[tuple[int, ...], Menu] = {}
        self._scores, self._scenarios = (
            _SparseRows(form.dimension + 1),
            _SparseRows(form.dimension + 1),
        )
        self._costs = np.zeros((64, MOST_SCENARIOS))
        self._lp: LP | None = None

    def __len__(self) -> int:
        return len(self._plans)

    @property
    def costs(self) -> Floats:
        """Plans × banked scenarios."""
        return self._costs[: len(self), : min(len(self._scenarios), MOST_SCENARIOS)]

    def plans(self, members: Sequence[int]) -> Floats:
        plans = np.zeros((len(members), self.form.size))
        for plan, member in zip(plans, members, strict=True):
            plan[self._plans[member][0]] = self._plans[member][1]
        return plans

    def scores(self, members: Sequence[int]) -> Floats:
        """Each plan's cost as (slopes, constant)."""
        return np.array([self._scores.dense(member) for member in members])

    def add(self, plan: Floats) -> int:
        """The plan's number. Plans that cost the same in every scenario are one plan."""
        score = self.form.score(plan)
        held = np.flatnonzero(score)
        key = held.tobytes() + score[held].round(9).tobytes()
        if key not in self._numbers:
            self._numbers[key] = number = len(self)
            self._plans.append((np.flatnonzero(plan), plan[plan != 0]))
            self._scores.append(score)
            if number == len(self._costs):
                self._costs = np.vstack([self._costs, np.zeros_like(self._costs)])
            latest = self._scenarios.times(score)[-MOST_SCENARIOS:]
            self._costs[number, : len(latest)] = np.roll(latest, len(self._scenarios))
        return self._numbers[key]

    def menu(self, members: Sequence[int]) -> Menu:
        """Solve max_ξ min_k cost_k(ξ), which is one LP, and bank the scenario."""
        key = tuple(sorted(set(members)))
        if key not in self._menus:
            self._menus[key] = found = self._solve(key)
            point = np.append(found.scenario, 1.0)
            self._costs[: len(self), len(self._scenarios) % MOST_SCENARIOS] = self._scores.times(
                point
            )
            self._scenarios.append(point)
        return self._menus[key]

    def _solve(self, members: tuple[int, ...]) -> Menu:
        uncertainty, d = self.form.uncertainty, self.form.dimension
        row, column, coef = self._scores.entries(members)
        slope = column < d
        # A value that no plan pays for, and that makes no room for others, stays at 0.
        live = np.union1d(column[slope], np.flatnonzero(uncertainty.coupling))
        builder = Builder()
        z = builder.columns(len(live), ub=uncertainty.ub[live])
        level = builder.columns(1, lb=-np.inf, cost=-1.0)
        below = builder.rows(len(members), ub=sums(row[~slope], coef[~slope], len(members)))
        builder.terms(below, level, 1.0)
        builder.terms(below[row[slope]], z[np.searchsorted(live, column[slope])], -coef[slope])
        limits = builder.rows(len(uncertainty.b), uncertainty.row_lb, uncertainty.b)
        own = uncertainty.transposed[live]
        builder.terms(limits[own.indices], z.repeat(np.diff(own.indptr)), own.data)
        program = builder.build()
        if self._lp is None:
            self._lp = LP(program, self._clock)
        else:
            self._lp.load(program)
        found = self._lp.solve()
        point = np.zeros(len(uncertainty.lb))
        point[live] = found.point[z]
        assert found.duals is not None
        return Menu(members, -found.value, point[:d], -found.duals[below], -found.duals[limits])


class _SparseRows:
    """A sparse matrix that grows by a row at a time."""

    def __init__(self, width: int) -> None:
        self._width, self._starts = width, [0]
        self._row, self._column = np.zeros((2, 1024), dtype=np.int64)
        self._value = np.zeros(1024)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def append(self, dense: Floats) -> None:
        held, first = np.flatnonzero(dense), self._starts[-1]
        new = slice(first, first + len(held))
        if new.stop > len(self._value):
            self._row, self._column = (
                np.resize(v, 2 * new.stop) for v in (self._row, self._column)
            )
            self._value = np.resize(self._value, 2 * new.stop)
        self._row[new], self._column[new], self._value[new] = len(self), held, dense[held]
        self._starts.append(new.stop)

    def times(self, vector: Floats) -> Floats:
        used = slice(self._starts[-1])
        return sums(self._row[used], self._value[used] * vector[self._column[used]], len(self))

    def entries(self, rows: Sequence[int]) -> tuple[np.ndarray, np.ndarray, Floats]:
        """Position in `rows`, column and value of each entry of these rows."""
        spans = [np.arange(self._starts[row], self._starts[row + 1]) for row in rows]
        where = np.concatenate(spans)
        position = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
        return position, self._column[where], self._value[where]

    def dense(self, row: int) -> Floats:
        _, column, value = self.entries([row])
        return sums(column, value, self._width)
