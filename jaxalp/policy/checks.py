"""One plan against its constraints: on a cell, by LP, and on the rows of a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import VerificationError
from jaxalp.policy.contents import Rules
from jaxalp.problem.bounding import UnitBox
from jaxalp.problem.extent import largest_terms
from jaxalp.problem.task import Task
from jaxalp.recourse.responses import Completion, row_values
from jaxalp.regions.polytope import Polytope, box_maxima, dense_row
from jaxalp.regions.program import worst_of
from jaxalp.solvers.clock import Clock

IDLE = 1e-2
"""A row whose terms are all near zero counts as this share of its typical coefficient."""


@dataclass(frozen=True, eq=False)
class RegionReport:
    """What one region's plan does at its worst, in the user's units."""

    region: int
    plan: int
    worst_value: float
    worst_scenario: Floats
    slack: Floats  # for each constraint, its least slack on the region


def checks_of(
    task: Task, plans: Floats, assignment: Ints, rules: Rules | None, clock: Clock
) -> Callable[[int], _PlanCheck]:
    """The check of each region."""
    problem, units = task.problem, task.units
    if not problem.recourse.any():
        checks = [_PlanCheck(task, plan, k, clock) for k, plan in enumerate(plans)]
        return lambda region: checks[assignment[region]]
    if task.risk.robust and (rules is None or len(rules) != len(assignment)):
        fail("a region has no rule for the recourse")
    box = UnitBox(task.form.uncertainty, units.origin, units.width)
    completion = Completion(problem, box, task.risk.scenarios, clock) if task.is_sampled else None

    def check(region: int) -> _PlanCheck:
        k, rule = int(assignment[region]), None if rules is None else rules[region]
        return _RecourseCheck(task, plans[k], k, clock, rule, completion)

    return check


def reach_of(task: Task) -> Floats:
    """The greatest size of each entry of (ξ, 1)."""
    return np.append(abs(task.units.origin) + task.units.extent, 1.0)


class _PlanCheck:
    """One plan's rows as functions of the scenario, and how far each may be exceeded.

    Row 0 is the objective. Then come the constraints, and the equalities once more, negated.
    """

    def __init__(self, task: Task, plan: Floats, number: int, clock: Clock) -> None:
        clock.check()
        self.task, self.number = task, number
        self._measure(*task.problem.one_sided.at_plan(plan), abs(plan))

    def _measure(self, slopes: sp.csr_array, constants: Floats, sizes: Floats) -> None:
        """Take the rows to check. `sizes` are those of the decisions."""
        task, number, problem, units = self.task, self.number, self.task.problem, self.task.units
        self.slopes, self.constants = slopes, constants
        self.at_origin = self.slopes @ units.origin + self.constants
        extent = units.width * task.form.uncertainty.ub[: task.form.dimension]  # 0 if fixed
        self.unit_slopes = sp.csr_array(self.slopes @ sp.diags_array(extent))
        # A row's size is taken in the user's coordinates and in the unit box, whichever is less,
        # so that no choice of units can loosen the guarantee.
        size = np.minimum(
            np.maximum(largest_terms(self.slopes, np.ones(len(extent))), abs(self.constants)),
            np.maximum(largest_terms(self.slopes, extent), abs(self.at_origin)),
        )[1 : 1 + len(problem.constraints)]
        terms = problem.constraints.absolute()(sizes, abs(units.origin) + extent)
        floor = np.minimum(np.clip(terms, IDLE * units.typical, units.typical), 1.0)
        self.allowed = (
            tolerances.FEASIBILITY * np.maximum(size, floor) + tolerances.RESOLUTION * terms
        )
        if not np.isfinite(self.allowed).all():
            fail(f"the constraints overflow under plan {number}")

    def on_cell(self, region: int, polytope: Polytope, exact: bool) -> RegionReport | None:
        top, worst = polytope.ceiling(dense_row(self.unit_slopes, 0))
        if top == -np.inf:
            return None
        peaks = box_maxima(polytope.uncertainty, self.unit_slopes)
        peaks[0] = min(peaks[0], top)
        doubtful = ((peaks + self.at_origin > 0) | exact) & (np.diff(self.unit_slopes.indptr) > 0)
        for row in 1 + np.flatnonzero(doubtful[1:]):
            peaks[row] = min(peaks[row], polytope.ceiling(dense_row(self.unit_slopes, row))[0])
        if peaks.min() == -np.inf:
            return None
        return self._report(region, self.task.units.scenarios_out(worst), peaks + self.at_origin)

    def on_scenarios(self, region: int, scenarios: Floats) -> tuple[RegionReport | None, Floats]:
        """The report, unless the region was checked as a whole; and each scenario's cost."""
        costs = scenarios @ dense_row(self.slopes, 0) + self.constants[0]
        if not len(scenarios) or self.task.risk.robust:
            return None, costs
        peaks, where = worst_of(self.slopes, scenarios)
        return self._report(region, scenarios[where[0]], peaks + self.constants), costs

    def _report(self, region: int, worst: Floats, peaks: Floats) -> RegionReport:
        problem = self.task.problem
        excess, reverse = np.split(peaks[1:], [len(problem.constraints)])
        excess[problem.equality] = np.maximum(excess[problem.equality], reverse)
        if len(broken := np.flatnonzero(~(excess <= self.allowed))):
            name, by = problem.constraint_names[broken[0]], excess[broken[0]]
            fail(f"in region {region}, plan {self.number} breaks {name} by {by:.3g}")
        value = float(problem.sense * peaks[0]) + 0.0
        return RegionReport(region, self.number, value, worst, 0 - excess)


