"""Given a partition, find its plans: the paper's Step 3."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.recourse import Planned
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.form import Form
from jaxalp.search.context import Context
from jaxalp.search.regions import (
    Regions,
    assembled,
    occupied,
    refuse_unbounded,
    solved_apart,
)
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.milp import Effort
from jaxalp.solvers.program import Solution

MOST_STACKED_TERMS = 50_000
"""The most terms in a program for several plans. Its LP then takes about a second."""


def settle(
    context: Context,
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
    task = context.task
    assignment = np.arange(len(partition)) if assignment is None else assignment
    partition, kept = occupied(context, partition)
    is_unchanged = len(kept) == len(assignment)
    used, assignment = np.unique(assignment[kept], return_inverse=True)
    regions = Regions.of(context, partition, assignment)
    if margins is not None and is_unchanged and task.risk.robust and not task.words:
        regions.subproblems[:] = [
            replace(subproblem, margins=margins[assignment == k].max(0))
            for k, subproblem in enumerate(regions.subproblems)
        ]
    regions = regions if starts is None else regions.started(starts[used])
    if task.form.first.any() and len(used) > 1:
        return _around_a_first_stage(context, regions, effort)
    return solved_apart(context, regions, effort)


def _around_a_first_stage(context: Context, regions: Regions, effort: Effort | None) -> Candidate:
    """In turn: stack the plans' programs to choose the first stage, and solve each plan for it.

    The first stack relaxes the later integers. If a stack of all plans would be too large, it has
    those that fare worst.
    """
    partition, assignment, subproblems = regions
    form, count, most = context.form, len(subproblems), stack_height(context.form)
    best = Candidate(partition, assignment, np.zeros((count, form.size)), np.inf)

    def attempt(plans: Floats) -> Candidate:
        found = solved_apart(context.pinned(plans[0]), regions.started(plans), effort)
        return min(replace(found, bound=-np.inf), best, key=lambda one: one.value)

    if subproblems[0].start is not None:
        best = attempt(np.array([one.start for one in subproblems]))
    elif count > most and context.static is not None:
        best = attempt(context.static.plans.repeat(count, axis=0))
    brisk = replace(effort or Effort(), search="brisk")
    has_later_integers = (form.integer & ~form.first).any()
    stacked = Solution("limit")  # the solution of a stack that has all plans and all integers
    with suppress(OutOfTime):
        for relaxed in (True, False) if has_later_integers else (True,):
            values = [solution.value for solution in best.solutions] or np.zeros(count)
            worst = np.sort(np.argsort(np.negative(values), kind="stable")[:most])
            stack = (regions.started(best.plans) if best.value < np.inf else regions).subproblems
            found = context.solve_stacked([stack[k] for k in worst], brisk, relaxed)
            if found.x is None:
                break
            if count <= most and found.status == "unbounded" and best.value < np.inf:
                refuse_unbounded(context.task, [replace(found, x=found.x[0])])
            if count <= most and not (relaxed and has_later_integers):
                stacked = found
            is_known = best.solutions and (found.x[0] == best.plans[0])[form.first].all()
            if not is_known or (not relaxed and context.improves(found.value, best.value)):
                best = attempt(found.x if count <= most else found.x[[0] * count])
    if stacked.value < best.value and not context.clock.remaining:  # its plans will do as they are
        with suppress(OutOfTime):
            best = assembled(context, partition, assignment, _unstacked(stacked, subproblems))
    if best.value == np.inf:
        context.clock.check()
    return replace(best, is_stacked=stacked.status == "optimal")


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
