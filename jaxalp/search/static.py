"""The best single plan, against which every method is measured."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxalp.errors import Infeasible, SolverError
from jaxalp.geometry.polytope import Polytope
from jaxalp.parameters import GROUNDWORK
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.replies import Replies
from jaxalp.plans.thresholds import static_by_thresholds
from jaxalp.problem.risk import WorstCase
from jaxalp.search import bounds, guide
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import (
    refuse_first_stage,
    refuse_scenario,
    refuse_uncertain_equalities,
)
from jaxalp.search.groundwork import bounded, current
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.refinement import refinements, with_any_rules
from jaxalp.search.settle import settle
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import EXACT, QUICK, ROUGH, THOROUGH

MOST_PASSES = 3
"""Times that a search is run in ever finer units. One change of units nearly always settles it."""

FIRST_PLAN_SECONDS = 1.0
"""However short the time limit, the search for a first plan gets this long."""


def solve_static(context: Context, incumbent: Incumbent, first_clock: Clock) -> float:
    """Find and certify the best single plan, or explain why there is none. Return the work.

    A table gets a rough plan first. If even that is dear, a better one waits for `improve_static`.
    `first_clock` is for when there is no plan yet, and may outlast the context's own.
    """
    before = context.work
    if context.task.is_sampled:
        with suppress(OutOfTime):
            whole = Partition.whole(context.form.dimension)
            found = settle(replace(context, clock=first_clock), whole, effort=ROUGH)
            incumbent.offer_static(replace(found, is_rough=True))
    is_dear = context.work - before > GROUNDWORK.dear and not _is_the_answer(context)
    static = incumbent.static
    if not incumbent.has_no_static and (static is None or (static.is_rough and not is_dear)):
        _solve_in_time(current(context, incumbent), incumbent, first_clock)
    work = context.work - before
    for _ in range(MOST_PASSES):
        if incumbent.zoom():
            _solve_in_time(current(context, incumbent), incumbent, first_clock)
    if incumbent.static is None:
        _explain(context, incumbent)
    return work


def improve_static(context: Context, incumbent: Incumbent, share: float = 1.0) -> None:
    """The search for the best single plan, if that has been put off; in this share of the time."""
    if incumbent.static is not None and incumbent.static.is_rough:
        with context.step(share):
            incumbent.offer_static(_best_single(current(context, incumbent)))


def _is_the_answer(context: Context) -> bool:
    """Whether no policy can have more plans than one. Otherwise that plan is only the yardstick."""
    return context.K == 1 or not context.task.can_adapt


def _solve_in_time(context: Context, incumbent: Incumbent, first_clock: Clock) -> None:
    """A yardstick gets a share of the time, and the rest only if that gives no plan."""
    for share in (1.0,) if _is_the_answer(context) else (GROUNDWORK.time_share, 1.0):
        least = min(first_clock.remaining, FIRST_PLAN_SECONDS)
        clock = first_clock.sibling(max(first_clock.remaining * share, least))
        timed = replace(context, clock=clock)
        with suppress(OutOfTime):
            found = _best_single(timed)
            clock.spend(0.0, was_hurried=not clock.remaining)
            incumbent.offer_static(found)
            if context.task.has_recourse and found.bound < np.inf:
                _refine(timed, incumbent, found)
            if incumbent.static_is_known or clock.remaining:
                break


def _best_single(context: Context) -> Candidate:
    form, whole, found = context.form, Partition.whole(context.form.dimension), None
    with suppress(SolverError):  # the general program may yet succeed
        found = None if context.task.is_sampled else static_by_thresholds(form, context.clock)
    if found is not None and found.x is not None:
        return Candidate(whole, np.zeros(1, int), found.x[None], found.value, bound=found.bound)
    effort = replace(THOROUGH, lean_nodes=EXACT.lean_nodes, full_nodes=GROUNDWORK.static_nodes // 5)
    if not form.rows.is_uncertain.any():
        effort = replace(EXACT, full_nodes=None, enough=0.0)
    elif _is_the_answer(context):
        effort = replace(effort, full_nodes=GROUNDWORK.static_nodes, search="full")
    elif context.task.is_sampled:
        effort = replace(effort, work=GROUNDWORK.thorough / 2, resumes=True)
    return settle(context, whole, effort=effort)


def _refine(context: Context, incumbent: Incumbent, found: Candidate) -> None:
    """Give the static plan more rules than one. They also save it where no one rule is feasible."""
    task = context.task
    if task.is_sampled and (incumbent.static is not None or not task.risk.robust):
        return
    limit = context.work + GROUNDWORK.thorough * (2 if _is_the_answer(context) else 1 / 2)
    with context.step(0.9):
        for better in (with_any_rules if task.is_sampled else refinements)(context, found):
            if better is not None:
                incumbent.offer_static(replace(better, bound=found.bound))
            if context.work > limit:
                break


def _explain(context: Context, incumbent: Incumbent) -> None:
    """No single plan was found. Raise if that rules out every policy that was asked for."""
    task, form = context.task, context.form
    if task.risk.robust:
        with context.step():
            for own in bounds.in_each_case(context) if task.cases else [context]:
                _require_plans(own)
    if form.first.any() and not task.can_adapt and incumbent.has_no_static:
        refuse_first_stage(context, "is feasible in every scenario, and nothing is decided later")
    if context.K == 1 and incumbent.has_no_static:
        bounded(context, incumbent)  # it may yet meet a scenario with no plan, which explains more
        raise Infeasible(
            "No single plan is feasible in every scenario (proven). More plans may do: try K = 2.",
            proven=True,
        )


def _require_plans(context: Context) -> None:
    """Look for scenarios that rule out any policy. Ξ must hold no mixture that matters."""
    task, form, clock = context.task, context.form, context.clock

    def require_a_plan(scenario: np.ndarray) -> None:
        if Replies(form, clock).best(scenario, QUICK).status == "infeasible":
            refuse_scenario(context, scenario)

    require_a_plan(Polytope(form.uncertainty, None, clock).centre[0])
    refuse_uncertain_equalities(context)
    violation = form.elastic()
    starts = bounds.worst_scenarios(violation, None, clock)
    for scenario in bounds.hard_scenarios(violation, starts, clock, GROUNDWORK.ascent)[
        : bounds.FEW
    ]:
        require_a_plan(scenario)
    if form.first.any() and (task.is_sampled or task.cases):  # otherwise the first bound does this
        list(guide.over_the_set(replace(context, task=replace(task, risk=WorstCase()))))
