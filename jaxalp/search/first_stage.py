"""Programs with one first stage for several scenarios: they bound all policies, and suggest one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.partition import Cell, Partition
from jaxalp.plans.replies import Replies
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.risk import Expectation, Risk, WorstCase
from jaxalp.search import bounds
from jaxalp.search.diagnosis import described, refuse_first_stage, refuse_scenario
from jaxalp.search.settle import settle, stack_height
from jaxalp.search.state import Guide, Search
from jaxalp.solvers.milp import EXACT, QUICK

STACKED = replace(EXACT, lean_nodes=1_000, full_nodes=300, search="brisk", neighbourhoods=8)

MOST_HARD, MOST_ROWS = 8, 100
"""Scenarios in one program: hard ones of Ξ, and rows of a table."""


def guide_by_adversary(search: Search) -> None:
    """Over Ξ. Raises `Infeasible` if some scenarios rule out every first stage."""
    form, clock = search.form, search.clock
    if not len(form.constraints):
        # A fractional plan hedges uncertain costs as well as any number of whole ones (minimax).
        _guide(search, [Subproblem((Cell.whole(form.dimension),))], relaxed=True)
        return
    starts, stack = bounds.ascent_starts(form, search.static, clock), list[Subproblem]()
    plan = np.zeros(form.size) if search.static is None else search.static.plans[0]
    for _ in range(min(MOST_HARD, stack_height(form))):
        pinned, work = form.pinned(plan), bounds.ADVERSARY_WORK / 4
        if search.static is None:  # the ascent needs a slope where there is no plan
            starts = bounds.hard_scenarios(pinned.elastic(), starts, clock, work)
        starts = bounds.hard_scenarios(pinned, starts, clock, work)[:1] + starts
        reply = Replies(pinned, clock).relaxed(starts[0])
        if stack and not search.improves(search.bound, reply.value - form.offset):
            break
        stack = [*stack, *_each(WorstCase(), starts[0][None])]
        if (plan := _guide(search, stack, relaxed=True)) is None:
            return
    if (form.integer & ~form.first).any():
        _guide(search, stack, relaxed=False)


def guide_by_table(search: Search, floors: Floats) -> None:
    """`floors` bound the rows' costs. A long table is bounded in batches, for as long as pays."""
    task, count = search.task, min(MOST_ROWS, stack_height(search.form))
    points, risk = task.points, task.risk
    if len(points) <= count or isinstance(risk, WorstCase):
        rows = np.argsort(-floors, kind="stable")[:count]
        _guide(search, _each(risk, points[rows], task.weights[rows]), relaxed=len(rows) > search.K)
        return
    # The risk is at least the mean under any distribution that it allows.
    q = risk.distribution(np.nan_to_num(floors), task.weights)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(q))
    batches = np.split(rows, range(count, len(rows), count))
    parts, limit = (
        [q[batch] @ floors[batch] for batch in batches],
        search.work + bounds.ADVERSARY_WORK,
    )
    for k, batch in enumerate(batches):
        if search.work > limit:
            break
        own = search.aside(bound=-np.inf)
        _guide(own, _each(Expectation(points), points[batch], q[batch]), relaxed=True)
        parts[k] = max(parts[k], q[batch].sum() * own.bound)
        search.guide = search.guide or (own.guide and own.guide._replace(is_bound=False))
    search.bound = max(search.bound, float(sum(parts)))


@contextmanager
def suggested(search: Search) -> Iterator[None]:
    """Pin any first stage to the guide's, or else the static plan's, with its own static plan."""
    plan = None if search.static is None else search.static.plans[0]
    plan = plan if search.guide is None else search.guide.plan
    if not search.form.first.any() or plan is None:
        yield
        return
    with search.pinning(plan):
        if search.static is None:
            found = settle(search, Partition.whole(search.form.dimension), effort=QUICK)
            search.static = found if found.value < np.inf else None
        yield


def _each(risk: Risk, scenarios: Floats, weights: Floats | None = None) -> list[Subproblem]:
    """A plan for each scenario."""
    weights = np.ones(len(scenarios)) if weights is None else weights
    return [Subproblem.on(risk, scenarios[[i]], weights[[i]]) for i in range(len(scenarios))]


def _guide(search: Search, stack: list[Subproblem], relaxed: bool) -> Floats | None:
    """Solve a program that no policy beats, and return a plan with its first stage."""
    found = search.solve_stacked(stack, STACKED, relaxed)
    if found.status == "infeasible":
        _refuse(search, [one.scenarios[0] for one in stack if one.scenarios is not None])
    search.bound = max(search.bound, found.bound)
    if found.x is None or found.status == "unbounded":
        return None
    search.guide = Guide(stack, found.x[0], is_bound=True)
    return found.x[0]


def _refuse(search: Search, scenarios: list[Floats]) -> None:
    task, replies = search.task, Replies(search.form, search.clock)
    for scenario in scenarios:
        if replies.best(scenario, QUICK).status == "infeasible":
            refuse_scenario(search, scenario)
    shown = [f"({described(task, one)})" for one in scenarios[:3]]
    more = f" and {len(scenarios) - 3} more" * (len(scenarios) > 3)
    refuse_first_stage(search, f"leaves a plan for all of the scenarios {', '.join(shown)}{more}")
