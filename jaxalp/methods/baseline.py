"""What every method is measured against: the best single plan, and the bound."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxalp.errors import Infeasible, SolverError
from jaxalp.methods import bounds
from jaxalp.methods.diagnosis import refuse_scenario, refuse_uncertain_equalities
from jaxalp.methods.menus.cheapest import CheapestPlanSearch
from jaxalp.methods.search import EXACT, QUICK, Candidate, Search
from jaxalp.methods.settle import gap_of, settle
from jaxalp.partition import Partition
from jaxalp.regions.polytope import Polytope
from jaxalp.regions.replies import Replies
from jaxalp.regions.thresholds import static_by_thresholds
from jaxalp.solvers.clock import Clock, OutOfTime

STATIC_NODES = 5_000
"""Of SCIP's full search, for the static plan. A problem with no uncertainty has no limit."""

STATIC_SHARE, BOUND_SHARE = 0.4, 0.2
"""Of a time limit, the most that the static plan and the first bound take from the method."""

FIRST_PLAN_SECONDS = 1.0
"""However short the time limit, the search for a first plan gets this long."""


def solve_static(search: Search) -> None:
    """Find and certify the best single plan, or explain why there is none."""
    remaining = search.clock.remaining
    alone = search.K == 1 or not search.form.rows.is_uncertain.any()
    began = Clock(max(remaining, FIRST_PLAN_SECONDS))
    for share in (1.0,) if alone else (STATIC_SHARE, 1.0):  # the rest only if there is no plan yet
        clock = Clock(max(remaining * share, FIRST_PLAN_SECONDS) if share < 1 else began.remaining)
        with search.clock.listening(clock.stop), suppress(OutOfTime):
            found = _static(replace(search, clock=clock))
            search.was_hurried |= not clock.remaining
            if found.value < np.inf:
                if not search.offer(found, "static plan"):
                    raise SolverError(
                        "The solver's best single plan failed certification; the model is too "
                        "badly scaled. The 'jaxalp' log, at level INFO, names the constraint."
                    )
                search.static, search.static_is_known = search.best, True
                return
            if found.is_proven_infeasible:
                search.static_is_known = True
                break
            if clock.remaining:
                break
    _explain(search)


def first_bound(search: Search) -> None:
    """A bound that takes little time, so that a search knows when to stop."""
    form, static = search.form, search.static
    convex = not form.integer.any() and not len(form.constraints) and not search.task.is_sampled
    if static is not None and (convex or not form.rows.is_uncertain.any()):
        # One plan is as good as any number; by the minimax theorem, if there is uncertainty.
        search.bound = static.value - static.gap * search.task.tolerance(static.value, 1.0)
        search.bound_is_final = True
        return
    with search.hurried(BOUND_SHARE):
        if search.task.is_sampled:
            bounds.raise_by_samples(search)
        else:
            bounds.raise_by_adversary(search, static)


def refuse_unbounded(search: Search) -> None:
    """A menu may owe its value to far plans. Solving its regions shows if there is no limit."""
    if search.met_unbounded and (best := search.best) is not None:
        settle(search, best.partition, best.assignment, best.plans, QUICK)


def last_bound(search: Search) -> None:
    """Tighten the bound with what the search has found."""
    if search.bound_is_final or search.meets_bound or search.task.is_sampled or not search.best:
        return
    if not len(search.form.constraints):
        CheapestPlanSearch(search).generate()
    elif search.best is not search.static:
        bounds.raise_by_adversary(search, search.best)


def _static(search: Search) -> Candidate:
    form = search.form
    whole = Partition.whole(form.dimension)
    found = None if search.task.is_sampled else static_by_thresholds(form, search.clock)
    if found is not None and found.plan is not None:
        gap = gap_of(search.task, found)
        return Candidate(whole, np.zeros(1, int), found.plan[None], found.value, gap)
    if not form.rows.is_uncertain.any():
        return settle(search, whole, effort=replace(EXACT, full_nodes=None, enough=0.0))
    return settle(search, whole, effort=replace(EXACT, full_nodes=STATIC_NODES))


def _explain(search: Search) -> None:
    """No single plan was found. Raise if that rules out every policy that was asked for."""
    task, form, clock = search.task, search.form, search.clock
    replies = Replies(form, clock)

    def require_a_plan(scenario: np.ndarray) -> None:
        if replies.best(scenario, QUICK).status == "infeasible":
            refuse_scenario(search, scenario)

    if task.risk.robust:
        require_a_plan(Polytope(form.uncertainty, clock=clock).centre[0])
        refuse_uncertain_equalities(search)
        violation = form.elastic()
        starts = bounds.worst_scenarios(violation, None, clock)
        for scenario in bounds.hard_scenarios(violation, starts, clock)[:8]:
            require_a_plan(scenario)
    if search.K == 1 and search.static_is_known:
        first_bound(search)  # it may yet meet a scenario with no plan, which explains more
        raise Infeasible(
            "No single plan is feasible in every scenario (proven). More plans may do: try K = 2.",
            proven=True,
        )
