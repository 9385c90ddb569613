"""One plan against its constraints: on a cell, by LP, and on the rows of a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError, VerificationError
from jaxalp.geometry.polytope import Polytope, box_maxima, dense_row, worst_of
from jaxalp.policy.contents import Rules
from jaxalp.pricing.completion import Completion
from jaxalp.pricing.tolerance import Tolerance, under_rule
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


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
    problem = task.problem
    if not problem.recourse.any():
        checks = [_PlanCheck(task, plan, k, clock) for k, plan in enumerate(plans)]
        return lambda region: checks[assignment[region]]
    if task.risk.robust and (rules is None or len(rules) != len(assignment)):
        fail("a region has no rule for the recourse")
    completion = (
        Completion(problem, clock, Tolerance(problem, task.units)) if task.is_sampled else None
    )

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
        self._measure(plan)

    def _measure(self, plan: Floats, rule: sp.csr_array | None = None) -> None:
        """Take the rows to check, with any recourse following the rule."""
        task, problem, units = self.task, self.task.problem, self.task.units
        self.slopes, self.constants = under_rule(problem.one_sided, plan, rule)
        self.at_origin = self.slopes @ units.origin + self.constants
        extent = units.width * task.form.uncertainty.ub[: task.form.dimension]  # 0 if fixed
        self.unit_slopes = sp.csr_array(self.slopes @ sp.diags_array(extent))
        self.allowed = Tolerance(problem, replace(units, extent=extent)).on_box(plan, rule)
        if not np.isfinite(self.allowed).all():
            fail(f"the constraints overflow under plan {self.number}")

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
        self._require_kept(region, excess, ~(excess <= self.allowed))
        value = float(problem.sense * peaks[0]) + 0.0
        return RegionReport(region, self.number, value, worst, 0 - excess)

    def _require_kept(self, region: int, excess: Floats, broken: Bools) -> None:
        if broken.any():
            name, by = self.task.problem.constraint_names[broken.argmax()], excess[broken.argmax()]
            fail(f"in region {region}, plan {self.number} breaks {name} by {by:.3g}")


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
        self._rule, self._completion = rule, completion

    def on_cell(self, region: int, polytope: Polytope, exact: bool) -> RegionReport | None:
        problem, rule = self.task.problem, self._rule
        assert rule is not None
        if not np.isfinite(rule.data).all() or not problem.recourse[rule.nonzero()[0]].all():
            fail(f"the rule of region {region} is not finite, or moves more than the recourse")
        self._measure(self._plan, rule)
        if (report := super().on_cell(region, polytope, exact)) is None:
            return None
        self._require_bounds(region, polytope, rule)
        if not self.task.is_sampled:
            return report
        scenario = report.worst_scenario  # the prices of the recourse may be uncertain
        value = problem.objective(self._plan + rule @ np.append(scenario, 1.0), scenario)[0]
        return replace(report, worst_value=problem.sense * float(value))

    def on_scenarios(self, region: int, scenarios: Floats) -> tuple[RegionReport | None, Floats]:
        problem, costs = self.task.problem, np.zeros(len(scenarios))
        assert self._completion is not None
        slack = np.full(len(problem.constraints), np.inf)
        for part, found in self._completion.batches(self._plan, scenarios):
            own, recourse = scenarios[part], found.recourse
            if found.unbounded.any():
                where = problem.describe(own[found.unbounded.argmax()])
                raise ModelError(
                    f"The objective is unbounded: in the scenario {where}, the recourse improves "
                    "it without limit. Give the recourse a bound, or correct that row's prices."
                )
            lost = np.isnan(recourse[:, 0])
            if self._rule is not None and lost.any():  # on Ξ's very edge, an LP may just fail
                recourse[lost] = self._completion.by_rule(self._plan, own[lost], self._rule)
            if (lost := np.isnan(recourse[:, 0])).any():
                where = problem.describe(own[lost.argmax()])
                fail(f"plan {self.number} has no recourse in the scenario {where}")
            costs[part] = self._completion.costs(self._plan, own, recourse)
            if self._rule is None:
                slack = np.minimum(slack, self._least_slack(region, own, recourse))
        if not len(scenarios) or self._rule is not None:
            return None, costs
        value = float(problem.sense * costs.max()) + 0.0
        return RegionReport(region, self.number, value, scenarios[costs.argmax()], slack), costs

    def _least_slack(self, region: int, scenarios: Floats, recourse: Floats) -> Floats:
        """Of each constraint. Each scenario must keep it to the tolerance of its own terms."""
        assert self._completion is not None
        tolerance = self._completion.tolerance
        excess = tolerance.excess(self._plan, scenarios, recourse)
        broken = ~(excess <= tolerance.at(self._plan, scenarios, recourse))
        self._require_kept(region, np.where(broken, excess, 0.0).max(0), broken.sum(0) > 0)
        return 0 - excess.max(0)

    def _require_bounds(self, region: int, polytope: Polytope, rule: sp.csr_array) -> None:
        """A bound is kept like a constraint whose typical term is the decision's unit."""
        problem, units, d = self.task.problem, self.task.units, self.task.form.dimension
        extent = units.width * self.task.form.uncertainty.ub[:d]
        slopes = sp.csr_array(rule[:, :-1] @ sp.diags_array(extent))
        at_origin, sizes = rule @ np.append(units.origin, 1.0), abs(rule) @ reach_of(self.task)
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
