"""The extensive form: plans with recourse, and a copy of that recourse for each of their rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints, sparse, sums
from jaxalp.plans.robust import add_plans, add_rows_at
from jaxalp.plans.subproblem import OWN_MEAN, Subproblem, TableRisk
from jaxalp.pricing.second_stage import SecondStage
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Expectation
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.program import Builder, Program, Solution


class Copies(NamedTuple):
    """The recourse of some scenarios in a program. One scenario a row."""

    recourse: Ints  # its columns
    columns: Ints  # the objective is (coefs * x[columns]).sum(1) + constants
    coefs: Floats
    constants: Floats

    def add_costs(self, builder: Builder, levels: Ints | int) -> None:
        """Keep these columns at or above the scenarios' objectives."""
        rows = builder.rows(len(self.constants), ub=-self.constants)
        builder.terms(rows[:, None], self.columns, self.coefs)
        builder.terms(rows, levels, -1.0)


def add_copies(
    builder: Builder, form: Form, second: SecondStage, plan: Ints, scenarios: Floats
) -> Copies:
    """Give the plan in these columns a recourse that meets the constraints in each scenario."""
    rows, own, count = second.rows, form.recourse, len(scenarios)
    y = np.tile(plan, (count, 1))
    lb, ub = (np.tile(side[own], (count, 1)) for side in (form.lb, form.ub))
    y[:, own] = builder.columns(lb.size, lb.ravel(), ub.ravel()).reshape(lb.shape)
    values = rows.coef * np.column_stack([scenarios, np.ones(count)])[:, rows.uncertain]
    alone = np.flatnonzero(rows.decision == ONE)
    constants = (
        sparse(np.ones(len(alone)), rows.row[alone], alone, (len(rows), len(rows.coef))) @ values.T
    ).T
    limits = -constants[:, 1:]
    lower = np.where(second.equality[1:], limits, -np.inf)
    added = builder.rows(limits.size, lower.ravel(), limits.ravel()).reshape(limits.shape)
    held, priced = ((rows.decision != ONE) & part for part in (rows.row > 0, rows.row == 0))
    builder.terms(added[:, rows.row[held] - 1], y[:, rows.decision[held]], values[:, held])
    return Copies(y[:, own], y[:, rows.decision[priced]], values[:, priced], constants[:, 0])


def by_extensive_form(
    form: Form, subproblems: Sequence[Subproblem], effort: milp.Effort, clock: Clock
) -> Solution:
    """The best plans around one first stage, by one program. An `unbounded` one has no plans."""
    program, y = _program(form, subproblems)
    start = None
    if all(one.start is not None for one in subproblems):
        start = np.zeros(len(program.cost))
        start[y] = np.clip([one.start for one in subproblems], form.lb, form.ub)
    counts = bool((form.ub - form.lb > 1)[form.integer].any())
    found = milp.solve(program, replace(effort.with_cuts(program), rounds=counts), clock, start)
    plans = None if found.x is None else found.x[y]
    return Solution(found.status, plans, found.value - form.offset, found.bound - form.offset)


def _program(form: Form, subproblems: Sequence[Subproblem]) -> tuple[Program, Ints]:
    """The program, and the columns of its plans."""
    builder, second = Builder(), SecondStage.of(form)
    plans = np.array(add_plans(builder, [second.rest] * len(subproblems)))
    plain = np.flatnonzero(~form.rows.has_products & ~form.rows.holds(form.recourse))
    plain = plain[plain > 0]
    shares, parts = list[TableRisk](), list[Copies]()
    for plan, subproblem in zip(plans, subproblems, strict=True):
        if subproblem.margins is not None:  # these rows then hold in more scenarios than it lists
            rows, margins = form.rows.take(plain), subproblem.margins[plain]
            add_rows_at(builder, rows, plan, np.zeros(form.dimension), margins)
        if len(guards := subproblem.guards):
            add_copies(builder, form, second, plan, guards)
        if (share := subproblem.share) is not None:
            shares.append(share)
            parts.append(add_copies(builder, form, second, plan, share.scenarios))
    copies, lead = Copies._make(map(np.concatenate, zip(*parts, strict=True))), shares[0]
    weights = np.hstack([*(share.weights for share in shares), lead.other_weights])
    weights, count = weights / weights.sum(), len(copies.constants)
    # A mean goes straight into the costs, from which the dual simplex method starts far better.
    means = weights[:count] * (OWN_MEAN if len(lead.other_costs) else 0.0)
    if isinstance(lead.risk, Expectation):
        means = weights[:count]
    else:
        copies.add_costs(builder, costs := builder.columns(count, lb=-np.inf))
        others = builder.columns(len(lead.other_costs), lead.other_costs, lead.other_costs)
        level = int(builder.columns(1, lb=-np.inf, cost=1.0)[0])
        lead.risk.add_to(builder, np.r_[costs, others], weights, level)
    program = builder.build()
    mean = sums(copies.columns.ravel(), (means[:, None] * copies.coefs).ravel(), builder.width)
    offset = form.offset + float(means @ copies.constants)
    return replace(program, cost=program.cost + mean, offset=offset, suits_simplex=True), plans
