"""The best recourse of a plan in each of many scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.pricing.blocks import Blocks, Drift
from jaxalp.pricing.second_stage import SecondStage
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT


class Response(NamedTuple):
    """One scenario a row."""

    values: Floats  # of the recourse
    multipliers: Floats  # of the second stage's rows: 1 for the objective; a ray if unserved
    parts: Floats  # what each block's recourse costs
    costs: Floats  # the whole objective; inf if the plan cannot serve the scenario
    excess: Floats  # how far it then is from serving it
    worst: Ints  # a row that is so far from being met


class Responses:
    """The recourse of a form, for the searches. It remembers bases, so it belongs to one thread.

    Where a scenario's prices leave a block unbounded, that block counts as free of cost. A search
    visits such points of Ξ only to test feasibility, and certification refuses a table with one.
    """

    def __init__(self, form: Form, clock: Clock) -> None:
        self.form, self.second, self._clock = form, SecondStage.of(form), clock
        own, rows = np.flatnonzero(form.recourse), self.second.rows
        matrix = sp.csr_array(rows.at_scenario(np.zeros(form.dimension))[0][:, own])
        self._base = matrix[[0]].toarray()[0]
        self._prices = form.objective.combined(np.ones(1))[own][:, :-1]
        self._drift = Drift.of(rows.take(np.arange(1, len(rows))), form.recourse)
        self._blocks = blocks = Blocks(
            matrix[1:], self.second.equality[1:], form.lb[own], form.ub[own], clock, self._drift
        )
        self.count, self.column_blocks = blocks.count, blocks.of_columns
        self.row_blocks = np.r_[-1, blocks.of_rows]  # -1: the objective, and rows without recourse
        self.has_large_blocks = blocks.are_large

    @property
    def has_uncertain_prices(self) -> bool:
        return bool(self._prices.nnz)

    @property
    def has_uncertain_matrix(self) -> bool:
        return bool(len(self._drift.row))

    @property
    def needs_many_lps(self) -> bool:
        """Whether scenarios seldom share a basis, so that most go to the solver."""
        return self.has_large_blocks or self.has_uncertain_matrix

    @property
    def is_convex(self) -> bool:
        """Whether the scenario moves only the LP's right-hand side, so its cost is convex in ξ."""
        return not (self.has_uncertain_prices or self.has_uncertain_matrix)

    def batches(self, plan: Floats, scenarios: Floats) -> Iterator[tuple[slice, Response]]:
        for part in self._blocks.batches(len(scenarios)):
            yield part, self.to(plan, scenarios[part])

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        """The objective in each scenario; inf where no recourse is feasible."""
        return np.hstack([np.zeros(0), *(one.costs for _, one in self.batches(plan, scenarios))])

    def to(self, plan: Floats, scenarios: Floats) -> Response:
        """For scenarios that fit in memory at once."""
        second = self.second
        slopes, constants = second.rows.at_plan(np.where(self.form.recourse, 0.0, plan))
        needs = slopes @ scenarios.T + constants[:, None]  # here each scenario is a column
        self._clock.spend(1 + 10 * needs.size / VALUES_PER_UNIT)
        prices = self._base
        if self.has_uncertain_prices:
            prices = prices[:, None] + self._prices @ scenarios.T
        # A plan may be cut as fine as the solvers allow.
        found = self._blocks.solve(
            -needs[1:], prices, lambda: np.array(tolerances.THIN), self._drift.at(scenarios)
        )
        if self.is_convex:  # the model is then at fault, and not the scenario
            require_bounded(found.unbounded)
        multipliers = np.vstack([np.ones(len(scenarios)), found.multipliers])
        excess = np.vstack([np.zeros(len(scenarios)), found.excess])
        bare = 1 + np.flatnonzero(self.row_blocks[1:] < 0)
        missed = np.where(second.equality[bare, None], abs(needs[bare]), needs[bare])
        excess[bare] = np.where(missed > tolerances.THIN, missed, 0.0)
        multipliers[bare] = np.sign(needs[bare]) * (excess[bare] > 0)
        worst = excess.max(0)
        rows = np.zeros(len(worst), np.int64)
        rows[worst > 0] = excess[:, worst > 0].argmax(0)
        multipliers[:, worst > 0] *= excess[:, worst > 0] > 0
        costs = np.where(worst > 0, np.inf, needs[0] + found.costs.sum(0))
        return Response(found.values.T, multipliers.T, found.costs.T, costs, worst, rows)


def require_bounded(unbounded: Bools) -> None:
    if unbounded.any():
        raise ModelError(
            "The objective is unbounded: the recourse improves it without limit. Give the "
            "recourse a bound, add a constraint, or check minimize against maximize."
        )


def constant_recourse(task: Task, plans: Floats, clock: Clock) -> Floats:
    """The plans with their best recourse, for a task in which that has nothing to follow."""
    form, own = task.form, task.problem.recourse
    responses = Responses(replace(form, rows=form.objective, recourse=own), clock)
    filled, anywhere = plans.copy(), np.zeros((1, form.dimension))
    filled[:, own] = [responses.to(plan, anywhere).values[0] for plan in plans]
    return filled
