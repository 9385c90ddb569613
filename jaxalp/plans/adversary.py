"""A local search for the scenarios in which a plan's recourse is dearest, or fails.

That cost is convex in ξ. So its tangent leads to a vertex that is no cheaper, and so on.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.geometry.polytope import Polytope, dense_row
from jaxalp.partition import Cell
from jaxalp.pricing.responses import Responses
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock

STARTS, CLIMBERS, STEPS = 24, 6, 4
"""Vertices to start from, over all cells; the hardest few of them climb for so many steps."""


class Adversary:
    """`scenarios` are those that have refuted a plan so far, after one to begin with.

    Uncertain prices are only asked to make sense at a table's rows. With them, the search is for
    scenarios that have no recourse, and prices none.
    """

    def __init__(self, form: Form, cells: Sequence[Cell], clock: Clock) -> None:
        self._responses, self._rng = Responses(form, clock), np.random.default_rng(0)
        if self._responses.has_uncertain_prices:
            self._responses = Responses(form.costless(), clock)
        self._polytopes = [Polytope(form.uncertainty, cell, clock) for cell in cells]
        self._starts = [np.zeros((0, form.dimension)) for _ in cells]
        self.scenarios = np.array([polytope.centre[0] for polytope in self._polytopes[:1]])

    def hint(self, scenarios: Floats) -> None:
        """Start from these too. They lie in the cells, but for rounding."""
        self._starts[0] = np.vstack([self._starts[0], scenarios])

    def exceeds(self, plan: Floats, level: float) -> bool:
        """Whether a new scenario is found in which the plan costs more than `level`. It is kept."""
        found = [self._hardest(plan, k) for k in range(len(self._polytopes))]
        before = len(self.scenarios)
        for cost, _, scenario in sorted(found, key=lambda one: one[:2], reverse=True)[:2]:
            if cost > level and not (self.scenarios == scenario).all(1).any():
                self.scenarios = np.vstack([self.scenarios, scenario])
        return len(self.scenarios) > before

    def _hardest(self, plan: Floats, k: int) -> tuple[float, float, Floats]:
        """The cost, the excess and the scenario."""
        responses, polytope, rng = self._responses, self._polytopes[k], self._rng
        slopes = responses.second.rows.at_plan(np.where(responses.form.recourse, 0.0, plan))[0]
        rows = rng.permutation(np.flatnonzero(np.diff(slopes.indptr)))
        d = slopes.shape[1]
        count = max(min(STARTS // len(self._polytopes), 2**d), 4)  # a small Ξ has few vertices
        pull = responses.to(plan, polytope.centre[0][None]).multipliers[0] @ slopes
        ways = [pull, slopes.sum(0), -slopes.sum(0), *(pull * rng.random((count // 3, d)))]
        ways += [
            *rng.normal(size=(count // 3, d)),
            *(dense_row(slopes, r) for r in rows[: count // 3]),
        ]
        points, best = self._starts[k], (-np.inf, 0.0, polytope.centre[0])
        for _ in range(STEPS):
            points = np.vstack([points, *(polytope.farthest(way).scenario for way in ways)])
            points = points[np.unique(points.round(9), axis=0, return_index=True)[1]]
            if not len(points := points[np.isfinite(points).all(1)]):
                break
            found = responses.to(plan, points)
            top = np.lexsort([found.excess, found.costs])[::-1][:CLIMBERS]
            if (found.costs[top[0]], found.excess[top[0]]) <= best[:2]:
                break
            best = found.costs[top[0]], found.excess[top[0]], points[top[0]]
            points, ways = points[top], found.multipliers[top] @ slopes
        self._starts[k] = points[:CLIMBERS]
        return best
