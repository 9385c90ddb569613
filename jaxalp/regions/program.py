"""The program that finds the best plan for a `Subproblem`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.form import Form
from jaxalp.regions.polytope import Polytope, box_maxima
from jaxalp.regions.robust import Dualised, add_plan, add_rows_at, dualise
from jaxalp.regions.subproblem import Subproblem
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Builder, Program, Solution
from jaxalp.solvers.work import VALUES_PER_UNIT

RADII = (1e2, 1e6, 1e10)
"""Boxes that stand in for infinity while a program is unbounded, so that it yields a point."""

MOST_INTEGER_ROUNDS = 12
"""Integer solves spent on a sampled objective's tangents, once a feasible plan is known."""

BATCH = 4_000_000
"""Most values of rows × scenarios held at once."""


class Block:
    """One plan's variables and robust rows inside a program, which may hold other blocks too.

    Rows with uncertain coefficients are dualised, once for each cell. A row whose right-hand side
    alone is uncertain stays one row, tightened by the margin that its worst scenario takes.
    The column `z` is at least the worst objective; unless `worst_case`, the caller bounds it.
    """

    def __init__(
        self,
        builder: Builder,
        form: Form,
        subproblem: Subproblem,
        clock: Clock,
        worst_case: bool = True,
    ) -> None:
        self.y = add_plan(builder, form)
        self.z = int(builder.columns(1, lb=-np.inf, cost=1.0)[0])
        held = np.arange(0 if worst_case else 1, len(form.rows))
        products = form.rows.has_products[held]
        self.coupled, self.plain = held[products], held[~products]
        self.dualised: list[Dualised] = []
        if len(self.coupled):
            rows = form.rows.take(self.coupled)
            for cell in subproblem.cells:
                self.dualised.append(dualise(builder, rows, self.y, form.uncertainty, cell))
                builder.terms(self.dualised[-1].rows[self.coupled == 0], self.z, -1.0)
        rows = form.rows.take(self.plain)
        if subproblem.margins is None:
            margins = worst_margins(form, rows, subproblem, clock)
        else:
            margins = subproblem.margins[self.plain]
        self.tightened = add_rows_at(builder, rows, self.y, np.zeros(form.dimension), margins)
        builder.terms(self.tightened[self.plain == 0], self.z, -1.0)


def worst_margins(form: Form, rows: BiAffine, subproblem: Subproblem, clock: Clock) -> Floats:
    """The largest value that each row's uncertain right-hand side takes under the subproblem."""
    if not rows.is_uncertain.any():
        return np.zeros(len(rows))
    slopes, _ = rows.at_plan(np.zeros(form.size))
    margins, most = np.full(len(rows), -np.inf), box_maxima(form.uncertainty, slopes)
    for cell in subproblem.cells:
        open_rows = np.flatnonzero(margins < most)
        found = Polytope(form.uncertainty, cell, clock).maxima(slopes[open_rows])
        margins[open_rows] = np.maximum(margins[open_rows], found)
    if subproblem.scenarios is not None:
        margins = np.maximum(margins, worst_of(slopes, subproblem.scenarios)[0])
    return margins


def worst_of(slopes: sp.csr_array, scenarios: Floats) -> tuple[Floats, Ints]:
    """For each row of slopes · ξ, its maximum over the scenarios, and which one attains it."""
    count = slopes.shape[0]
    best, where, step = np.full(count, -np.inf), np.zeros(count, int), BATCH // max(count, 1) + 1
    for first in range(0, len(scenarios), step):
        values = slopes @ scenarios[first : first + step].T
        top = values.max(1)
        where = np.where(top > best, first + values.argmax(1), where)
        best = np.maximum(best, top)
    return best, where


def best_plan(form: Form, job: tuple[Subproblem, Effort], clock: Clock) -> Solution:
    """The best plan, as `x`, and its value without the form's offset.

    Rows for single scenarios are added as plans come to break them. An `unbounded` solution still
    has a feasible plan.
    """
    subproblem, effort = job
    return _Solver(form, subproblem, clock).solve(effort)


