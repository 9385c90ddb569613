"""K plans, and the binaries λ that say which plan serves each of finitely many scenarios.

On its own this is the paper's Step 1. With `separate` it is the master problem of Theorem 2 or,
under a mean, the sample-average program.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.exact.budget import Budget
from jaxalp.exact.schemes import Mirror, Shape
from jaxalp.plans.replies import Replies
from jaxalp.plans.robust import add_plans, add_rows_at
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_scenario
from jaxalp.solvers import scip
from jaxalp.solvers.program import Builder, Program, Solution

ORDERED_SCENARIOS = 12
"""The first scenarios, which break the symmetry. Rows for later ones are long and do little."""

LARGEST_BIG_M = 1e2
"""Above this, a binary that is integral only to SCIP's tolerance would let its row leak."""


class Assignment:
    """Minimise the column `risk`, between `floor` and `ceiling`, over `plans` and `labels`.

    Under a mean or CVaR the first `len(weights)` scenarios have a cost, and the rest need only a
    feasible plan. The same holds for the worst case over a table.
    """

    def __init__(
        self,
        context: Context,
        K: int,
        scenarios: Floats,
        weights: Floats | None,
        floor: float,
        ceiling: float,
    ) -> None:
        self.context, self.scenarios, self.builder = context, scenarios, Builder()
        builder, form, count = self.builder, context.form, len(scenarios)
        self.plans = np.array(add_plans(builder, [form] * K))
        if floor == -np.inf and (weights is None or isinstance(context.task.risk, WorstCase)):
            floor = _finite(context, self._least_costs(weights).max())
        self.risk = int(builder.columns(1, min(floor, ceiling), ceiling, cost=1.0)[0])
        self.labels = builder.columns(count * K, ub=1.0, integer=True).reshape(count, K)
        builder.terms(builder.rows(count, 1.0, 1.0)[:, None], self.labels, 1.0)
        self._switched: list[tuple[Ints, Ints]] = []
        costs = self._add_costs(weights)
        for i, scenario in enumerate(scenarios):
            context.clock.check()
            rows = form.rows if i < len(costs) else form.constraints
            for y, label in zip(self.plans, self.labels[i], strict=True):
                added = add_rows_at(builder, rows, y, scenario)
                builder.terms(added[: int(i < len(costs))], costs[i : i + 1], -1.0)
                self.switch(added, label)

    def switch(self, rows: Ints, binaries: Ints) -> None:
        """Make rows of the form "… ≤ ub" bind only where their binaries are 1."""
        self._switched.append((rows, binaries))

    def order(self, mirrors: Sequence[Mirror]) -> None:
        """A scenario may go to a mirror's second half only once another has gone to its first."""
        for first, second in mirrors:
            for i, labels in enumerate(self.labels[:ORDERED_SCENARIOS]):
                row = self.builder.rows(1, ub=0.0)
                self.builder.terms(row, labels[second], 1.0)
                self.builder.terms(row, self.labels[:i, first], -1.0)

    def separate(self, shape: Shape) -> None:
        """Allow only labels that the shape's planes can separate strictly.

        θ is unbounded, so the margin 1 loses nothing: any plane that misses finitely many
        scenarios can be scaled up to it, and one that meets some can be nudged off them. Yet it
        rules out θ = 0, and a scenario that counts on one side of a plane while lying on it.
        """
        free = np.append(self.context.task.problem.seen, True)
        reach = np.tile(np.where(free, np.inf, 0.0), len(shape.blank.theta))
        theta = self.builder.columns(len(reach), -reach, reach)
        theta = theta.reshape(shape.blank.theta.shape)
        self.confine(shape, theta, margin=1.0)
        self.order(shape.mirrors)
        for slopes in theta[:, :-1] if shape.blank.axis_aligned else ():
            idle = self.builder.columns(len(slopes), ub=1.0, integer=True)
            self.builder.terms(self.builder.rows(1, len(slopes) - 1, len(slopes) - 1), idle, 1.0)
            for sign in (1.0, -1.0):
                rows = self.builder.rows(len(slopes), ub=0.0)
                self.builder.terms(rows, slopes, sign)
                self.switch(rows, idle)

    def confine(self, shape: Shape, theta: Ints, margin: float) -> None:
        """Keep each scenario this far inside the region that it is labelled with."""
        points = np.column_stack([self.scenarios, np.ones(len(self.scenarios))])
        for region, plane in np.argwhere(shape.sides):
            rows = self.builder.rows(len(points), ub=-margin)
            self.builder.terms(rows[:, None], theta[plane], shape.sides[region, plane] * points)
            self.switch(rows, self.labels[:, region])

    def solve(self, budget: Budget, settings: scip.Settings) -> Solution:
        program, switches = self.builder.build(), np.full(self.builder.height, -1)
        for rows, binaries in self._switched:
            switches[rows] = binaries
        return budget.solve(with_big_m(replace(program, switches=switches)), settings)

    def read(self, solution: Solution) -> tuple[Floats, Ints]:
        """The plans, and each scenario's label."""
        assert solution.x is not None
        form, plans = self.context.form, solution.x[self.plans]
        plans = np.clip(np.where(form.integer, plans.round(), plans), form.lb, form.ub)
        return plans, solution.x[self.labels].argmax(1)

    def _add_costs(self, weights: Floats | None) -> Ints:
        """For each scenario that has a cost, the column that is at least that cost."""
        builder, risk = self.builder, self.context.task.risk
        if weights is None or isinstance(risk, WorstCase):
            return np.full(len(self.scenarios if weights is None else weights), self.risk)
        costs = builder.columns(len(weights), _finite(self.context, self._least_costs(weights)))
        risk.add_to(builder, costs, weights, self.risk)
        return costs

    def _least_costs(self, weights: Floats | None) -> Floats:
        """A bound for each scenario that has a cost, from its LP relaxation."""
        form = self.context.form
        replies = Replies(form, self.context.clock)
        priced = self.scenarios if weights is None else self.scenarios[: len(weights)]
        least = np.array([replies.relaxed(scenario).bound for scenario in priced])
        if least.max() == np.inf:
            refuse_scenario(self.context, priced[least.argmax()])
        return least - form.offset


