"""Plans on a finite set of scenarios, and the one loop that assigns scenarios and refits plans."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.plans.subproblem import Subproblem, TableRisk
from jaxalp.pricing.resident import Resident
from jaxalp.search.context import Context
from jaxalp.solvers.milp import QUICK, Effort


@dataclass(frozen=True, eq=False)
class Labelling:
    """Which plan serves which scenario, in scaled units."""

    scenarios: Resident
    weights: Floats  # a scenario of weight 0 needs a plan, but its cost does not count
    plans: Floats
    labels: Ints  # each scenario's cheapest feasible plan or, failing that, its least violated
    costs: Floats  # scenarios × plans; inf where the plan is infeasible
    violation: Floats  # of each scenario's own plan
    value: float  # the risk on the scenarios; inf if one of them is not served

    @classmethod
    def of(cls, context: Context, scenarios: Resident, weights: Floats, plans: Floats) -> Labelling:
        """The assignment step: give each scenario its best plan."""
        return cls.priced(
            context, scenarios, weights, plans, context.pricer.table(plans, scenarios)
        )

    @classmethod
    def priced(
        cls, context: Context, scenarios: Resident, weights: Floats, plans: Floats, table: Floats
    ) -> Labelling:
        """The same, given the `table` of their costs: plans × scenarios."""
        costs = table.T
        labels, least, violation = costs.argmin(1), costs.min(1), np.zeros(len(weights))
        value = context.task.risk.value(least[weights > 0], weights[weights > 0])
        if (lost := np.isinf(least)).any():
            excess = context.pricer.violations(plans, scenarios.points[lost]).T
            labels[lost], violation[lost], value = excess.argmin(1), excess.min(1), np.inf
        return cls(scenarios, weights, plans, labels, costs, violation, value)

    @cached_property
    def groups(self) -> dict[int, Ints]:
        """The scenarios of each plan that has any."""
        return {k: np.flatnonzero(self.labels == k) for k in np.unique(self.labels).tolist()}

    @cached_property
    def least(self) -> Floats:
        """Each scenario's cost under its best plan."""
        return self.costs.min(1)

    @property
    def served(self) -> Bools:
        """Which scenarios have a feasible plan."""
        return np.isfinite(self.least)


def alternated(
    context: Context, labelling: Labelling, assign: Callable[[Floats], Labelling]
) -> Iterator[Labelling]:
    """Fit each plan to its scenarios, and `assign` the scenarios to those plans, while that gains.

    `assign` may add plans, or exchange them for others.
    """
    while True:
        plans = refitted(context, labelling, labelling.groups)
        if not is_better(context, found := assign(np.array(list(plans.values()))), labelling):
            return
        yield (labelling := found)


def refitted(context: Context, labelling: Labelling, groups: dict[int, Ints]) -> dict[int, Floats]:
    """The optimisation step: the best plan for each group, no worse than the plan that it has.

    A group with a negative key has no plan yet, and is left out if it gets none.
    """
    plans = {k: labelling.plans[k] for k in groups if k >= 0}
    points, weights = labelling.scenarios.points, labelling.weights
    while groups := {k: own for k, own in groups.items() if weights[own].any()}:
        found = plans_for(context, points, weights, [*groups.values()], [*map(plans.get, groups)])
        plans |= {k: plan for k, plan in zip(groups, found, strict=True) if plan is not None}
        failed = (k for k, plan in zip(groups, found, strict=True) if plan is None)
        groups = {k: _easier(labelling, groups[k]) for k in failed}
    return plans


def plans_for(
    context: Context,
    points: Floats,
    weights: Floats,
    groups: Sequence[Ints],
    starts: Sequence[Floats | None] = (),
    effort: Effort = QUICK,
) -> list[Floats | None]:
    """The best plan for each group of these scenarios, or None where none is found."""

    def subproblem(own: Ints, start: Floats | None) -> Subproblem:
        counted, scenarios = own[weights[own] > 0], points[own]
        table = scenarios if len(counted) == len(own) else points[counted]
        return Subproblem(
            (), scenarios, TableRisk(context.task.risk, table, weights[counted]), start
        )

    jobs = [subproblem(own, start) for own, start in zip_longest(groups, starts)]
    return [solution.x for solution in context.solve(jobs, effort)]


def is_better(context: Context, new: Labelling, old: Labelling) -> bool:
    """Serving more scenarios comes first."""
    if old.scenarios is not new.scenarios:
        old = Labelling.of(context, new.scenarios, new.weights, old.plans)
    if not old.served.all():
        return bool(new.served.sum() > old.served.sum())
    return new.value < old.value - context.task.tolerance(old.value, QUICK.gap)


def _easier(labelling: Labelling, group: Ints) -> Ints:
    """A group that no one plan serves, without the harder half of its unserved scenarios."""
    lost = int((~labelling.served[group]).sum())
    ordered = group[np.argsort(labelling.violation[group], kind="stable")]
    return ordered[: len(group) - (lost + 1) // 2] if lost else group[:0]
