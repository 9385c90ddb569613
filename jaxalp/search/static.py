"""What every method is measured against: the best single plan, and the bound."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxalp import tolerances
from jaxalp.errors import Infeasible, SolverError
from jaxalp.geometry.polytope import Polytope
from jaxalp.menus.swaps import Swaps
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.replies import Replies
from jaxalp.plans.thresholds import static_by_thresholds
from jaxalp.problem.risk import WorstCase
from jaxalp.search import bounds, first_stage
from jaxalp.search.diagnosis import (
    refuse_first_stage,
    refuse_scenario,
    refuse_uncertain_equalities,
)
from jaxalp.search.refinement import refinements, with_any_rules
from jaxalp.search.settle import settle
from jaxalp.search.state import MOST_PASSES, Search
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import EXACT, QUICK

STATIC_NODES = 5_000
"""Of SCIP's full search, for the static plan. A problem with no uncertainty has no limit."""

STATIC_NEIGHBOURHOODS = 8
"""Searches around the static plan, if that search leaves a gap."""

REFINING_WORK = 6_000
"""For cutting the static plan's region, where one rule is loose; a quarter if it is a yardstick."""

STATIC_SHARE, BOUND_SHARE = 0.25, 0.1
"""Of a time limit, the most that the static plan and the first bound take from the method."""

FIRST_PLAN_SECONDS = 1.0
"""However short the time limit, the search for a first plan gets this long."""


def solve_static(search: Search, first_clock: Clock) -> None:
    """Find and certify the best single plan, or explain why there is none.

    `first_clock` is for when there is no plan yet, and may outlast the search's own.
    """
    before = search.work
    _solve_static(search, first_clock)
    search.static_work = search.work - before
    for _ in range(MOST_PASSES):
        if search.zoom():
            _solve_static(search, first_clock)
    if search.static is None:
        _explain(search)


def _solve_static(search: Search, first_clock: Clock) -> None:
    alone = search.K == 1 or not search.task.can_adapt
    for share in (1.0,) if alone else (STATIC_SHARE, 1.0):  # the rest only if there is no plan yet
        least = min(first_clock.remaining, FIRST_PLAN_SECONDS)
        clock = first_clock.sibling(max(first_clock.remaining * share, least))
        with suppress(OutOfTime):
            inner = replace(search, clock=clock)
            found = _static(inner)
            search.failure = inner.failure
            search.was_hurried |= not clock.remaining
            if found.value < np.inf:
                _adopt(search, found)
            search.static_is_known = search.static is not None or found.bound == np.inf
            if search.task.has_recourse and found.bound < np.inf:
                _refine(search, inner, found)
            if search.static_is_known or clock.remaining:
                break


def _refine(search: Search, inner: Search, found: Candidate) -> None:
    """Give the static plan more rules than one. They also save it where no one rule is feasible."""
    task = search.task
    if task.is_sampled and (search.static is not None or not task.risk.robust):
        return
    limit = inner.work + REFINING_WORK / (1 if search.K == 1 or not task.can_adapt else 4)
    with inner.step(0.9):
        for better in (with_any_rules if task.is_sampled else refinements)(inner, found):
            if better is not None:
                _adopt(search, replace(better, bound=found.bound))
                search.static_is_known = search.static is not None
            if inner.work > limit:
                break
    search.was_hurried |= inner.was_hurried


def _adopt(search: Search, found: Candidate) -> None:
    """Certify the static plan. Its gap is that of the certified value, not of the solver's."""
    policy, known = search.certified(found, "static plan"), search.static
    if policy is not None:
        fresh = search.candidate_of(policy)
        if known is None or fresh.value < known.value:
            known, search.static_policy = fresh, policy
    if known is None:
        search.failure = SolverError(
            "The solver's best single plan failed certification. The 'jaxalp' log, at level INFO, "
            "names the constraint."
        )
        return
    gap = search.task.gap(known.value, found.bound, known.plans)
    search.static = replace(known, gap=max(gap, 0.0), bound=found.bound)
    if gap < -tolerances.OPTIMALITY:
        search.static = replace(known, gap=np.inf, bound=-np.inf)
        search.contradict(found.bound, known.value)
    if policy is not None:
        search.keep(policy, "static plan")


