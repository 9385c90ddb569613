"""Wait and see: the best plan for one known scenario."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.geometry.polytope import dense_row
from jaxalp.plans.program import best_plan
from jaxalp.plans.robust import add_plan, add_rows_at
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Builder, Program, Solution


class Replies:
    """Solves the deterministic problem for one scenario after another, each from the last basis.

    Its programs have the certain constraints first, then the uncertain ones.
    """

    def __init__(self, form: Form, clock: Clock) -> None:
        self.form, self._clock = form, clock
        self._program = self.program(np.zeros(form.dimension))
        self._lp = LP(self._program, clock)
        self.hardest: Floats | None = None  # of the scenarios that took an integer search
        self._height = -np.inf

    def program(self, scenario: Floats) -> Program:
        builder = Builder()
        add_rows_at(builder, self.form.constraints, add_plan(builder, self.form), scenario)
        return replace(builder.build(), **self._objective(scenario))

    def relaxed(self, scenario: Floats) -> Solution:
        """The LP relaxation, proven. Its value and bound include the form's offset."""
        if len(self.form.constraints):
            self._program = self.program(scenario)
            self._lp.load(self._program)
            return self._lp.prove()
        return self.relaxed_for(**self._objective(scenario))

    def relaxed_for(self, cost: Floats, offset: float = 0.0) -> Solution:
        """The LP relaxation with this objective, and the last scenario's constraints."""
        self._program = replace(self._program, cost=cost, offset=offset)
        self._lp.set_cost(cost, offset)
        return self._lp.prove()

    def best(self, scenario: Floats, effort: Effort) -> Solution:
        relaxed = self.relaxed(scenario)
        if relaxed.status == "unbounded":
            subproblem = Subproblem.on(WorstCase(), scenario[None], np.ones(1))
            return best_plan(self.form, (subproblem, effort), self._clock)
        found = self._integral(relaxed, effort)
        if relaxed.x is not None and not self.is_integral(relaxed.x) and found.value > self._height:
            self.hardest, self._height = scenario, found.value
        offset = self.form.offset
        return Solution(found.status, found.x, found.value - offset, found.bound - offset)

    def cheapest(self, cost: Floats, effort: Effort) -> Floats | None:
        """The plan that minimises cost · y, where no constraint is uncertain."""
        return self._integral(self.relaxed_for(cost), effort).x

    def is_integral(self, plan: Floats) -> bool:
        return milp.is_integral(self._program, plan)

    def _integral(self, relaxed: Solution, effort: Effort) -> Solution:
        if relaxed.x is None or not self.is_integral(relaxed.x):
            return milp.solve(self._program, effort, self._clock, relaxed=relaxed)
        return replace(relaxed, x=np.where(self.form.integer, relaxed.x.round(), relaxed.x))

    def _objective(self, scenario: Floats) -> dict:
        costs, constants = self.form.objective.at_scenario(scenario)
        return {"cost": dense_row(costs, 0), "offset": constants[0] + self.form.offset}