class _Solver:
    def __init__(self, form: Form, subproblem: Subproblem, clock: Clock) -> None:
        self.form, self.subproblem, self.clock = form, subproblem, clock
        builder = Builder()
        self.block = Block(builder, form, subproblem, clock, worst_case=subproblem.share is None)
        sampled = self.block.coupled if subproblem.scenarios is not None else np.zeros(0, int)
        self.lazy = form.rows.take(sampled[sampled > 0])
        self.lp = LP(replace(builder.build(), offset=form.offset), clock)
        self.seen: set[tuple[int, int]] = set()
        guess = (
            np.clip(np.ones(form.size), form.lb, form.ub)
            if subproblem.start is None
            else subproblem.start
        )
        self._separate(guess, -np.inf, slack=np.inf)

    @property
    def program(self) -> Program:
        return self.lp.program

    def solve(self, effort: Effort) -> Solution:
        solution, whole = self._minimise(effort), self.program
        if solution.status != "unbounded":
            return solution
        centre = np.clip(
            0.0 if self.subproblem.start is None else self.subproblem.start,
            self.form.lb,
            self.form.ub,
        )
        # Far points may break rows that are still missing, and those may bound the program.
        for radius in RADII:
            self._restrict(whole, centre - radius, centre + radius)
            self._relaxation(effort.gap)
        self._restrict(whole, -np.inf, np.inf)
        if (solution := self._minimise(effort)).status != "unbounded":
            return solution
        for radius in RADII:
            self._restrict(whole, centre - radius, centre + radius)
            if (solution := self._minimise(effort)).x is not None:
                return replace(solution, status="unbounded", bound=-np.inf)
        return Solution("limit")

    def _minimise(self, effort: Effort) -> Solution:
        best, bound, start = Solution("limit"), -np.inf, self.subproblem.start
        rounds = 0
        while rounds < MOST_INTEGER_ROUNDS:
            relaxed = self._relaxation(effort.gap if self.form.integer.any() else 0.0)
            if relaxed.status == "unbounded":
                return Solution("unbounded")
            hints = self._padded(start), relaxed, self._padded(self.subproblem.guide)
            found = milp.solve(self.program, effort, self.clock, *hints)
            bound = max(bound, found.bound - self.form.offset)
            if found.x is None:
                if best.x is None:
                    return Solution(found.status, bound=bound)
                break
            plan, level = found.x[self.block.y], found.x[self.block.z]
            feasible, value, added = self._separate(plan, level, effort.gap)
            if feasible and value < best.value:
                best, start = Solution(found.status, plan, value), plan
            rounds += best.x is not None
            if not added or (best.x is not None and not self.clock.remaining):
                break
        closed = best.value <= bound + 2 * self._tolerance(best.value, effort.gap)
        return replace(best, status="optimal" if closed else "limit", bound=min(bound, best.value))

    def _relaxation(self, gap: float) -> Solution:
        while True:
            found = self.lp.prove()
            if found.x is None:
                return found
            if not self._separate(found.x[self.block.y], found.x[self.block.z], gap / 10)[2]:
                return found

    def _separate(
        self, plan: Floats, level: float, gap: float = 0.0, slack: float = 0.0
    ) -> tuple[bool, float, bool]:
        """Add the rows that a plan breaks. Return its feasibility, value, and if any is new."""
        builder, y, value = Builder(), self.block.y, level
        builder.columns(len(self.program.cost))
        if len(self.lazy) and self.subproblem.scenarios is not None:
            self.clock.spend(len(self.lazy) * len(self.subproblem.scenarios) / VALUES_PER_UNIT)
            slopes, constants = self.lazy.at_plan(plan)
            worst, where = worst_of(slopes, self.subproblem.scenarios)
            for row in np.flatnonzero(worst + constants + slack > tolerances.SOLVER).tolist():
                if (row, where[row]) not in self.seen:
                    self.seen.add((row, where[row]))
                    add_rows_at(
                        builder, self.lazy.take([row]), y, self.subproblem.scenarios[where[row]]
                    )
        feasible = not builder.height
        if self.subproblem.share is not None:
            mass, scenario, rest = self.subproblem.share.tangent(self.form, plan)
            value = mass * self.form.objective(plan, scenario)[0] + rest
            if value > level + self._tolerance(value, gap):
                tangent = add_rows_at(builder, self.form.objective.times(mass), y, scenario, rest)
                builder.terms(tangent, self.block.z, -1.0)
        if builder.height:
            rows = builder.build()
            self.lp.add_rows(rows.matrix, rows.row_lb, rows.row_ub)
        return feasible, value, builder.height > 0

    def _tolerance(self, value: float, gap: float) -> float:
        size = milp.magnitude(value + self.form.offset, self.form.offset)
        return max(gap * size, 10 * tolerances.SOLVER * max(1.0, abs(value)))

    def _restrict(self, whole: Program, lb: Floats | float, ub: Floats | float) -> None:
        y = self.block.y
        self.lp.set_bounds(y, np.maximum(lb, whole.lb[y]), np.minimum(ub, whole.ub[y]))

    def _padded(self, plan: Floats | None) -> Floats | None:
        return None if plan is None else np.pad(plan, (0, len(self.program.cost) - len(plan)))