class _RecourseCheck(_PlanCheck):
    """A cell is checked under its rule, and each of a table's rows under its own recourse."""

    def __init__(
        self,
        task: Task,
        plan: Floats,
        number: int,
        clock: Clock,
        rule: sp.csr_array | None,
        completion: Completion | None,
    ) -> None:
        self._plan = np.where(task.problem.recourse, 0.0, plan)
        super().__init__(task, self._plan, number, clock)
        self._rule, self._completion, self._bare = rule, completion, (self.slopes, self.constants)

    def on_cell(self, region: int, polytope: Polytope, exact: bool) -> RegionReport | None:
        problem, units, rule = self.task.problem, self.task.units, self._rule
        assert rule is not None
        if not np.isfinite(rule.data).all() or not problem.recourse[rule.nonzero()[0]].all():
            fail(f"the rule of region {region} is not finite, or moves more than the recourse")
        effect = problem.one_sided.at_scenario(np.zeros(len(units.origin)))[0] @ rule
        slopes, constants = self._bare[0] + effect[:, :-1], effect[:, [-1]].toarray()[:, 0]
        sizes = abs(rule) @ reach_of(self.task)
        self._measure(
            sp.csr_array(slopes),
            self._bare[1] + constants,
            abs(self._plan) + sizes,
        )
        if (report := super().on_cell(region, polytope, exact)) is None:
            return None
        self._require_bounds(region, polytope, rule, sizes)
        if not self.task.is_sampled:
            return report
        scenario = report.worst_scenario  # the prices of the recourse may be uncertain
        value = problem.objective(self._plan + rule @ np.append(scenario, 1.0), scenario)[0]
        return replace(report, worst_value=problem.sense * float(value))

    def on_scenarios(self, region: int, scenarios: Floats) -> tuple[RegionReport | None, Floats]:
        problem, costs = self.task.problem, np.zeros(len(scenarios))
        assert self._completion is not None
        peaks, sizes = np.full(len(problem.one_sided), -np.inf), abs(self._plan).astype(float)
        for part, recourse in self._completion.batches(self._plan, scenarios):
            if (lost := np.isnan(recourse).any(1)).any():
                if self._rule is None:
                    where = problem.describe(scenarios[part][lost.argmax()])
                    fail(f"plan {self.number} has no recourse in the scenario {where}")
                lifted = np.column_stack([scenarios[part][lost], np.ones(lost.sum())])
                recourse[lost] = (lifted @ self._rule.T)[:, problem.recourse]  # on Ξ's very edge
            values = row_values(problem, self._plan, recourse, scenarios[part])
            costs[part], peaks = values[:, 0], np.maximum(peaks, values.max(0))
            sizes[problem.recourse] = np.maximum(sizes[problem.recourse], abs(recourse).max(0))
        if not len(scenarios):
            return None, costs
        self._measure(*self._bare, sizes)
        return self._report(region, scenarios[costs.argmax()], peaks), costs

    def _require_bounds(
        self, region: int, polytope: Polytope, rule: sp.csr_array, sizes: Floats
    ) -> None:
        """A bound is kept like a constraint whose typical term is the decision's unit."""
        problem, units, d = self.task.problem, self.task.units, self.task.form.dimension
        extent = units.width * self.task.form.uncertainty.ub[:d]
        slopes = sp.csr_array(rule[:, :-1] @ sp.diags_array(extent))
        at_origin = rule @ np.append(units.origin, 1.0)
        allowed = (
            tolerances.FEASIBILITY * np.minimum(units.decision, 1.0) + tolerances.RESOLUTION * sizes
        )
        for sign, limits in ((1.0, problem.ub), (-1.0, problem.lb)):
            signed, room = sp.csr_array(sign * slopes), sign * (limits - at_origin) + allowed
            for j in np.flatnonzero(
                problem.recourse & (box_maxima(polytope.uncertainty, signed) > room)
            ):
                if (excess := polytope.ceiling(dense_row(signed, j))[0] - room[j]) > 0:
                    name = problem.decision_names[j]
                    fail(f"in region {region}, the rule breaks a bound of {name} by {excess:.3g}")


def fail(reason: str) -> NoReturn:
    raise VerificationError(f"The policy does not keep its promise: {reason}.")
