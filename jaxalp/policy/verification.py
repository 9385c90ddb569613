"""Check a policy's promises from its plans and regions alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import VerificationError
from jaxalp.partition import Partition
from jaxalp.policy.sheet import Table, as_html, as_text, number
from jaxalp.problem.task import Task
from jaxalp.regions.polytope import Polytope, box_maxima, dense_row
from jaxalp.regions.program import worst_of
from jaxalp.solvers.clock import Clock

IDLE = 1e-2
"""A row whose terms are all near zero counts as this share of its typical coefficient."""

ROUNDING = 1e-15
"""No check can be finer than this share of the terms that a row sums."""

MOST_SHOWN = 8
"""Of regions, constraints and a scenario's values in the print-out, so that it fits a screen."""


@dataclass(frozen=True, eq=False)
class RegionReport:
    """What one region's plan does at its worst, in the user's units."""

    region: int
    plan: int
    worst_value: float
    worst_scenario: Floats
    slack: Floats  # for each constraint, its least slack on the region


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """The evidence that a policy keeps its promises. Regions that hold no scenario are left out."""

    value: float
    regions: tuple[RegionReport, ...]
    slack: dict[str, float]  # each constraint's least slack over all regions, by name

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[Table]:
        rows = [["region", "plan", "worst value", "in the scenario"]]
        for report in self.regions[:MOST_SHOWN]:
            values = [*map(number, report.worst_scenario[:MOST_SHOWN]), "..."]
            scenario = ", ".join(values[: len(report.worst_scenario)])
            rows.append(
                [str(report.region), str(report.plan), number(report.worst_value), scenario]
            )
        hidden = len(self.regions) - MOST_SHOWN
        title = f"Verified: every plan is feasible on its regions; the value is {self.value:.8g}."
        tightest = sorted(self.slack.items(), key=lambda item: item[1])[:MOST_SHOWN]
        slacks = [(name, number(slack, 3)) for name, slack in tightest]
        tables = [Table(title, rows, ">>><", [f"... and {hidden} more regions"] * (hidden > 0))]
        return tables + [Table("Least slack of the tightest constraints", slacks)] * bool(slacks)


def examine(
    task: Task,
    partition: Partition,
    plans: Floats,
    assignment: Ints,
    clock: Clock,
    exact_slack: bool = False,
) -> Verification:
    """Raise `VerificationError` on a broken promise. All arguments are in the user's units.

    The regions cover Ξ because they are the leaves of a `Partition`. Without `exact_slack`, a row
    that holds on all of Ξ's bounding box reports its slack there, which saves an LP.
    """
    if not np.isfinite(partition.theta).all():
        _fail("the partition holds a number that is not finite")
    checks = [_PlanCheck(task, plan, k) for k, plan in enumerate(plans)]
    reports = []
    for region, cell in enumerate(partition.scaled(task.units).cells):
        clock.check()
        check = checks[assignment[region]]
        if task.risk.robust:
            report = check.on_cell(
                region, Polytope(task.form.uncertainty, cell, clock), exact_slack
            )
        else:
            report = check.on_scenarios(region, task.points[cell.holds(task.points)])
        reports += [report] if report else []
    if not reports:
        _fail("no region holds a scenario")
    sense = task.problem.sense
    if task.is_sampled:
        chosen, costs = assignment[partition.route(task.risk.scenarios)], np.zeros(len(task.points))
        for k, check in enumerate(checks):
            costs[chosen == k] = task.points[chosen == k] @ check.gradient + check.constants[0]
        value = task.value_out(task.risk.value(costs, task.weights))
    else:
        value = sense * max(sense * report.worst_value for report in reports)
    least = np.min([report.slack for report in reports], axis=0)
    slack = dict(zip(task.problem.constraint_names, least.tolist(), strict=True))
    return Verification(value, tuple(reports), slack)


class _PlanCheck:
    """One plan's rows as functions of the scenario, and how far each may be exceeded."""

    def __init__(self, task: Task, plan: Floats, number: int) -> None:
        self.task, self.number = task, number
        problem, units = task.problem, task.units
        if not (np.isfinite(plan) & (problem.lb <= plan) & (plan <= problem.ub)).all():
            _fail(f"plan {number} is outside the decisions' bounds")
        if (plan != plan.round())[problem.integer].any():
            _fail(f"plan {number} gives an integer decision a fractional value")
        self.slopes, self.constants = task.form.rows.at_plan(plan / units.decision)
        self.gradient = dense_row(self.slopes, 0)
        slopes, constants = problem.constraints.at_plan(plan)
        self.at_origin = slopes @ units.origin + constants
        # A row's size is taken in the user's coordinates and in the unit box, whichever is less,
        # so that no choice of units can loosen the guarantee.
        extent = units.width * task.form.uncertainty.ub[: task.form.dimension]  # 0 if fixed
        size = np.minimum(
            np.maximum(_largest(slopes, 1.0), abs(constants)),
            np.maximum(_largest(slopes, extent), abs(self.at_origin)),
        )
        terms = problem.constraints.absolute()(abs(plan), abs(units.origin) + extent)
        floor = np.minimum(np.clip(terms, IDLE * units.constraint, units.constraint), 1.0)
        self.allowed = tolerances.FEASIBILITY * np.maximum(size, floor) + ROUNDING * terms

    def on_cell(self, region: int, polytope: Polytope, exact: bool) -> RegionReport | None:
        worst = polytope.farthest(self.gradient)
        if worst.value == -np.inf:
            return None
        peaks = box_maxima(polytope.uncertainty, self.slopes)
        doubtful = 1 + np.flatnonzero((peaks + self.constants > 0)[1:] | exact)
        peaks[doubtful] = polytope.maxima(self.slopes[doubtful])
        if np.isinf(peaks).any():
            _fail(f"region {region} is too thin to check")
        return self._report(region, worst.scenario, peaks)

    def on_scenarios(self, region: int, points: Floats) -> RegionReport | None:
        if not len(points):
            return None
        peaks, where = worst_of(self.slopes, points)
        return self._report(region, points[where[0]], peaks)

    def _report(self, region: int, worst: Floats, peaks: Floats) -> RegionReport:
        task, source = self.task, self.task.units.source
        excess = np.where(task.problem.equality, abs(self.at_origin), self.at_origin)
        excess[source] = -np.inf
        np.maximum.at(excess, source, (peaks + self.constants)[1:] * task.units.constraint[source])
        if len(broken := np.flatnonzero(~(excess <= self.allowed))):
            name, by = task.problem.constraint_names[broken[0]], excess[broken[0]]
            _fail(f"in region {region}, plan {self.number} breaks {name} by {by:.3g}")
        value = task.value_out(self.gradient @ worst + self.constants[0])
        return RegionReport(region, self.number, value, task.units.scenarios_out(worst), 0 - excess)


def _largest(slopes: sp.csr_array, width: Floats | float) -> Floats:
    entries, largest = slopes.tocoo(), np.zeros(slopes.shape[0])
    widths = np.broadcast_to(width, slopes.shape[1])
    np.maximum.at(largest, entries.row, abs(entries.data) * widths[entries.col])
    return largest


def _fail(reason: str) -> NoReturn:
    raise VerificationError(f"The policy does not keep its promise: {reason}.")
