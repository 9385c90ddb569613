"""The bound that every method starts from, and the steps that follow every method."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.menus.swaps import Swaps
from jaxalp.parameters import GROUNDWORK
from jaxalp.search import bounds, guide
from jaxalp.search.context import Context, Guide
from jaxalp.search.findings import Bound
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK


def current(context: Context, incumbent: Incumbent) -> Context:
    """The context in the incumbent's units, and with its static plan."""
    return replace(context, task=incumbent.task, static=incumbent.static)


def bounded(context: Context, incumbent: Incumbent) -> Context:
    """Find a first bound, so that a search knows when to stop; and any first stage's guide."""
    context, before, found = current(context, incumbent), context.work, None
    with context.step(GROUNDWORK.time_share):
        for finding in first_bounds(context):
            if isinstance(finding, Guide):
                found = finding
            else:
                incumbent.take(finding)
            if incumbent.meets_bound:
                break
    # On a table the guide's work follows the table's length, and says little about the problem.
    is_telling = found is not None and not context.task.is_sampled
    difficulty = context.difficulty + is_telling * (context.work - before)
    return replace(context, floor=incumbent.bound, guide=found, difficulty=difficulty)


def first_bounds(context: Context) -> Iterator[Bound | Guide]:
    """Bounds that take little time. Raises `Infeasible` on the way, if no policy can exist."""
    task, form, static = context.task, context.form, context.static
    is_convex = not (form.integer.any() or len(form.constraints) or task.is_sampled or task.cases)
    is_cautious = static is not None and static.bound == -np.inf and bool(task.cases)
    if static is not None and (is_convex or not task.can_adapt) and not is_cautious:
        # One plan is as good as any number; by the minimax theorem, if there is uncertainty.
        yield Bound(static.bound, is_final=True)
    elif task.is_sampled:
        # Without a policy, it is worth looking further for a row that no plan serves.
        work = GROUNDWORK.ascent if static is not None else GROUNDWORK.thorough / 4
        floors, is_final = bounds.row_floors(context, work)
        yield Bound(task.risk.value(floors, task.weights), is_final)
        if form.first.any():
            yield from guide.on_table(context, floors)
    elif task.cases:
        yield from bounds.in_hard_cases(context)
    elif form.first.any():
        yield from guide.over_the_set(context)
    else:  # `tighten_bound` looks harder
        yield from bounds.in_hard_scenarios(context, static, GROUNDWORK.ascent / 4)


def check_bounded(context: Context, incumbent: Incumbent) -> None:
    """A menu may owe its value to far plans. Solving its regions shows if there is no limit."""
    if context.journal.met_unbounded and (best := incumbent.best) is not None:
        with context.step():
            settle(context, best.partition, best.assignment, best.plans, QUICK)


def tighten_bound(context: Context, incumbent: Incumbent) -> None:
    """Raise the bound with what the search has found."""
    best, form, limit = incumbent.best, context.form, context.work + GROUNDWORK.thorough / 4
    task = context.task
    # The bound lets every value be seen. If a table has others, no work will make it tight.
    is_final = incumbent.bound_is_final or (task.is_sampled and not task.problem.seen.all())
    if incumbent.meets_bound or (is_final and best is not None):
        return
    if task.is_sampled:  # without a policy, this is a last look for a row that no plan serves
        with context.step():
            floors, is_final = bounds.row_floors(context, GROUNDWORK.thorough / (4 if best else 1))
            incumbent.take(Bound(task.risk.value(floors, task.weights), is_final))
    if task.is_sampled or best is None:
        return
    with context.step():
        findings: Iterator[object] = bounds.in_hard_scenarios(context, best, GROUNDWORK.ascent)
        if not (len(form.constraints) or form.first.any()):
            swaps = Swaps(form, context.K, context.rng, context.clock, context.improves)
            findings = bounds.by_columns(context, swaps, best.plans, incumbent.bound)
        for finding in findings:
            if isinstance(finding, Bound):
                incumbent.take(finding)
            if incumbent.meets_bound or context.work > limit:
                break
