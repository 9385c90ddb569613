"""ALP with the soft learners and descent through the duals, from start to finish."""

from __future__ import annotations

from dataclasses import dataclass, replace

from jaxalp.arrays import Floats
from jaxalp.boundaries.grouping import grouped
from jaxalp.learners.soft import SoftScores, SoftTree
from jaxalp.menus.swaps import Swaps
from jaxalp.paper.aao import AAO
from jaxalp.paper.enhancers import DualDescent
from jaxalp.paper.pipeline import ALP, examples_of
from jaxalp.paper.shortlist import proposed
from jaxalp.partition import Partition
from jaxalp.plans.relaxation import Relaxation
from jaxalp.search.settle import settle
from jaxalp.search.state import Search
from jaxalp.solvers.milp import QUICK

REGIONS_PER_PLAN = 2
"""Where regions share plans. Two let a plan serve opposite ends of Ξ; more are slow to train."""

MOST_SHARING = 32
"""Regions that share plans. The faces of their scores grow with the square of this number."""


@dataclass(frozen=True)
class Differentiable:
    """One labelling trains soft scores and a soft tree, and descent improves each.

    What follows depends on what is uncertain. If it is the objective alone, the scores become the
    plans' own costs. Otherwise, over Ξ, more regions than plans are trained, which then share them.
    """

    def run(self, search: Search) -> None:
        if search.meets_bound or (search.K == 1 and search.static is not None):
            return
        if (labelling := AAO().label(search)) is None:
            return
        task = search.task
        # Over Ξ, a fractional plan hedges uncertain costs as well as any partition: no gradient.
        descent = DualDescent() if task.has_uncertain_constraints or task.is_sampled else None
        for learner in (SoftScores(), SoftTree()):
            if not search.meets_bound:
                ALP(learner=learner, enhancer=descent).run_from(search, labelling)
        if search.best is None or search.meets_bound or task.has_recourse:
            return
        if not task.has_uncertain_constraints:
            if task.has_free_rules:
                _take_cheapest(search, search.best.plans)
        elif not task.is_sampled and REGIONS_PER_PLAN * search.K <= MOST_SHARING:
            _share_plans(search)


def _take_cheapest(search: Search, plans: Floats) -> None:
    """No rule beats the plans' own costs as scores. Over Ξ, idle ones reply to the worst case."""
    swaps = Swaps(search.form.pinned(plans[0]), search.K, search.rng, search.clock, search.improves)
    members = sorted({swaps.game.add(plan) for plan in plans})
    if not search.task.is_sampled:
        members = list(swaps.filled(members).members)
    partition = Partition.best_response(swaps.game.scores(members))
    found = settle(search, partition, starts=swaps.game.plans(members), effort=QUICK)
    search.offer(found, "cheapest")


def _share_plans(search: Search) -> None:
    """Train scores for more regions than plans, group the regions, and descend again."""
    finer = replace(search, K=REGIONS_PER_PLAN * search.K)
    if (labelling := AAO().label(finer)) is None:
        return
    relaxation, descent = Relaxation(search.task, search.clock), DualDescent(polish=False)
    layout = proposed(search, relaxation, SoftScores(), examples_of(finer, labelling))[0]
    layout = grouped(relaxation, descent.moved(search, relaxation, layout).partition, search.K)
    layout = descent.moved(search, relaxation, layout)
    search.offer(settle(search, layout.partition, layout.assignment, effort=QUICK), "sharing")
