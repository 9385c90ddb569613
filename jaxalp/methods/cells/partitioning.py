"""Where constraints are uncertain: search for the partition, then solve its regions exactly."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from jaxalp import tolerances
from jaxalp.methods.cells.exploration import NEGLIGIBLE, Exploration, penalty_for
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.rounding import Refit
from jaxalp.methods.search import QUICK, Candidate, Search
from jaxalp.methods.settle import settle
from jaxalp.problem.risk import WorstCase
from jaxalp.solvers.milp import Effort

TRAINING_SCENARIOS = 8_000
"""Of a longer table, this many guide the boundaries. The plans are fitted to all of it."""

EARLY_PLANS = (4, 16, 64)
"""Policies with so many slabs are certified at once, so that a short time limit returns a gain."""

MISLEADING = 0.01
"""If integrality costs this share of the gain, work is better spent on menus than on layouts."""

ROUNDING_WORK = 1_500
"""For integer solves of the runners-up, and for moving boundaries to suit integer plans."""

FINAL = Effort(enough=0.02)
"""SCIP's full search is kept for weak relaxations; on the rest it finds nothing more."""


def search_partitions(search: Search, without: Collection[str], has_menus: bool) -> list[Candidate]:
    """Offer the best that trees and shared plans can do. Return all candidates that were solved."""
    task = search.task.thinned(TRAINING_SCENARIOS, search.rng)
    start = search.start
    seeds = [start.partition] if start and len(start.partition) <= search.K else []
    if search.static is None:
        feasible = _least_violation(search, without)
        _settled(search, feasible, "least violation")
        if feasible.value > tolerances.SOLVER:
            return []
        seeds += [feasible.partition] * (len(feasible.partition) <= search.K)
        penalty = penalty_for(
            Judge(task, search.clock).layout(feasible.partition, feasible.assignment)
        )
        task = replace(task, form=task.form.elastic(penalty))
    judge = Judge(task, search.clock)
    exploration = Exploration(judge, search.K, search.rng, search.bound, without, search.note)
    if search.static is not None and "layers" not in without:
        for count in [c for c in EARLY_PLANS if 2 * c <= search.K] or [search.K]:
            search.offer(settle(search, exploration.slabs(count), effort=QUICK), "slabs")
    if search.meets_bound:
        return []
    with search.hurried(0.5):
        exploration.start(seeds)
    started = exploration.best
    solved = {started.merit: _settled(search, started, "regions")}
    lost = min(solved[started.merit].value, search.value) - started.value
    misleading = has_menus and lost > MISLEADING * exploration.span
    with search.hurried(0.6):
        if not search.meets_bound:
            exploration.widen(rebuild=not misleading)
            exploration.finish()
    if misleading and started.value - exploration.best.value < lost / 4:
        return _rounded(search, exploration, [started], solved)  # rounding would drown the gain
    layouts = sorted([*exploration.found, exploration.best], key=lambda layout: layout.merit)
    if not search.meets_bound and search.improves(layouts[0].value, search.value):
        solved[layouts[0].merit] = _settled(
            search, layouts[0], "regions", QUICK if has_menus else FINAL
        )
    return _rounded(search, exploration, layouts, solved)


def _least_violation(search: Search, without: Collection[str]) -> Layout:
    task = replace(search.task, risk=WorstCase(), form=search.form.elastic())
    exploration = Exploration(Judge(task, search.clock), search.K, search.rng, 0.0, without)
    exploration.start()
    exploration.widen()
    exploration.finish()
    return exploration.best


def _settled(search: Search, layout: Layout, stage: str, effort: Effort = QUICK) -> Candidate:
    candidate = settle(search, layout.partition, layout.assignment, effort=effort)
    search.offer(candidate, stage)
    return candidate


def _rounded(
    search: Search, exploration: Exploration, layouts: list[Layout], solved: dict[float, Candidate]
) -> list[Candidate]:
    """While integrality costs much and work lasts, refit one layout after another.

    `solved` holds the candidates of layouts that are solved already, by their merit.
    """
    refit, refitted = Refit(search, penalty_for(exploration.best), ROUNDING_WORK), []
    for merit, layout in {layout.merit: layout for layout in layouts}.items():
        worthwhile = layout.value < search.value - NEGLIGIBLE * exploration.span
        if search.meets_bound or refit.is_spent or not worthwhile:
            break
        if merit not in solved:
            solved[merit] = _settled(search, layout, "regions")
        if "polish" not in exploration.without:
            refitted.append(refit.improved(solved[merit]))
    return [*solved.values(), *refitted]
