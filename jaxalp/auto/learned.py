"""A rule that was learned from rows of a table, and the plans that suit its regions."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Cell, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.subproblem import Subproblem, TableRisk, on_real_cases
from jaxalp.pricing.pricers import chosen_costs
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle, stack_height
from jaxalp.search.state import Search
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import QUICK, Effort


class Learned(NamedTuple):
    name: str
    partition: Partition
    assignment: Ints
    plans: Floats

    def costs(self, task: Task, clock: Clock, rows: Ints) -> Floats:
        """Of these rows of the task's table."""
        chosen = np.full(len(task.points), -1)
        chosen[rows] = self.assignment[self.partition.route(task.points[rows])]
        return chosen_costs(task, self.plans, chosen, clock)[rows]

    def value(self, task: Task, clock: Clock) -> float:
        return task.risk.value(self.costs(task, clock, np.arange(len(task.points))), task.weights)

    def settled(self, search: Search, effort: Effort | None = None) -> Candidate:
        """With the plans fitted to the whole table, and to Ξ."""
        return settle(search, self.partition, self.assignment, self.plans, effort)


class Planner:
    """Fits plans to some `rows` of the task's table. `weights` has an entry for every row."""

    def __init__(self, search: Search, task: Task, rows: Ints, weights: Floats) -> None:
        self._search, self._task, self._rows, self._weights = search, task, rows, weights
        self._fits: dict[bytes, Floats | None] = {}
        # Plans must suit all of Ξ, on which no signal has any bearing.
        is_robust = task.is_forecast and task.risk.robust and len(task.problem.strict) > 0
        self._base = on_real_cases(
            task, [Cell.whole(task.form.dimension)] * is_robust, search.clock
        )

    def fitted(self, name: str, partition: Partition, shared: Ints | None = None) -> Learned | None:
        """With the best plan for each region, or `shared` number, or None if one has no plan."""
        routed = partition.route(self._task.points[self._rows])
        shared = np.arange(len(partition)) if shared is None else shared
        used, assignment = np.unique(shared[np.unique(routed)], return_inverse=True)
        groups = [self._rows[shared[routed] == k] for k in used]
        is_coupled = self._task.form.first.any() and len(groups) > 1
        found = self._together(groups) if is_coupled else self._apart(groups)
        if len(plans := [plan for plan in found if plan is not None]) < len(groups):
            return None
        partition = partition.without(set(range(len(partition))) - set(routed.tolist()))
        return Learned(name, partition, assignment, np.array(plans))

    def replies(self, points: Floats) -> list[Floats]:
        """The best plan for each of these scenarios that has one."""
        found = self._solved([self._of_table(point[None], np.ones(1)) for point in points])
        return [plan for plan in found if plan is not None]

    def _apart(self, groups: list[Ints]) -> list[Floats | None]:
        """Smaller trees share leaves with larger ones, so the plans are remembered."""
        new = [rows for rows in groups if rows.tobytes() not in self._fits]
        found = self._solved([self._of_rows(rows) for rows in new])
        self._fits |= {rows.tobytes(): plan for rows, plan in zip(new, found, strict=True)}
        return [self._fits[rows.tobytes()] for rows in groups]

    def _together(self, groups: list[Ints]) -> list[Floats | None]:
        """Around the first stage that suits them all, or the static plan's if they are too many."""
        search, stack = self._search, [self._of_rows(rows) for rows in groups]
        plans = None if search.static is None else search.static.plans
        if plans is None or len(stack) <= stack_height(search.form):
            plans = search.solve_stacked(stack, QUICK, relaxed=True).x
        if plans is None:
            return [None]
        with search.pinning(plans[0]):
            return self._solved(stack)

    def _of_rows(self, rows: Ints) -> Subproblem:
        return self._of_table(self._task.points[rows], self._weights[rows])

    def _of_table(self, points: Floats, weights: Floats) -> Subproblem:
        start = None if self._search.static is None else self._search.static.plans[0]
        share = TableRisk(self._task.risk, points, weights)
        return replace(self._base, scenarios=points, share=share, start=start)

    def _solved(self, subproblems: list[Subproblem]) -> list[Floats | None]:
        return [solution.x for solution in self._search.solve(subproblems, QUICK)]
