"""Step 1 of ALP: scenarios, K plans, and which plan serves which scenario."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.pricing.pricers import cost_table, violations
from jaxalp.pricing.resident import Resident
from jaxalp.problem.task import Task
from jaxalp.search.state import Search
from jaxalp.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class Labelling:
    """Plans on a finite set of scenarios, in scaled units."""

    scenarios: Resident
    weights: Floats
    plans: Floats
    labels: Ints  # each scenario's cheapest feasible plan or, failing that, its least violated
    costs: Floats  # scenarios × plans; inf where the plan is infeasible
    violation: Floats  # of each scenario's own plan
    value: float  # the risk on the scenarios; inf if one of them is not served

    @classmethod
    def of(
        cls,
        task: Task,
        scenarios: Resident,
        weights: Floats,
        plans: Floats,
        clock: Clock | None = None,
    ) -> Labelling:
        """The assignment step: give each scenario its best plan."""
        form, points = task.form, scenarios.points
        costs = cost_table(form, plans, scenarios, clock).T
        labels, least, violation = costs.argmin(1), costs.min(1), np.zeros(len(points))
        if (lost := np.isinf(least)).any():
            excess = violations(form, plans, points[lost]).T
            labels[lost], violation[lost] = excess.argmin(1), excess.min(1)
        value = task.risk.value(least, weights)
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


class Labeler(Protocol):
    """A way to do Step 1."""

    def label(self, search: Search) -> Labelling | None:
        """Scenarios labelled with at most `search.K` plans, or None if no plan was found."""
        ...