def with_big_m(program: Program) -> Program:
    """Write each switched row "… ≤ ub" as a linear one, if the columns' bounds give a small M.

    M is the most by which the row can be exceeded. The other rows stay indicator constraints.
    """
    assert program.switches is not None
    entries = program.matrix.tocoo()
    peaks = entries.data * np.where(
        entries.data > 0, program.ub[entries.col], program.lb[entries.col]
    )
    rows = np.flatnonzero(program.switches >= 0)
    M = np.bincount(entries.row, peaks, len(program.row_ub))[rows] - program.row_ub[rows]
    rows, M = rows[M <= LARGEST_BIG_M], np.maximum(M[M <= LARGEST_BIG_M], 0.0)
    matrix = program.matrix + sp.csr_array((M, (rows, program.switches[rows])), entries.shape)
    row_ub, switches = program.row_ub.copy(), program.switches.copy()
    row_ub[rows] += M
    switches[rows] = -1
    return replace(program, matrix=matrix, row_ub=row_ub, switches=switches)


def _finite(context: Context, floors: Any) -> Any:
    """Insist on floors for the costs: SCIP may call an unbounded indicator program infeasible."""
    if np.isfinite(floors).all():
        return floors
    form = context.form
    priced = np.isin(np.arange(form.size), form.objective.decision)
    culprit = np.argmax(priced & np.isinf(form.ub - form.lb))
    raise ModelError(
        "The objective is unbounded in some scenarios, which this method cannot handle. Give "
        f"bounds to the decisions in the objective, such as "
        f"{context.task.problem.decision_names[culprit]}, or use method='auto'."
    )
