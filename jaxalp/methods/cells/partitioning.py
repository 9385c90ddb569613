"""Where constraints are uncertain: search for the partition, then solve its regions exactly."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.methods.cells.exploration import Exploration, penalty_for
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.polish import can_polish
from jaxalp.methods.cells.rounding import elastic_judge, refitted
from jaxalp.methods.search import QUICK, Candidate, Search
from jaxalp.methods.settle import settle
from jaxalp.problem.risk import WorstCase

TRAINING_SCENARIOS = 8_000
"""Of a longer table, this many guide the boundaries. The plans are fitted to all of it."""

FIRST_PLANS = 4
"""A policy with this many slabs is certified at once, so that a short time limit returns a gain."""

ROUNDING_WORK = 2_500
"""For integer solves of the runners-up, and for moving boundaries to suit integer plans."""


def search_partitions(search: Search, without: Collection[str] = ()) -> list[Candidate]:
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
        first = exploration.slabs(min(search.K, FIRST_PLANS))
        search.offer(settle(search, first, effort=QUICK), "slabs")
    if search.meets_bound:
        return []
    with search.hurried(0.65):
        exploration.run(seeds)
    return _rounded(search, exploration, without)


def _least_violation(search: Search, without: Collection[str]) -> Layout:
    task = replace(search.task, risk=WorstCase(), form=search.form.elastic())
    exploration = Exploration(Judge(task, search.clock), search.K, search.rng, 0.0, without)
    exploration.run()
    return exploration.best


def _settled(search: Search, layout: Layout, stage: str) -> Candidate:
    candidate = settle(search, layout.partition, layout.assignment, effort=QUICK)
    search.offer(candidate, stage)
    return candidate


def _rounded(search: Search, exploration: Exploration, without: Collection[str]) -> list[Candidate]:
    """Solve the best layout, and while integrality costs much and work lasts, the next best too."""
    layouts = {layout.merit: layout for layout in exploration.found}
    limit, solved = search.work + ROUNDING_WORK, []
    judge = elastic_judge(search, penalty_for(exploration.best))
    lumpy = search.form.integer.any() and "polish" not in without
    for merit in sorted(layouts):
        layout = layouts[merit]
        if search.work + judge.work > limit or not _gains(search, layout.value, search.value):
            continue
        solved.append(candidate := _settled(search, layout, "regions"))
        while lumpy and can_polish(judge, layout) and _gains(search, layout.value, search.value):
            if candidate.value == np.inf or search.work + judge.work > limit:
                break
            solved.append(found := refitted(search, judge, candidate, QUICK))
            search.offer(found, "integer polish")
            if not _gains(search, found.value, candidate.value):
                break
            candidate = found
    return solved


def _gains(search: Search, value: float, on: float) -> bool:
    return value < on - search.task.tolerance(on, tolerances.REGION_GAP)
