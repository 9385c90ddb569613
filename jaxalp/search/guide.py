"""Programs with one first stage for several scenarios: they bound all policies, and suggest one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.parameters import GROUNDWORK
from jaxalp.partition import Cell, Partition
from jaxalp.plans.replies import Replies
from jaxalp.plans.rows import best_plans_on_rows
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.risk import Expectation, Risk, WorstCase
from jaxalp.search import bounds
from jaxalp.search.context import Context, Guide
from jaxalp.search.diagnosis import described, refuse_first_stage, refuse_scenario
from jaxalp.search.findings import Bound
from jaxalp.search.settle import settle, stack_height
from jaxalp.solvers.milp import QUICK, THOROUGH


def over_the_set(context: Context) -> Iterator[Bound | Guide]:
    """Ever better guides. Raises `Infeasible` if some scenarios rule out every first stage."""
    form, clock, static = context.form, context.clock, context.static
    if not len(form.constraints):
        # A fractional plan hedges uncertain costs as well as any number of whole ones (minimax).
        yield from filter(None, _solved(context, [Subproblem((Cell.whole(form.dimension),))]))
        return
    starts, stack = bounds.ascent_starts(form, static, clock), list[Subproblem]()
    plan, floor = np.zeros(form.size) if static is None else static.plans[0], -np.inf
    for _ in range(min(GROUNDWORK.stacked_scenarios, stack_height(form))):
        pinned, work = form.pinned(plan), GROUNDWORK.ascent / 3
        if static is None:  # the ascent needs a slope where there is no plan
            starts = bounds.hard_scenarios(pinned.elastic(), starts, clock, work)
        starts = bounds.hard_scenarios(pinned, starts, clock, work)[:1] + starts
        reply = Replies(pinned, clock).relaxed(starts[0])
        if stack and not context.improves(floor, reply.value - form.offset):
            break
        stack = [*stack, *_each(WorstCase(), starts[0][None])]
        bound, guide = _solved(context, stack)
        yield bound
        if guide is None:
            return
        yield guide
        plan, floor = guide.plan, max(floor, bound.value)
    if (form.integer & ~form.first).any():
        yield from filter(None, _solved(context, stack, relaxed=False))


def on_table(context: Context, floors: Floats) -> Iterator[Bound | Guide]:
    """`floors` bound the rows' costs. A long table is bounded in batches, for as long as pays."""
    task, count = context.task, GROUNDWORK.decomposed_rows
    points, risk, rng = task.points, task.risk, np.random.default_rng(0)
    if isinstance(risk, WorstCase):
        rows = np.argsort(-floors, kind="stable")[: _height(context)]
        yield from filter(None, _solved(context, _each(risk, points[rows])))
        return
    if len(points) <= count:
        rows = rng.permutation(len(points))
        yield from filter(None, _in_two_stages(context, risk, rows, task.weights, floors))
        return
    # The risk is at least the mean under any distribution that it allows.
    q = risk.distribution(np.nan_to_num(floors), task.weights)
    rows = rng.permutation(np.flatnonzero(q))
    batches = np.split(rows, range(count, len(rows), count))
    parts, limit = [q[batch] @ floors[batch] for batch in batches], context.work + GROUNDWORK.ascent
    has_guide = False
    for k, batch in enumerate(batches):
        if context.work > limit:
            break
        bound, guide = _in_two_stages(context, Expectation(points), batch, q, floors)
        parts[k] = max(parts[k], q[batch].sum() * bound.value)
        if guide is not None and not has_guide:
            has_guide = True
            yield guide._replace(is_bound=False)
    yield Bound(float(sum(parts)))


def _in_two_stages(
    context: Context, risk: Risk, rows: Ints, weights: Floats, floors: Floats
) -> tuple[Bound, Guide | None]:
    """Give each of these rows a relaxed plan of its own: all later decisions become recourse."""
    form, points, few = context.form, context.task.points, rows[: _height(context)]
    stack = _each(risk, points[few], weights[few])
    # Decomposition proves nothing in delicate units, nor about a row whose cost has no limit.
    if form.delicate or form.first.all() or np.isinf(floors[rows]).any():
        bound, guide = _solved(context, stack)
        if len(few) == len(rows):
            return bound, guide
        return Bound(-np.inf), guide and guide._replace(is_bound=False)
    relaxed = replace(form.relaxed_later(), recourse=~form.first)
    effort = replace(THOROUGH, work=4 * GROUNDWORK.thorough)
    job = [Subproblem.on(risk, points[rows], weights[rows])]
    found = best_plans_on_rows(relaxed, job, effort, context.clock)
    if found.status == "infeasible":
        _refuse(context, list(points[rows]))
    if found.x is None or found.status == "unbounded":
        return Bound(found.bound), None
    return Bound(found.bound), Guide(stack, found.x[0], is_bound=len(few) == len(rows))


def _height(context: Context) -> int:
    return min(GROUNDWORK.stacked_rows, stack_height(context.form))


def suggested(context: Context) -> Context:
    """The context with the guide's first stage, or else the static plan's, and a plan for that."""
    plan = None if context.static is None else context.static.plans[0]
    plan = plan if context.guide is None else context.guide.plan
    if plan is None or not context.form.first.any():
        return context
    if (pinned := context.pinned(plan)).static is not None:
        return pinned
    found = settle(pinned, Partition.whole(context.form.dimension), effort=QUICK)
    return replace(pinned, static=found if found.value < np.inf else None)


def _each(risk: Risk, scenarios: Floats, weights: Floats | None = None) -> list[Subproblem]:
    """A plan for each scenario."""
    weights = np.ones(len(scenarios)) if weights is None else weights
    return [Subproblem.on(risk, scenarios[[i]], weights[[i]]) for i in range(len(scenarios))]


def _solved(
    context: Context, stack: list[Subproblem], relaxed: bool = True
) -> tuple[Bound, Guide | None]:
    """Solve a program that no policy beats."""
    found = context.solve_stacked(stack, THOROUGH, relaxed)
    if found.status == "infeasible":
        _refuse(context, [one.scenarios[0] for one in stack if one.scenarios is not None])
    if found.x is None or found.status == "unbounded":
        return Bound(found.bound), None
    return Bound(found.bound), Guide(stack, found.x[0], is_bound=True)


def _refuse(context: Context, scenarios: list[Floats]) -> None:
    task, replies = context.task, Replies(context.form, context.clock)
    for scenario in scenarios:
        if replies.best(scenario, QUICK).status == "infeasible":
            refuse_scenario(context, scenario)
    shown = [f"({described(task, one)})" for one in scenarios[:3]]
    more = f" and {len(scenarios) - 3} more" * (len(scenarios) > 3)
    refuse_first_stage(context, f"leaves a plan for all of the scenarios {', '.join(shown)}{more}")
