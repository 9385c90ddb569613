"""What one plan has to do."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.partition import Cell
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Risk

OWN_MEAN = 1e-3
"""Weight of a plan's own mean cost beside a shared risk, which may not depend on it at all."""


@dataclass(frozen=True, eq=False)
class TableRisk:
    """A plan's objective: a risk measure on its own scenarios, and on any costs fixed elsewhere."""

    risk: Risk
    scenarios: Floats
    weights: Floats
    other_costs: Floats = field(default_factory=lambda: np.zeros(0))
    other_weights: Floats = field(default_factory=lambda: np.zeros(0))

    def tangent(self, form: Form, plan: Floats) -> tuple[float, Floats, float]:
        """(mass, ξ, rest) with objective ≥ mass · f(y, ξ) + rest, and equality at `plan`."""
        weights = np.r_[self.weights, self.other_weights]
        costs = np.r_[form.costs(plan, self.scenarios), self.other_costs]
        q = self.risk.distribution(costs, weights / weights.sum())
        own, others = np.split(q, [len(self.weights)])
        if len(others):
            own = own + OWN_MEAN * self.weights / weights.sum()
        return own.sum(), own @ self.scenarios / own.sum(), float(others @ self.other_costs)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Keep the constraints on all of `cells` and at `scenarios`, and minimise the objective.

    The objective is `share` or, without one, the worst case over the cells.
    """

    cells: tuple[Cell, ...] = ()
    scenarios: Floats | None = None
    share: TableRisk | None = None
    start: Floats | None = None  # a plan that may be feasible: the result is then no worse
    guide: Floats | None = None  # a plan to search around, if the effort has a seed
    margins: Floats | None = None  # `worst_margins` of all the form's rows, if they are known

    @classmethod
    def on(
        cls, risk: Risk, scenarios: Floats, weights: Floats, start: Floats | None = None
    ) -> Subproblem:
        """Serve these scenarios, and no others."""
        return cls((), scenarios, TableRisk(risk, scenarios, weights), start)
