"""The program that finds the best plan for a `Subproblem`, or for several around a first stage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.regions.polytope import Polytope, box_maxima
from jaxalp.regions.robust import Dualised, add_plan, add_rows_at, dualise
from jaxalp.regions.subproblem import Subproblem, tangent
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
    A block may share some columns, as in `add_plan`, and `z` with an earlier one.
    """

    def __init__(
        self,
        builder: Builder,
        form: Form,
        subproblem: Subproblem,
        clock: Clock,
        worst_case: bool = True,
        shared: Ints | None = None,
        z: int | None = None,
    ) -> None:
        self.y = add_plan(builder, form, shared)
        self.z = int(builder.columns(1, lb=-np.inf, cost=1.0)[0]) if z is None else z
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
    best, where, step = (
        np.full(count, -np.inf),
        np.zeros(count, int),
        BATCH // max(*slopes.shape, 1) + 1,
    )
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
    found = Stack(form, [subproblem], clock).solve(effort)
    return found if found.x is None else replace(found, x=found.x[0])


class Stack:
    """One program for several plans that share the first stage; its `x` has one plan a row.

    It minimises the worst of their objectives or, if they share a table, the risk on that.
    """

    def __init__(self, form: Form, subproblems: Sequence[Subproblem], clock: Clock) -> None:
        self.form, self.subproblems, self.clock = form, subproblems, clock
        shares = {k: one.share for k, one in enumerate(subproblems) if one.share is not None}
        # A worst case is bounded plan by plan, which takes fewer rounds.
        is_worst = all(isinstance(share.risk, WorstCase) for share in shares.values())
        self._risks = [{k: share} for k, share in shares.items()] if is_worst else [shares]
        self._seen: set[tuple[int, int, int]] = set()
        self.y, self.z = self._build(builder := Builder())
        self.lp = LP(replace(builder.build(), offset=form.offset), clock)
        self.solution = Solution("limit")  # the best so far, with all of the program's columns
        self._start = self._hint([one.start for one in subproblems])
        guess = np.clip(np.ones(self.y.shape), form.lb, form.ub)
        self._separate(guess if self._start is None else self._start, None)

    def _build(self, builder: Builder) -> tuple[Ints, int]:
        """Add the rows that are known in advance. Return the plans' and the objective's columns."""
        form, (first, *others), worst_case = self.form, self.subproblems, not self._risks
        lead = Block(builder, form, first, self.clock, worst_case)
        shared = np.where(form.first, lead.y, -1), lead.z
        rest = [Block(builder, form, one, self.clock, worst_case, *shared) for one in others]
        self._lazy = form.rows.take(lead.coupled[lead.coupled > 0])
        return np.array([block.y for block in (lead, *rest)]), lead.z

    @property
    def program(self) -> Program:
        return self.lp.program

    def solve(self, effort: Effort) -> Solution:
        solution, whole = self._minimise(effort), self.program
        if solution.status != "unbounded":
            return solution
        centre = np.clip(0.0 if self._start is None else self._start[0], self.form.lb, self.form.ub)
        # Far points may break rows that are still missing, and those may bound the program.
        for radius in RADII:
            self._restrict(whole, centre - radius, centre + radius)
            self.relaxation(effort.gap)
        self._restrict(whole, -np.inf, np.inf)
        if (solution := self._minimise(effort)).status != "unbounded":
            return solution
        for radius in RADII:
            self._restrict(whole, centre - radius, centre + radius)
            if (solution := self._minimise(effort)).x is not None:
                return replace(solution, status="unbounded", bound=-np.inf)
        return Solution("limit")

    def _minimise(self, effort: Effort) -> Solution:
        best, bound, start = Solution("limit"), -np.inf, self._start
        rounds, guide = 0, self._hint([one.guide for one in self.subproblems])
        while rounds < MOST_INTEGER_ROUNDS:
            relaxed = self.relaxation(effort.gap if self.form.integer.any() else 0.0)
            if relaxed.status == "unbounded":
                return Solution("unbounded")
            begin, around = (None if v is None else self.padded(v) for v in (start, guide))
            found = milp.solve(self.program, effort, self.clock, begin, relaxed, around)
            bound = max(bound, found.bound - self.form.offset)
            if found.x is None:
                if best.x is None:
                    return Solution(found.status, bound=bound)
                break
            feasible, value, added = self._separate(plan := found.x[self.y], found.x, effort.gap)
            if feasible and value < best.value:
                best, start, self.solution = Solution(found.status, plan, value), plan, found
            rounds += best.x is not None
            if not added or (best.x is not None and not self.clock.remaining):
                break
        closed = best.value <= bound + 2 * self._tolerance(best.value, effort.gap)
        return replace(best, status="optimal" if closed else "limit", bound=min(bound, best.value))

    def relaxation(self, gap: float) -> Solution:
        """The LP, proven, with all the rows that it needs."""
        while True:
            found = self.lp.prove()
            if found.x is None:
                return found
            if not self._separate(found.x[self.y], found.x, gap / 10)[2]:
                return found

    def _separate(
        self, plans: Floats, x: Floats | None, gap: float = 0.0
    ) -> tuple[bool, float, bool]:
        """Add the rows that plans break. Return their feasibility and value, and if any is new.

        `x` is the solution that they are part of. Without one, they only guess at useful rows.
        """
        builder, width = Builder(), len(self.program.cost)
        builder.columns(width)
        feasible, values = self._add_broken(builder, plans, x, gap)
        if builder.height:
            added = builder.build()
            if builder.width > width:
                self.lp.add_columns(added.lb[width:], added.ub[width:])
            self.lp.add_rows(added.matrix, added.row_lb, added.row_ub)
        return feasible, max(values or [np.inf if x is None else x[self.z]]), builder.height > 0

    def _add_broken(
        self, builder: Builder, plans: Floats, x: Floats | None, gap: float
    ) -> tuple[bool, list[float]]:
        """Return whether the plans are feasible, and the value of each of their risks."""
        for k, subproblem in enumerate(self.subproblems):
            if len(self._lazy) and subproblem.scenarios is not None:
                slack = np.inf if x is None else 0.0
                self._add_worst_rows(builder, k, subproblem.scenarios, plans[k], slack)
        feasible, values = not builder.height, []
        for shares in self._risks:
            own = list(shares)
            slopes, constant = tangent(self.form, list(shares.values()), plans[own])
            values.append(value := float(np.vdot(slopes, plans[own])) + constant)
            if x is None or value > x[self.z] + self._tolerance(value, gap):
                row = builder.rows(1, ub=-constant)
                builder.terms(row, np.append(self.y[own], self.z), np.append(slopes, -1.0))
        return feasible, values

    def _add_worst_rows(
        self, builder: Builder, k: int, scenarios: Floats, plan: Floats, slack: float
    ) -> None:
        """For each constraint that plan k breaks, the row of the scenario that breaks it most."""
        self.clock.spend(len(self._lazy) * len(scenarios) / VALUES_PER_UNIT)
        slopes, constants = self._lazy.at_plan(plan)
        worst, where = worst_of(slopes, scenarios)
        for row in np.flatnonzero(worst + constants + slack > tolerances.SOLVER).tolist():
            if (k, row, where[row]) not in self._seen:
                self._seen.add((k, row, where[row]))
                add_rows_at(builder, self._lazy.take([row]), self.y[k], scenarios[where[row]])

    def _tolerance(self, value: float, gap: float) -> float:
        size = milp.magnitude(value + self.form.offset, self.form.offset)
        return max(gap * size, 10 * tolerances.SOLVER * max(1.0, abs(value)))

    def _restrict(self, whole: Program, lb: Floats | float, ub: Floats | float) -> None:
        low, high = np.maximum(lb, whole.lb[self.y]), np.minimum(ub, whole.ub[self.y])
        columns, where = np.unique(self.y, return_index=True)
        self.lp.set_bounds(columns, low.flat[where], high.flat[where])

    def _hint(self, plans: list[Floats | None]) -> Floats | None:
        """Plans from elsewhere, moved within the bounds, which may pin the first stage."""
        given = [plan for plan in plans if plan is not None]
        return np.clip(given, self.form.lb, self.form.ub) if len(given) == len(plans) else None

    def padded(self, plans: Floats) -> Floats:
        """A point of the program with these plans, and 0 elsewhere."""
        x = np.zeros(len(self.program.cost))
        x[self.y] = plans
        return x
