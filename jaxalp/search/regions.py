"""The regions of a partition as subproblems, and their solutions as a candidate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints, rows_of
from jaxalp.errors import ModelError
from jaxalp.geometry.cases import real_cases
from jaxalp.geometry.polytope import pruned
from jaxalp.partition import Cell, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.recourse import Planned
from jaxalp.plans.subproblem import Subproblem, on_real_cases
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution

MOST_SWEEPS = 3
"""Passes over the plans when a risk couples them; later passes gain next to nothing."""


class Regions(NamedTuple):
    """Region k is served by the plan that solves `subproblems[assignment[k]]`."""

    partition: Partition
    assignment: Ints
    subproblems: list[Subproblem]

    @classmethod
    def of(cls, context: Context, partition: Partition, assignment: Ints) -> Regions:
        return cls(partition, assignment, subproblems_of(context, partition, assignment))

    def started(self, plans: Floats) -> Regions:
        """The same regions, whose solutions will be no worse than these plans."""
        pairs = zip(self.subproblems, plans, strict=True)
        return self._replace(subproblems=[replace(one, start=plan) for one, plan in pairs])


def solved_apart(context: Context, regions: Regions, effort: Effort | None) -> Candidate:
    """Find each plan by a program of its own. Any first stage must be pinned, or serve one plan."""
    task = context.task
    if regions.subproblems[0].start is None and context.static is not None:
        regions = regions.started(context.static.plans.repeat(len(regions.subproblems), axis=0))
    partition, assignment, subproblems = regions
    solutions = context.solve(subproblems, effort)
    for k, subproblem in enumerate(subproblems):
        if task.is_sampled and subproblem.share is None and solutions[k].status == "unbounded":
            # No row has these prices, so the objective does not count here: any plan will do.
            anywhere = replace(context, task=task.changed(form=task.form.costless()))
            (solutions[k],) = anywhere.solve([subproblem], effort)
    found = assembled(context, partition, assignment, solutions)
    if found.value == np.inf or task.risk.is_separable or len(found.plans) == 1:
        return found
    chosen = assignment[partition.route(task.points)]
    solutions = list(found.solutions)
    with suppress(OutOfTime):
        _coordinate(context, subproblems, solutions, chosen, effort)
    with suppress(OutOfTime):
        better = assembled(context, partition, assignment, solutions)
        return replace(better, gap=found.gap, solutions=found.solutions)
    return found


def assembled(
    context: Context, partition: Partition, assignment: Ints, solutions: Sequence[Solution]
) -> Candidate:
    """The candidate whose plans are these solutions."""
    task = context.task
    plans = np.array([np.zeros(task.form.size) if s.x is None else s.x for s in solutions])
    found = Candidate(partition, assignment, plans, np.inf, solutions=tuple(solutions))
    if any(solution.x is None for solution in solutions):
        is_proven = any(solution.status == "infeasible" for solution in solutions)
        return replace(found, bound=np.inf if is_proven else -np.inf)
    refuse_unbounded(task, solutions)
    value = max(solution.value for solution in solutions)
    if task.is_sampled and len(solutions) > 1:  # a single plan's solve has priced the whole table
        chosen = assignment[partition.route(task.points)]
        with context.clock.finishing():
            costs = context.pricer.chosen(plans, task.points, chosen)
        value = task.risk.value(costs, task.weights)
    gaps = [task.gap(s.value, s.bound, plans) for s in solutions if s.status != "unbounded"]
    bound = solutions[0].bound if len(solutions) == 1 else -np.inf
    if rules := [iter(one.rules) for one in solutions if isinstance(one, Planned) and one.rules]:
        found = replace(found, rules=tuple(next(rules[k]) for k in assignment))
    return replace(found, value=value, gap=max([0.0, *gaps]), bound=bound)


def occupied(context: Context, partition: Partition) -> tuple[Partition, Ints]:
    """The partition without regions that hold no scenario, and the old numbers of the rest."""
    task, clock = context.task, context.clock
    kept = np.unique(partition.route(task.points))

    def has_a_case(cell: Cell) -> bool:
        return bool(real_cases(task, cell, clock).parts)

    if task.risk.robust:  # a scenario on the edge of Ξ may have a region that is only that
        return pruned(partition, task.form.uncertainty, clock, set(kept.tolist()), has_a_case)
    return partition.without(set(range(len(partition))) - set(kept.tolist())), kept


def subproblems_of(context: Context, partition: Partition, assignment: Ints) -> list[Subproblem]:
    """Each plan's subproblem. A plan with no sampled scenario is judged by its worst case."""
    task = context.task
    chosen, subproblems = assignment[partition.route(task.points)], []
    for k in range(assignment.max() + 1):
        cells = [partition.cells[region] for region in np.flatnonzero(assignment == k)]
        share = context.planner.share(task, own) if (own := chosen == k).any() else None
        if task.risk.robust:
            subproblems.append(replace(on_real_cases(task, cells, context.clock), share=share))
        elif not task.has_uncertain_constraints and share is not None:
            subproblems.append(Subproblem((), share.scenarios, share))
        else:  # a scenario on a boundary must suit the plans on both sides
            inside = np.any([own, *(cell.holds(task.points) for cell in cells)], axis=0)
            is_own = share is not None and len(share.scenarios) == inside.sum()
            table = share.scenarios if share and is_own else rows_of(task.points, inside)
            subproblems.append(Subproblem((), table, share))
    return subproblems


def _coordinate(
    context: Context,
    subproblems: list[Subproblem],
    solutions: list[Solution],
    chosen: Ints,
    effort: Effort | None,
) -> None:
    """Improve each solution in place for the whole risk, with the others' costs held fixed."""
    task, plans = context.task, np.array([solution.point for solution in solutions])
    costs = context.pricer.chosen(plans, task.points, chosen)
    value = task.risk.value(costs, task.weights)
    for _ in range(MOST_SWEEPS):
        before, jobs = value, {}
        for k, subproblem in enumerate(subproblems):
            if subproblem.share is not None:
                rest = chosen != k
                share = replace(
                    subproblem.share, other_costs=costs[rest], other_weights=task.weights[rest]
                )
                jobs[k] = replace(subproblem, share=share, start=plans[k])
        for k, solution in zip(jobs, context.solve(list(jobs.values()), effort), strict=True):
            if solution.x is not None:
                own, trial = chosen == k, costs.copy()
                trial[own] = context.pricer.costs(solution.x, rows_of(task.points, own))
                if (found := task.risk.value(trial, task.weights)) < value:
                    plans[k], solutions[k], costs, value = solution.x, solution, trial, found
        if value > before - task.tolerance(before, (effort or Effort()).gap):
            break


def refuse_unbounded(task: Task, solutions: Sequence[Solution]) -> None:
    """Raise if the regions whose programs are unbounded drag the whole risk with them."""
    values = np.array([-np.inf if o.status == "unbounded" else 0.0 for o in solutions])
    if task.risk.value(values, np.full(len(values), 1 / len(values))) > -np.inf:
        return
    plan = next(o.x for o in solutions if o.status == "unbounded" and o.x is not None)
    raise ModelError(
        "The objective is unbounded: it improves without limit as "
        f"{task.problem.decision_names[abs(plan).argmax()]} grows in size. "
        "Give that decision a bound, add a missing constraint, or check minimize against maximize."
    )
