"""How the best plans for some subproblems are found: with recourse, or without."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from jaxalp.arrays import Bools, rows_of
from jaxalp.plans.program import Stack
from jaxalp.plans.recourse import best_plans_with_recourse
from jaxalp.plans.subproblem import Subproblem, TableRisk
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Expectation
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution


class Planner(Protocol):
    """Has no state, so that it can travel to any worker."""

    def best_plans(
        self, form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
    ) -> Solution:
        """A plan for each subproblem, one a row of `x`, all around one first stage."""
        ...

    def share(self, task: Task, rows: Bools) -> TableRisk:
        """The objective of a plan that serves these rows of the task's table."""
        ...


class ConstantPlanner:
    """Every decision is part of the plan, so one program finds it."""

    def best_plans(
        self, form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
    ) -> Solution:
        return Stack(form, subproblems, clock).solve(effort)

    def share(self, task: Task, rows: Bools) -> TableRisk:
        if not isinstance(task.risk, Expectation):
            return _on_each(task, rows)
        # A plan's cost is affine in the scenario, so the mean row stands for all rows.
        weights = task.weights * rows
        mean = weights @ task.points / weights.sum()
        return TableRisk(task.risk, mean[None], weights.sum(keepdims=True))


class RecoursePlanner:
    """Some decisions follow the scenario: by an affine rule on a cell, and freely in a row."""

    def best_plans(
        self, form: Form, subproblems: Sequence[Subproblem], effort: Effort, clock: Clock
    ) -> Solution:
        return best_plans_with_recourse(form, subproblems, effort, clock)

    def share(self, task: Task, rows: Bools) -> TableRisk:
        return _on_each(task, rows)


def _on_each(task: Task, rows: Bools) -> TableRisk:
    return TableRisk(task.risk, rows_of(task.points, rows), task.weights[rows])
