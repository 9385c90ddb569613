"""How the searches price plans in scenarios: directly, or through the recourse."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, rows_of, sparse, sums
from jaxalp.parameters import LEARNING
from jaxalp.pricing import direct
from jaxalp.pricing.resident import Resident
from jaxalp.pricing.responses import Responses
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock


class Pricer(ABC):
    """For one form. It counts its work on the clock, and belongs to one thread."""

    relative_cost = 1
    """How many times slower this is than direct pricing. Searches sample that much less."""

    def __init__(self, form: Form, clock: Clock) -> None:
        self.form, self.clock = form, clock

    @property
    def affordable_rows(self) -> int:
        """Of a longer table, this many rows guide a search."""
        return LEARNING.rows

    @abstractmethod
    def table(self, plans: Floats, scenarios: Resident) -> Floats:
        """Plans × scenarios: the cost, or inf where the plan is infeasible."""

    @abstractmethod
    def violations(self, plans: Floats, scenarios: Floats) -> Floats:
        """Plans × scenarios: how far the plan is from feasible; 0 where it is feasible."""

    @abstractmethod
    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        """The plan's cost in scenarios that it is meant to serve."""

    @abstractmethod
    def objection(self, plan: Floats, scenario: Floats, level: float) -> Floats:
        """For a scenario in which the plan is infeasible, or costs more than `level`: a plane that
        is positive there, and in no scenario that the plan serves at that level."""

    def cost(self, plan: Floats, scenario: Floats) -> float:
        """One entry of `table`."""
        return float(self.table(plan[None], Resident(scenario[None]))[0, 0])

    def chosen(self, plans: Floats, scenarios: Floats, chosen: Ints) -> Floats:
        """The cost of each scenario under the plan that is chosen for it."""
        costs = np.zeros(len(chosen))
        for k in np.unique(chosen):
            costs[chosen == k] = self.costs(plans[k], rows_of(scenarios, chosen == k))
        return costs

    def relevance(self, plan: Floats, scenarios: Floats) -> Floats:
        """About what a unit of each uncertain value is worth: the size of its coefficients."""
        rows = self.form.rows
        terms = rows.uncertain != ONE
        return np.sqrt(sums(rows.uncertain[terms], rows.coef[terms] ** 2, self.form.dimension))


class DirectPricer(Pricer):
    """Without recourse, a plan's cost and constraints are affine in the scenario."""

    def table(self, plans: Floats, scenarios: Resident) -> Floats:
        return direct.cost_table(self.form, plans, scenarios, self.clock)

    def violations(self, plans: Floats, scenarios: Floats) -> Floats:
        return direct.violations(self.form, plans, scenarios)

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        return self.form.costs(plan, scenarios)

    def objection(self, plan: Floats, scenario: Floats, level: float) -> Floats:
        slopes, constants = self.form.rows.at_plan(plan)
        constants[0] -= level
        row = int((slopes @ scenario + constants).argmax())
        return np.append(slopes[[row]].toarray(), constants[row])


class RecoursePricer(Pricer):
    """With recourse, each scenario is an LP. The bases that it meets serve all later calls."""

    relative_cost = 8

    @property
    def affordable_rows(self) -> int:
        return LEARNING.dear_rows if self._responses.needs_many_lps else LEARNING.rows

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.form, self.clock)

    def table(self, plans: Floats, scenarios: Resident) -> Floats:
        costs = [self.costs(plan, scenarios.points) for plan in plans]
        return np.reshape(costs, (len(plans), len(scenarios.points)))

    def violations(self, plans: Floats, scenarios: Floats) -> Floats:
        each = (self._responses.batches(plan, scenarios) for plan in plans)
        return np.array([np.hstack([one.excess for _, one in batches]) for batches in each])

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        return self._responses.costs(plan, scenarios)

    def objection(self, plan: Floats, scenario: Floats, level: float) -> Floats:
        """Benders' cut, as a function of the scenario."""
        responses = self._responses
        found = responses.to(plan, scenario[None])
        weights, excess = found.multipliers[0], float(found.costs[0]) - level
        if found.excess[0] > 0:  # only the ray of the worst block, or the worst row outside them
            row, blocks, excess = found.worst[0], responses.row_blocks, found.excess[0]
            weights = weights * (
                blocks == blocks[row] if blocks[row] >= 0 else np.arange(len(blocks)) == row
            )
        slopes = weights @ responses.second.rows.at_plan(np.where(self.form.recourse, 0.0, plan))[0]
        return np.append(slopes, excess - slopes @ scenario)

    def relevance(self, plan: Floats, scenarios: Floats) -> Floats:
        """The mean size of the slope of the plan's cost, read off the recourse's duals."""
        rows, found = self._responses.second.rows, self._responses.to(plan, scenarios)
        y = np.tile(np.append(plan, 1.0), (len(scenarios), 1))
        y[:, np.flatnonzero(self.form.recourse)] = found.values
        terms = np.flatnonzero(rows.uncertain != ONE)
        slopes = found.multipliers[:, rows.row[terms]] * y[:, rows.decision[terms]]
        entries = np.arange(len(terms)), rows.uncertain[terms]
        worth = abs(slopes @ sparse(rows.coef[terms], *entries, (len(terms), rows.shape[2]))).mean(
            0
        )
        return worth if worth.max() > tolerances.SOLVER else super().relevance(plan, scenarios)
