"""Choosing among a learner's partitions by what they are worth, which labels only hint at."""

from __future__ import annotations

import numpy as np

from jaxalp.boundaries.growth import greedy
from jaxalp.learners.base import Examples, Proposer
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.search.settle import occupied, settle
from jaxalp.search.state import Search
from jaxalp.solvers.milp import QUICK

MOST_SOLVED = 3
"""Partitions that get integer plans. The relaxation seldom ranks the best one lower."""

FILLING_WORK = 5_000
"""After this much, later proposals are judged as they are. With a large K, each takes seconds."""


def proposed(
    search: Search, relaxation: Relaxation, learner: Proposer, examples: Examples
) -> list[Layout]:
    """The learner's partitions, relaxed and `ranked`. Idle leaves go to halve the worst regions."""
    partitions, regions = learner.proposals(examples), learner.regions_for(examples.K)
    search.note(type(learner).__name__, np.nan)
    layouts, limit = [], search.work + FILLING_WORK
    for partition in partitions:
        leaves = regions if search.work < limit else 1
        layouts.append(
            relaxation.layout(greedy(relaxation, occupied(search, partition)[0], leaves))
        )
    return ranked(search, layouts)


def ranked(search: Search, layouts: list[Layout]) -> list[Layout]:
    """The best first. Those that tie with it, but for rounding, keep their order.

    So do all if the constraints hold on a table alone: the relaxation keeps them on whole regions.
    """
    if not search.task.risk.robust:
        return layouts
    least = min(layout.value for layout in layouts)
    return sorted(
        layouts, key=lambda one: one.value if search.improves(least, one.value) else least
    )


def best_solved(search: Search, layouts: list[Layout]) -> Candidate:
    """Give the first few integer plans, unless their relaxation shows that they cannot win."""
    found: list[Candidate] = []
    for layout in layouts[:MOST_SOLVED]:
        floor = layout.value if search.task.risk.robust else -np.inf
        if not found or search.improves(floor, min(one.value for one in found)):
            found.append(settle(search, layout.partition, layout.assignment, effort=QUICK))
            search.offer(found[-1], "regions")
    return min(found, key=lambda one: one.value)
