"""Check a policy's promises from its plans and regions alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxalp.arrays import Floats, Ints, rows_of
from jaxalp.geometry.cases import real_cases
from jaxalp.geometry.polytope import Polytope
from jaxalp.partition import Cell, Partition
from jaxalp.policy.checks import RegionReport, checks_of, fail, reach_of
from jaxalp.policy.contents import Rules
from jaxalp.policy.sheet import Table, as_html, as_text, number
from jaxalp.problem.problem import Problem
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock

MOST_SHOWN = 8
"""Of regions, constraints and a scenario's values in the print-out, so that it fits a screen."""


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
    rules: Rules | None = None,
) -> Verification:
    """Raise `VerificationError` on a broken promise. All arguments are in the user's units.

    The regions cover Ξ because they are the leaves of a `Partition`. Without `exact_slack`, a row
    that holds on all of Ξ's bounding box reports its slack there, which saves an LP.
    """
    _require_finite_scores(partition, task)
    _require_valid(task.problem, plans)
    if (used := partition.theta[:, :-1].any(0) & ~task.problem.seen).any():
        fail(f"its rule uses {task.problem.uncertain_names[used.argmax()]}, which is not seen")
    table, sense = task.risk.scenarios, task.problem.sense
    routed = partition.route(table) if task.is_sampled else np.zeros(0, np.int64)
    checks = checks_of(task, plans, assignment, rules, clock)
    reports, costs = [], np.zeros(len(routed))
    for region, cell in enumerate(_selected_cells(partition, task)):
        clock.check()
        check, report = checks(region), None
        if task.risk.robust:
            cells = real_cases(task, cell, clock).parts
            parts = (Polytope(task.enclosed, part, clock) for part in cells)
            report = _worst([check.on_cell(region, part, exact_slack) for part in parts], sense)
        if task.is_sampled:
            own = routed == region
            served = own if task.risk.robust else own | cell.holds(task.points)
            on_table, prices = check.on_scenarios(region, rows_of(table, served))
            report, costs[own] = report if task.risk.robust else on_table, prices[own[served]]
        reports += [report] if report else []
    if not reports:
        fail("no region holds a scenario")
    if task.is_sampled:
        value = sense * task.risk.value(costs, task.weights) + 0.0
    else:
        value = sense * max(sense * report.worst_value for report in reports)
    if not np.isfinite(value):
        fail("its objective overflows")
    least = np.min([report.slack for report in reports], axis=0)
    slack = dict(zip(task.problem.constraint_names, least.tolist(), strict=True))
    return Verification(value, tuple(reports), slack)


def _worst(reports: list[RegionReport | None], sense: int) -> RegionReport | None:
    """One report for all parts of a region. An empty part has none."""
    if not (found := [report for report in reports if report is not None]):
        return None
    worst = max(found, key=lambda report: sense * report.worst_value)
    return replace(worst, slack=np.min([report.slack for report in found], axis=0))


def require_at_most(plans: Floats, most: int | None) -> None:
    """Raise `VerificationError` if there are more plans than were promised."""
    if most is not None and len(plans) > most:
        fail(f"it has {len(plans)} plans, where at most K = {most} were asked for")


def _require_valid(problem: Problem, plans: Floats) -> None:
    for k, plan in enumerate(plans):
        within = np.isfinite(plan) & (problem.lb <= plan) & (plan <= problem.ub)
        if not (within | problem.recourse).all():
            fail(f"plan {k} is outside the decisions' bounds")
        if (plan != plan.round())[problem.integer].any():
            fail(f"plan {k} gives an integer decision a fractional value")
        if not np.isnan(plan[problem.recourse]).all():
            fail(f"plan {k} gives the recourse a value")
        if (differs := (plan != plans[0]) & problem.first).any():
            name = problem.decision_names[differs.argmax()]
            fail(f"plans 0 and {k} differ in the first-stage decision {name}")


def _require_finite_scores(partition: Partition, task: Task) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(2 * abs(partition.theta) @ reach_of(task)).all():
            fail("the partition holds a number that is not finite, or its scores overflow")


def _selected_cells(partition: Partition, task: Task) -> Iterator[Cell]:
    """For each region, a cell in the unit box that holds all scenarios that `route` sends there.

    Two scores are compared after each is rounded. Where they share large terms that cancel, the
    comparison is coarser than the scenario's own last digits, and the cell is widened by that.
    """
    units, reach = task.units, reach_of(task)
    scores = np.vstack([partition.theta, np.zeros(len(reach))])
    errors = np.finfo(float).eps * (abs(scores) @ reach) + np.finfo(float).smallest_subnormal
    counts = np.count_nonzero(scores, axis=1)
    for region in range(len(partition)):
        own, rival = partition.pairs(region).T
        planes = scores[own] - scores[rival]
        inherent = np.finfo(float).eps * (abs(planes) @ reach)
        blur = np.maximum(errors[own] + errors[rival] - 2 * inherent, 0.0)
        blur *= np.maximum(counts[own], counts[rival])
        A, b = planes[:, :-1] * units.extent, blur - planes[:, -1] - planes[:, :-1] @ units.origin
        # Each row is scaled to at most 1 in every entry, so that its length cannot overflow.
        size = np.maximum(abs(A).max(1, initial=0.0), abs(b))
        yield Cell(A[size > 0] / size[size > 0, None], b[size > 0] / size[size > 0])
