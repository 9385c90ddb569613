"""ALP with the soft learners and descent through the duals, from start to finish."""

from __future__ import annotations

from dataclasses import dataclass, replace

from jaxalp.arrays import Floats
from jaxalp.boundaries.grouping import grouped
from jaxalp.learners.soft import SoftScores, SoftTree
from jaxalp.menus.rule import MenuRule
from jaxalp.menus.swaps import Swaps
from jaxalp.paper.aao import AAO
from jaxalp.paper.enhancers import DualDescent
from jaxalp.paper.pipeline import ALP, examples_of
from jaxalp.paper.shortlist import proposed
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.settle import settle
from jaxalp.search.structure import Structure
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

    def run(self, context: Context, incumbent: Incumbent) -> None:
        if incumbent.meets_bound or (context.K == 1 and context.static is not None):
            return
        if (labelling := AAO().label(context)) is None:
            return
        task = context.task
        # Over Ξ, a fractional plan hedges uncertain costs as well as any partition: no gradient.
        descent = DualDescent() if task.has_uncertain_constraints or task.is_sampled else None
        for learner in (SoftScores(), SoftTree()):
            if not incumbent.meets_bound:
                ALP(learner=learner, enhancer=descent).run_from(context, incumbent, labelling)
        if incumbent.best is None or incumbent.meets_bound or task.has_recourse:
            return
        if not task.has_uncertain_constraints:
            if Structure.of(task).compares_plans:
                incumbent.offer(_take_cheapest(context, incumbent.best.plans), "cheapest")
        elif not task.is_sampled and REGIONS_PER_PLAN * context.K <= MOST_SHARING:
            _share_plans(context, incumbent)


def _take_cheapest(context: Context, plans: Floats) -> Candidate:
    """No rule beats the plans' own costs as scores. Over Ξ, idle ones reply to the worst case."""
    if not context.task.is_sampled:
        form = context.form.pinned(plans[0])
        swaps = Swaps(form, context.K, context.rng, context.clock, context.improves)
        plans = swaps.game.plans(swaps.filled(swaps.members(plans)).members)
    found = MenuRule(context.task, plans, context.clock).candidate()
    assert found is not None  # with no uncertain constraint, every plan serves every scenario
    return settle(context, found.partition, found.assignment, found.plans, QUICK)


def _share_plans(context: Context, incumbent: Incumbent) -> None:
    """Train scores for more regions than plans, group the regions, and descend again."""
    finer = replace(context, K=REGIONS_PER_PLAN * context.K)
    if (labelling := AAO().label(finer)) is None:
        return
    relaxation, descent = Relaxation(context.task, context.clock), DualDescent(polish=False)
    layout = proposed(context, relaxation, SoftScores(), examples_of(finer, labelling))[0]
    layout = grouped(relaxation, descent.moved(context, relaxation, layout).partition, context.K)
    layout = descent.moved(context, relaxation, layout)
    incumbent.offer(settle(context, layout.partition, layout.assignment, effort=QUICK), "sharing")
