"""Step 3: given a partition, find the plans."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints, rows_of
from jaxalp.errors import ModelError
from jaxalp.geometry.cases import real_cases
from jaxalp.geometry.polytope import pruned
from jaxalp.partition import Cell, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.recourse import Planned
from jaxalp.plans.subproblem import Subproblem, TableRisk, on_real_cases
from jaxalp.pricing.pricers import chosen_costs
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Expectation
from jaxalp.problem.task import Task
from jaxalp.search.state import Search
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution

MOST_SWEEPS = 3
"""Passes over the plans when a risk couples them; later passes gain next to nothing."""

MOST_STACKED_TERMS = 50_000
"""In a program for several plans. Its LP then takes about a second."""


def settle(
    search: Search,
    partition: Partition,
    assignment: Ints | None = None,
    starts: Floats | None = None,
    effort: Effort | None = None,
    margins: Floats | None = None,
) -> Candidate:
    """Solve each plan's program exactly, in parallel. Empty regions are dropped first.

    Regions with the same number in `assignment` share a plan; by default none do. Plan k is no
    worse than `starts[k]`, if that is feasible, and by default no worse than the static plan.
    A first stage is chosen for all plans together.
    `margins` are those of each region, if a layout has found them already.
    If the clock runs out once every region has a plan, the result has the best plans so far.
    """
    task = search.task
    assignment = np.arange(len(partition)) if assignment is None else assignment
    partition, kept = occupied(search, partition)
    is_unchanged = len(kept) == len(assignment)
    used, assignment = np.unique(assignment[kept], return_inverse=True)
    subproblems = subproblems_of(search, partition, assignment)
    is_plain = task.risk.robust and not (task.has_recourse or task.words)
    if margins is not None and is_unchanged and is_plain:
        subproblems = [
            replace(subproblem, margins=margins[assignment == k].max(0))
            for k, subproblem in enumerate(subproblems)
        ]
    given = None if starts is None else starts[used]
    if task.form.first.any() and len(subproblems) > 1:
        return _around_a_first_stage(search, partition, assignment, subproblems, given, effort)
    return _solved(search, partition, assignment, subproblems, given, effort)


def _solved(
    search: Search,
    partition: Partition,
    assignment: Ints,
    subproblems: list[Subproblem],
    starts: Floats | None,
    effort: Effort | None,
) -> Candidate:
    task = search.task
    if starts is None and search.static is not None:
        starts = search.static.plans.repeat(len(subproblems), axis=0)
    subproblems = subproblems if starts is None else _started(subproblems, starts)
    solutions = search.solve(subproblems, effort)
    for k, subproblem in enumerate(subproblems):
        if task.is_sampled and subproblem.share is None and solutions[k].status == "unbounded":
            # No row has these prices, so the objective does not count here: any plan will do.
            anywhere = search.aside(task=task.changed(form=task.form.costless()))
            (solutions[k],) = anywhere.solve([subproblem], effort)
    found = assembled(search, partition, assignment, solutions)
    if found.value == np.inf or task.risk.is_separable or len(found.plans) == 1:
        return found
    chosen = assignment[partition.route(task.points)]
    solutions = list(found.solutions)
    with suppress(OutOfTime):
        _coordinate(search, subproblems, solutions, chosen, effort)
    with suppress(OutOfTime):
        better = assembled(search, partition, assignment, solutions)
        return replace(better, gap=found.gap, solutions=found.solutions)
    return found


def _around_a_first_stage(
    search: Search,
    partition: Partition,
    assignment: Ints,
    subproblems: list[Subproblem],
    starts: Floats | None,
    effort: Effort | None,
) -> Candidate:
    """In turn: stack the plans' programs to choose the first stage, and solve each plan for it.

    The first stack relaxes the later integers. If a stack of all plans would be too large, it has
    those that fare worst.
    """
    form, count, most = search.form, len(subproblems), stack_height(search.form)
    best = Candidate(partition, assignment, np.zeros((count, form.size)), np.inf)

    def attempt(plans: Floats) -> Candidate:
        with search.pinning(plans[0]):
            found = _solved(search, partition, assignment, subproblems, plans, effort)
        return min(replace(found, bound=-np.inf), best, key=lambda one: one.value)

    if starts is None and count > most and search.static is not None:
        starts = search.static.plans.repeat(count, axis=0)
    best = best if starts is None else attempt(starts)
    brisk = replace(effort or Effort(), search="brisk")
    has_later_integers = (form.integer & ~form.first).any()
    stacked = Solution("limit")  # of a stack that has all plans and all integers
    with suppress(OutOfTime):
        for relaxed in (True, False) if has_later_integers else (True,):
            values = [solution.value for solution in best.solutions] or np.zeros(count)
            worst = np.sort(np.argsort(np.negative(values), kind="stable")[:most])
            stack = _started(subproblems, best.plans) if best.value < np.inf else subproblems
            found = search.solve_stacked([stack[k] for k in worst], brisk, relaxed)
            if found.x is None:
                break
            if count <= most and found.status == "unbounded" and best.value < np.inf:
                _refuse_unbounded(search.task, [replace(found, x=found.x[0])])
            if count <= most and not (relaxed and has_later_integers):
                stacked = found
            is_known = best.solutions and (found.x[0] == best.plans[0])[form.first].all()
            if not is_known or (not relaxed and search.improves(found.value, best.value)):
                best = attempt(found.x if count <= most else found.x[[0] * count])
    if stacked.value < best.value and not search.clock.remaining:  # its plans will do as they are
        with suppress(OutOfTime):
            best = assembled(search, partition, assignment, _unstacked(stacked, subproblems))
    if best.value == np.inf:
        search.clock.check()
    return best


def _unstacked(stacked: Solution, subproblems: list[Subproblem]) -> list[Solution]:
    """A solution for each plan of a stack, with the stack's value and no bound."""
    rules = iter(stacked.rules if isinstance(stacked, Planned) else ())
    return [
        Planned("limit", plan, stacked.value, rules=tuple(islice(rules, len(subproblem.regions))))
        for plan, subproblem in zip(stacked.point, subproblems, strict=True)
    ]


