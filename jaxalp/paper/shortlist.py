"""Choosing among a learner's partitions by what they are worth, which labels only hint at."""

from __future__ import annotations

import numpy as np

from jaxalp.boundaries.growth import greedy
from jaxalp.learners.base import Proposer
from jaxalp.learners.examples import Examples
from jaxalp.parameters import GROUNDWORK
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.regions import occupied
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK

MOST_SOLVED = 3
"""Partitions that get integer plans. The relaxation seldom ranks the best one lower."""


def proposed(
    context: Context, relaxation: Relaxation, learner: Proposer, examples: Examples
) -> list[Layout]:
    """The learner's partitions, relaxed and `ranked`. Idle leaves go to halve the worst regions."""
    partitions, regions = learner.proposals(examples), learner.regions_for(examples.K)
    context.note(type(learner).__name__)
    layouts, limit = [], context.work + GROUNDWORK.thorough
    for partition in partitions:  # with a large K each takes seconds, so late ones stay as they are
        leaves = regions if context.work < limit else 1
        layouts.append(
            relaxation.layout(greedy(relaxation, occupied(context, partition)[0], leaves))
        )
    return ranked(context, layouts)


def ranked(context: Context, layouts: list[Layout]) -> list[Layout]:
    """The best first. Those that tie with it, but for rounding, keep their order.

    So do all if the constraints hold on a table alone: the relaxation keeps them on whole regions.
    """
    if not context.task.risk.robust:
        return layouts
    least = min(layout.value for layout in layouts)
    return sorted(
        layouts, key=lambda one: one.value if context.improves(least, one.value) else least
    )


def best_solved(context: Context, incumbent: Incumbent, layouts: list[Layout]) -> Candidate:
    """Give the first few integer plans, unless their relaxation shows that they cannot win."""
    found: list[Candidate] = []
    for layout in layouts[:MOST_SOLVED]:
        floor = layout.value if context.task.risk.robust else -np.inf
        if not found or context.improves(floor, min(one.value for one in found)):
            found.append(settle(context, layout.partition, layout.assignment, effort=QUICK))
            incumbent.offer(found[-1], "regions")
    return min(found, key=lambda one: one.value)