def first_bound(search: Search) -> None:
    """A bound that takes little time, so that a search knows when to stop."""
    form, static = search.form, search.static
    task = search.task
    is_convex = not (form.integer.any() or len(form.constraints) or task.is_sampled or task.cases)
    is_cautious = static is not None and static.bound == -np.inf and bool(task.cases)
    if static is not None and (is_convex or not task.can_adapt) and not is_cautious:
        # One plan is as good as any number; by the minimax theorem, if there is uncertainty.
        search.bound = static.bound
        search.bound_is_final = True
        return
    before = search.work
    with search.step(STATIC_SHARE if form.first.any() else BOUND_SHARE):
        if search.task.is_sampled:
            floors = bounds.raise_by_samples(search)
            if form.first.any():
                first_stage.guide_by_table(search, floors)
        elif search.task.cases:
            bounds.raise_by_cases(search)
        elif form.first.any():
            first_stage.guide_by_adversary(search)
        else:
            bounds.raise_by_adversary(search, static)
    if search.guide is not None:  # both the first stage and the plans are then searched
        search.static_work += 2 * (search.work - before)


def refuse_unbounded(search: Search) -> None:
    """A menu may owe its value to far plans. Solving its regions shows if there is no limit."""
    if search.met_unbounded and (best := search.best) is not None:
        with search.step():
            settle(search, best.partition, best.assignment, best.plans, QUICK)


def last_bound(search: Search) -> None:
    """Tighten the bound with what the search has found."""
    if search.bound_is_final or search.meets_bound or search.task.is_sampled or not search.best:
        return
    with search.step():
        if search.form.first.any():
            bounds.raise_by_adversary(search, search.best)
        elif not len(search.form.constraints):
            swaps = Swaps(search.form, search.K, search.rng, search.clock, search.improves)
            limit = search.work + bounds.COLUMNS_WORK
            for _ in bounds.columns(search, swaps, search.best.plans):
                if search.work > limit:
                    break
        elif len(search.best.partition) > 1:
            bounds.raise_by_adversary(search, search.best)


def _static(search: Search) -> Candidate:
    form = search.form
    whole = Partition.whole(form.dimension)
    found = None
    with suppress(SolverError):  # the general program may yet succeed
        found = None if search.task.is_sampled else static_by_thresholds(form, search.clock)
    if found is not None and found.x is not None:
        return Candidate(whole, np.zeros(1, int), found.x[None], found.value, bound=found.bound)
    if not form.rows.is_uncertain.any():
        return settle(search, whole, effort=replace(EXACT, full_nodes=None, enough=0.0))
    effort = replace(EXACT, full_nodes=STATIC_NODES, neighbourhoods=STATIC_NEIGHBOURHOODS)
    if search.K > 1 and search.task.can_adapt:  # it is then only the yardstick
        effort = replace(effort, full_nodes=STATIC_NODES // 5, search="brisk")
    return settle(search, whole, effort=effort)


def _explain(search: Search) -> None:
    """No single plan was found. Raise if that rules out every policy that was asked for."""
    task, form = search.task, search.form
    if task.risk.robust:
        with search.step():
            cases = bounds.in_each_case(search) if task.cases else [search]
            for own in islice(cases, bounds.MOST_CASES):
                _require_plans(own)
    if form.first.any() and not task.can_adapt and search.static_is_known:
        refuse_first_stage(search, "is feasible in every scenario, and nothing is decided later")
    if search.K == 1 and search.static_is_known:
        first_bound(search)  # it may yet meet a scenario with no plan, which explains more
        raise Infeasible(
            "No single plan is feasible in every scenario (proven). More plans may do: try K = 2.",
            proven=True,
        )


def _require_plans(search: Search) -> None:
    """Look for scenarios that rule out any policy. Ξ must hold no mixture that matters."""
    task, form, clock = search.task, search.form, search.clock

    def require_a_plan(scenario: np.ndarray) -> None:
        if Replies(form, clock).best(scenario, QUICK).status == "infeasible":
            refuse_scenario(search, scenario)

    require_a_plan(Polytope(form.uncertainty, None, clock).centre[0])
    refuse_uncertain_equalities(search)
    violation = form.elastic()
    starts = bounds.worst_scenarios(violation, None, clock)
    for scenario in bounds.hard_scenarios(violation, starts, clock)[:8]:
        require_a_plan(scenario)
    if form.first.any() and (task.is_sampled or task.cases):  # otherwise `first_bound` does this
        first_stage.guide_by_adversary(search.aside(task=replace(task, risk=WorstCase())))