def stack_height(form: Form) -> int:
    """How many plans fit in one program."""
    return max(MOST_STACKED_TERMS // (len(form.rows.coef) + form.matrix.nnz + form.size), 2)


def _started(subproblems: list[Subproblem], plans: Floats) -> list[Subproblem]:
    return [replace(one, start=plan) for one, plan in zip(subproblems, plans, strict=True)]


def assembled(
    search: Search, partition: Partition, assignment: Ints, solutions: Sequence[Solution]
) -> Candidate:
    """The candidate whose plans are these solutions."""
    task = search.task
    plans = np.array([np.zeros(task.form.size) if s.x is None else s.x for s in solutions])
    found = Candidate(partition, assignment, plans, np.inf, solutions=tuple(solutions))
    if any(solution.x is None for solution in solutions):
        is_proven = any(solution.status == "infeasible" for solution in solutions)
        return replace(found, bound=np.inf if is_proven else -np.inf)
    _refuse_unbounded(task, solutions)
    value = max(solution.value for solution in solutions)
    is_priced = task.has_recourse and len(solutions) == 1  # its solve has priced the whole table
    if task.is_sampled and not is_priced:
        chosen = assignment[partition.route(task.points)]
        with search.clock.finishing():
            costs = chosen_costs(task, plans, chosen, search.clock)
        value = task.risk.value(costs, task.weights)
    gaps = [task.gap(s.value, s.bound, plans) for s in solutions if s.status != "unbounded"]
    bound = solutions[0].bound if len(solutions) == 1 else -np.inf
    if task.has_recourse and task.risk.robust:
        rules = [iter(one.rules) for one in solutions if isinstance(one, Planned)]
        found = replace(found, rules=tuple(next(rules[k]) for k in assignment))
    return replace(found, value=value, gap=max([0.0, *gaps]), bound=bound)


def occupied(search: Search, partition: Partition) -> tuple[Partition, Ints]:
    """The partition without regions that hold no scenario, and the old numbers of the rest."""
    task, clock = search.task, search.clock
    kept = np.unique(partition.route(task.points))

    def has_a_case(cell: Cell) -> bool:
        return bool(real_cases(task, cell, clock).parts)

    if task.risk.robust:  # a scenario on the edge of Ξ may have a region that is only that
        return pruned(partition, task.form.uncertainty, clock, set(kept.tolist()), has_a_case)
    return partition.without(set(range(len(partition))) - set(kept.tolist())), kept


def subproblems_of(search: Search, partition: Partition, assignment: Ints) -> list[Subproblem]:
    """Each plan's subproblem. A plan with no sampled scenario is judged by its worst case."""
    task = search.task
    chosen, subproblems = assignment[partition.route(task.points)], []
    for k in range(assignment.max() + 1):
        cells = [partition.cells[region] for region in np.flatnonzero(assignment == k)]
        share = _share(task, own) if (own := chosen == k).any() else None
        if task.risk.robust:
            subproblems.append(replace(on_real_cases(task, cells, search.clock), share=share))
        elif not task.has_uncertain_constraints and share is not None:
            subproblems.append(Subproblem((), share.scenarios, share))
        else:  # a scenario on a boundary must suit the plans on both sides
            inside = np.any([own, *(cell.holds(task.points) for cell in cells)], axis=0)
            is_own = share is not None and task.has_recourse and (inside == own).all()
            table = share.scenarios if share and is_own else rows_of(task.points, inside)
            subproblems.append(Subproblem((), table, share))
    return subproblems


def _share(task: Task, own: Bools) -> TableRisk:
    """A plan's cost is affine, so under a mean the mean scenario stands for all its rows."""
    if isinstance(task.risk, Expectation) and not task.has_recourse:
        weights = task.weights * own
        mean = weights @ task.points / weights.sum()
        return TableRisk(task.risk, mean[None], weights.sum(keepdims=True))
    return TableRisk(task.risk, rows_of(task.points, own), task.weights[own])


def _coordinate(
    search: Search,
    subproblems: list[Subproblem],
    solutions: list[Solution],
    chosen: Ints,
    effort: Effort | None,
) -> None:
    """Improve each solution in place for the whole risk, with the others' costs held fixed."""
    task, plans = search.task, np.array([solution.point for solution in solutions])
    costs = chosen_costs(task, plans, chosen, search.clock)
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
        for k, solution in zip(jobs, search.solve(list(jobs.values()), effort), strict=True):
            if solution.x is not None:
                own = np.where(chosen == k, 0, -1)
                trial = np.where(
                    own, costs, chosen_costs(task, solution.x[None], own, search.clock)
                )
                if (found := task.risk.value(trial, task.weights)) < value:
                    plans[k], solutions[k], costs, value = solution.x, solution, trial, found
        if value > before - task.tolerance(before, (effort or Effort()).gap):
            break


def _refuse_unbounded(task: Task, solutions: Sequence[Solution]) -> None:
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
