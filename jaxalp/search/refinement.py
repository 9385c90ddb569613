"""More rules for the same plans: halve the region whose affine rule is worst, again and again.

With the plans held, each region is an LP of its own, and their worst value falls towards that of
the best recourse. The plans are those that are best for exact recourse in the hard scenarios.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import VerificationError
from jaxalp.partition import Cell
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.recourse import Master
from jaxalp.plans.relaxation import Relaxation, Relaxed
from jaxalp.policy.contents import Contents, Rules, constant_rule
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.regions import subproblems_of
from jaxalp.search.settle import settle
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import QUICK

MOST_RULES = 64
"""The most affine rules for one plan. Each is certified, and saved."""

WORTH_CERTIFYING = 0.25
"""A share of the distance from the best value to the bound."""


def refinements(context: Context, start: Candidate) -> Iterator[Candidate | None]:
    """Better candidates, with None after each cut that gives none yet.

    They keep the integers of `start`, unless it has no plans.
    """
    task, best = context.task, start.value
    if start.bound >= best - task.tolerance(best, QUICK.gap):
        return
    subproblems = subproblems_of(context, start.partition, start.assignment)
    master = Master(
        context.form, subproblems, context.clock, start.plans if best < np.inf else None
    )
    for found in master.plans(QUICK):
        if found.x is None or found.value >= best - task.tolerance(best, QUICK.gap):
            return
        cutting, floor = (
            _Cutting(context, start, found.x),
            found.value + task.tolerance(found.value),
        )
        is_over = False
        while not is_over:
            is_over = cutting.value <= floor or not cutting.cut()
            is_worth = is_over or cutting.value - floor < (1 - WORTH_CERTIFYING) * (best - floor)
            if is_worth and context.improves(cutting.value, best):
                best = cutting.value
                yield cutting.candidate()
            else:
                yield None
        for k, adversary in enumerate(master.adversaries):
            adversary.hint(cutting.tight_scenarios(k))


def with_any_rules(context: Context, start: Candidate) -> Iterator[Candidate | None]:
    """On a table rules cost nothing. So cut until some are feasible, and fit the plan to them."""
    costless = context.form.costless()
    own = replace(context, task=replace(context.task, risk=WorstCase(), form=costless, rows=None))
    for found in refinements(own, replace(start, bound=-np.inf)):
        yield found and settle(context, found.partition, found.assignment, found.plans)
        if found is not None:
            return


def rules_for(task: Task, policy: Contents, clock: Clock) -> Rules:
    """Affine rules for a policy that was certified on a table alone, or a `VerificationError`."""
    rules, units = [], task.units
    for k, cell in zip(policy.assignment, policy.partition.scaled(units).cells, strict=True):
        fixed = np.nan_to_num(policy.plans[k]) / units.decision
        held = task.form.pinned(fixed, ~task.problem.recourse)
        relaxation = Relaxation(replace(task, form=held), clock)
        if (plan := relaxation.cell(cell)[0].plan) is None:
            raise VerificationError(f"Plan {k} has no affine recourse on all of its region.")
        ruled = relaxation.ruled
        rule = constant_rule(plan, held.dimension) if ruled is None else ruled.rule(plan)
        rules.append(units.rule_out(rule))
    return tuple(rules)


class _Cutting:
    def __init__(self, context: Context, start: Candidate, plans: Floats) -> None:
        self._context, self._plans, form = context, plans, context.form
        self._partition, self._assignment = start.partition, start.assignment.tolist()
        self._forms = [form.pinned(plan, ~form.recourse) for plan in plans]
        self._relaxations = [self._relaxation(held) for held in self._forms]
        pairs = zip(self._assignment, self._partition.cells, strict=True)
        self._found = [self._relaxations[k].cell(cell, k)[0] for k, cell in pairs]

    @property
    def value(self) -> float:
        return max(found.value for found in self._found)

    def cut(self) -> bool:
        """Halve the worst region, if it can be."""
        region = int(np.argmax([found.value for found in self._found]))
        k, cell, found = (
            self._assignment[region],
            self._partition.cells[region],
            self._found[region],
        )
        relaxation = self._relaxations[k]
        if found.plan is None:  # the least violation then shows where the rule is pressed
            found = self._relaxation(self._forms[k].elastic()).cell(cell)[0]
        if (
            self._assignment.count(k) >= MOST_RULES
            or (plane := _plane(relaxation, cell, found)) is None
        ):
            return False
        self._partition = self._partition.split(region, plane)
        self._found[region] = relaxation.cell(cell.cut(plane), k)[0]
        self._found.append(relaxation.cell(cell.cut(-plane), k)[0])
        self._assignment.append(k)
        return True

    def tight_scenarios(self, k: int) -> Floats:
        """The scenarios in which a row binds a rule of plan k."""
        own = (
            found for plan, found in zip(self._assignment, self._found, strict=True) if plan == k
        )
        nothing = np.zeros((0, self._context.form.dimension))
        return np.vstack([nothing, *(duals.scenarios for found in own for duals in found.duals)])

    def candidate(self) -> Candidate:
        rules = []
        for k, found in zip(self._assignment, self._found, strict=True):
            ruled = self._relaxations[k].ruled
            assert ruled is not None
            assert found.plan is not None
            rules.append(ruled.rule(found.plan))
        assignment = np.array(self._assignment)
        return Candidate(self._partition, assignment, self._plans, self.value, rules=tuple(rules))

    def _relaxation(self, form: Form) -> Relaxation:
        return Relaxation(replace(self._context.task, form=form), self._context.clock)


def _plane(relaxation: Relaxation, cell: Cell, found: Relaxed) -> Floats | None:
    """Across the axis on which the scenarios that bind the rule disagree most."""
    if not found.duals or not len((duals := found.duals[0]).rows):
        return None
    mean = np.average(duals.scenarios, axis=0, weights=duals.weights)
    spread = np.average((duals.scenarios - mean) ** 2, axis=0, weights=duals.weights)
    spread *= relaxation.task.problem.seen
    if spread.max() <= tolerances.FEASIBILITY**2:
        return None
    axis = int(spread.argmax())
    level = (duals.scenarios[:, axis].min() + duals.scenarios[:, axis].max()) / 2
    return np.append(np.eye(1, len(mean), axis)[0], -level)
