"""The program that finds the best plan for a `Subproblem`, or for several around a first stage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.geometry.polytope import Polytope, box_maxima, worst_of
from jaxalp.plans.robust import Dualised, add_plan, add_rows_at, dualise
from jaxalp.plans.subproblem import Subproblem, tangent
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.highs import LP
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Builder, Program, Solution
from jaxalp.solvers.work import VALUES_PER_UNIT

RADII = (1e2, 1e6, 1e10)
"""Boxes that stand in for infinity while a program is unbounded, so that it yields a point."""

MOST_INTEGER_ROUNDS = 12
"""Integer solves spent on a sampled objective's tangents, once a feasible plan is known."""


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
        # For a solve that is cut short: the cheapest feasible point met, and the best bound proven.
        self._incumbent, self._bound = Solution("limit"), -np.inf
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
        """If the clock runs out, the best plans met so far; without any, it raises `OutOfTime`."""
        try:
            found = self._solve(effort)
        except OutOfTime:
            if self._incumbent.x is None:
                raise
            return self._cut_short()
        is_cut_short = found.status == "limit" and not self.clock.remaining
        return self._cut_short() if is_cut_short and self._incumbent.value < found.value else found

    def _cut_short(self) -> Solution:
        best = self.solution = self._incumbent
        return Solution("limit", best.point[self.y], best.value, min(self._bound, best.value))

    def _solve(self, effort: Effort) -> Solution:
        if (solution := self._minimise(effort)).status != "unbounded":
            return solution
        centre = np.clip(0.0 if self._start is None else self._start[0], self.form.lb, self.form.ub)
        # Far points may break rows that are still missing, and those may bound the program.
        for radius in RADII:
            with self._within(centre - radius, centre + radius):
                self.relaxation(effort.gap)
        if (solution := self._minimise(effort)).status != "unbounded":
            return solution
        for radius in RADII:
            with self._within(centre - radius, centre + radius):
                solution = self._minimise(effort)
            if solution.x is not None:
                return replace(solution, status="unbounded", bound=-np.inf)
        return Solution("limit")

    def _minimise(self, effort: Effort) -> Solution:
        best, bound, start = Solution("limit"), -np.inf, self._start
        rounds, guide = 0, self._hint([one.guide for one in self.subproblems])
        while rounds < MOST_INTEGER_ROUNDS:
            is_exact = not (effort.only_guides or self.form.integer.any())
            relaxed = self.relaxation(0.0 if is_exact else effort.gap)
            if relaxed.status == "unbounded":
                return Solution("unbounded")
            begin, around = (None if v is None else self.padded(v) for v in (start, guide))
            found = milp.solve(self.program, effort, self.clock, begin, relaxed, around)
            bound = max(bound, found.bound - self.form.offset)
            self._bound = max(self._bound, bound)
            if found.x is None:
                if best.x is None:
                    return Solution(found.status, bound=bound)
                break
            with self.clock.finishing():
                feasible, value, added = self._examine(found.x, effort.gap)
            if feasible and value < best.value:
                plan = found.x[self.y]
                best, start, self.solution = Solution(found.status, plan, value), plan, found
            rounds += best.x is not None
            if not added or (best.x is not None and not self.clock.remaining):
                break
        closed = best.value <= bound + 2 * self._tolerance(best.value, effort.gap)
        return replace(best, status="optimal" if closed else "limit", bound=min(bound, best.value))

    def relaxation(self, gap: float) -> Solution:
        """The LP, proven, with all the rows that it needs."""
        while True:
            found = self._proven()
            if found.x is None or not self._examine(found.x, gap / 10)[2]:
                return found

    def _proven(self) -> Solution:
        """The LP with the rows that it has so far."""
        found = self.lp.prove()
        self._bound = max(self._bound, found.bound - self.form.offset)
        return found

    def _examine(self, x: Floats, gap: float | None = None) -> tuple[bool, float, bool]:
        """`_separate` a point that keeps the program's rows, and remember it if it is the best.

        Give a `gap` if x minimises the program, so that only the cuts that it needs are added.
        """
        integers = x[self.program.integer[: len(x)]]
        feasible, value, added = self._separate(x[self.y], None if gap is None else x, gap or 0.0)
        if feasible and value < self._incumbent.value and (integers == integers.round()).all():
            self._incumbent = Solution("limit", x, value)
        return feasible, value, added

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

    @contextmanager
    def _within(self, lb: Floats, ub: Floats) -> Iterator[None]:
        """Hold the plans in this box. A bound that is proven in it does not count outside."""
        whole, bound = self.program, self._bound
        low, high = (np.clip(side, whole.lb[self.y], whole.ub[self.y]) for side in (lb, ub))
        columns, where = np.unique(self.y, return_index=True)
        self.lp.set_bounds(columns, low.flat[where], high.flat[where])
        try:
            yield
        finally:
            self._bound = bound
        self.lp.set_bounds(columns, whole.lb[columns], whole.ub[columns])

    def _hint(self, plans: list[Floats | None]) -> Floats | None:
        """Plans from elsewhere, moved within the bounds, which may pin the first stage."""
        given = [plan for plan in plans if plan is not None]
        return np.clip(given, self.form.lb, self.form.ub) if len(given) == len(plans) else None

    def padded(self, plans: Floats) -> Floats:
        """A point of the program with these plans, and 0 elsewhere."""
        x = np.zeros(len(self.program.cost))
        x[self.y] = plans
        return x
