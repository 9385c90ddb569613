"""What kind of problem a task is. `auto.recipe` acts on the answers, so that no move has to ask."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxalp.problem.task import Task

FEWEST_HELD_BACK = 20
"""A table with fewer rows is taken for the distribution itself, not for a sample of it."""

MOST_RULE_TERMS = 2_000
"""Uncertain rows × uncertain values, above which a menu's rule over Ξ has too many cells."""

MANY_CONSTRAINTS = 10
"""From this many uncertain constraints on a table's rows, a menu's rule often has too many too."""


@dataclass(frozen=True)
class Structure:
    has_table: bool  # the objective is judged on rows, and not on all of Ξ
    has_first_stage: bool
    has_continuous_first_stage: bool
    has_recourse: bool
    has_integers: bool
    is_all_integer: bool
    has_categories: bool  # they bear on the guarantee, so their mixtures must not count
    has_uncertain_costs: bool
    uncertain_constraints: int
    has_budget: bool  # Ξ ties three or more values together, as a budget does
    thresholds: bool  # each test of the rule must be one value against a number
    is_forecast: bool  # the rule can only predict, from a table, the values that the model holds
    compares_plans: bool  # the rule may test the plans' own costs and constraints
    has_small_rules: bool  # such a rule is likely to have a useful size
    has_wide_rows: bool  # many constraints hold on the table's rows alone
    rows_suffice: bool  # a plan that serves a table's rows will most likely do for their region
    has_few_rows: bool  # no more than plans, so each row can have its own
    has_many_values: bool  # boundaries that are moved to suit the rows would learn their noise

    @property
    def takes_cheapest(self) -> bool:
        """Whether only costs vary over Ξ, so that the best rule takes the cheapest plan."""
        return self.compares_plans and not (self.has_table or self.uncertain_constraints)

    @property
    def learns_rule(self) -> bool:
        """Whether a table's rule is learned, because a menu's own is not allowed or too large."""
        return self.has_table and (self.has_wide_rows or not self.compares_plans)

    @classmethod
    def of(cls, task: Task, K: int = 1) -> Structure:
        form, constraints = task.form, len(task.form.constraints)
        holds_unseen = not np.append(task.problem.seen, True)[form.rows.uncertain].all()
        compares = not (task.thresholds or task.has_recourse or holds_unseen or task.cases)
        is_large = len(form.rows) * form.dimension > MOST_RULE_TERMS
        return cls(
            has_table=task.is_sampled,
            has_first_stage=bool(form.first.any()),
            has_continuous_first_stage=bool((form.first & ~form.integer).any()),
            has_recourse=task.has_recourse,
            has_integers=bool(form.integer.any()),
            is_all_integer=bool(form.integer.all()),
            has_categories=bool(task.cases),
            has_uncertain_costs=bool(form.objective.is_uncertain.any()),
            uncertain_constraints=constraints,
            has_budget=not form.uncertainty.is_box and form.dimension > 2,
            thresholds=task.thresholds,
            is_forecast=holds_unseen and _can_only_predict(task),
            compares_plans=compares,
            has_small_rules=compares and not (is_large and task.risk.robust and constraints),
            rows_suffice=task.is_sampled
            and (task.has_recourse or not (task.risk.robust and constraints)),
            has_few_rows=0 < len(task.points) <= K and not (task.risk.robust and constraints),
            has_many_values=_has_many_values(task),
            has_wide_rows=not task.risk.robust and constraints >= MANY_CONSTRAINTS,
        )


def _has_many_values(task: Task) -> bool:
    """For the table's length; or for the programs of regions, whose recourse follows each value."""
    form, rows = task.form, len(task.points)
    is_large = (len(form.rows) + form.recourse.sum()) * form.dimension > MOST_RULE_TERMS
    return bool(is_large or FEWEST_HELD_BACK <= rows < FEWEST_HELD_BACK * task.problem.seen.sum())


def _can_only_predict(task: Task) -> bool:
    """A rule does more than predict if it guarantees constraints on which seen values bear."""
    if task.rows is None or len(task.rows.weights) < FEWEST_HELD_BACK:
        return False
    uncertainty, seen, rows = task.form.uncertainty, task.problem.seen, task.problem.strict
    if not task.risk.robust or not len(rows):
        return True
    known = np.pad(seen, (0, len(uncertainty.lb) - len(seen)))
    links = abs(uncertainty.A) @ np.column_stack([known, ~known]).astype(float) > 0
    return not (np.append(seen, False)[rows.uncertain].any() or links.all(1).any())
