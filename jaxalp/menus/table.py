"""What each plan met so far costs in each scenario met so far."""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.geometry.polytope import row_norms
from jaxalp.pricing.pricers import Pricer
from jaxalp.pricing.resident import Resident
from jaxalp.solvers.work import VALUES_PER_UNIT


class Table:
    """`costs` is plans × scenarios, and infinite where a plan is infeasible."""

    def __init__(self, pricer: Pricer, scenarios: Floats) -> None:
        self.form, self.resident, self._pricer = pricer.form, Resident(scenarios), pricer
        self.plans, self.costs = np.zeros((0, self.form.size)), np.zeros((0, len(scenarios)))
        self._numbers: dict[bytes, int] = {}

    @property
    def scenarios(self) -> Floats:
        return self.resident.points

    def add_plans(self, plans: Floats) -> Ints:
        """Their numbers; a plan that is already there is not added again."""
        keys = [(plan.round(9) + 0.0).tobytes() for plan in plans]
        numbers = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in keys], int)
        distinct, first = np.unique(numbers, return_index=True)
        new = plans[first[distinct >= len(self.plans)]]
        if len(new):
            self.plans = np.vstack([self.plans, new])
            self.costs = np.vstack([self.costs, self._costs(new, self.resident)])
        return numbers

    def add_scenarios(self, scenarios: Floats) -> Ints:
        self.resident = Resident(np.vstack([self.scenarios, scenarios]))
        self.costs = np.hstack([self.costs, self._costs(self.plans, Resident(scenarios))])
        return np.arange(len(self.scenarios) - len(scenarios), len(self.scenarios))

    def serves(self, level: float) -> Bools:
        """Where a plan is feasible and costs at most `level`."""
        return (self.costs <= level) & (self.costs < np.inf)

    def excess(self, plan: int, scenarios: Ints, level: float) -> Floats:
        """How far each scenario lies from those that the plan serves at this level."""
        rows = self.form.rows.at_plans(self.plans[[plan]])[0]
        rows[0, -1] -= level
        values = self.scenarios[scenarios] @ rows[:, :-1].T + rows[:, -1]
        return (values / row_norms(rows[:, :-1])).max(1)

    def _costs(self, plans: Floats, scenarios: Resident) -> Floats:
        self._pricer.clock.spend(self.costs.size / 4 / VALUES_PER_UNIT)  # for copying the table
        return self._pricer.table(plans, scenarios)
