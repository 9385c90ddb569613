"""What runs for a problem of a given structure."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from jaxalp.moves import first_stages
from jaxalp.moves.boundaries import fit_boundaries, polish_boundaries, train_boundaries
from jaxalp.moves.categories import split_categories
from jaxalp.moves.clustering import cluster_rows
from jaxalp.moves.covering import cover_scenarios
from jaxalp.moves.first_stages import pinned, try_first_stages
from jaxalp.moves.learning import learn_from_signals, learn_rule
from jaxalp.moves.recourse import refine_recourse
from jaxalp.moves.replanning import replan_worst
from jaxalp.moves.restacking import restack_mixture, restack_plans
from jaxalp.moves.rewriting import rewrite_rule, rewrite_rule_and_refit
from jaxalp.moves.spare_plans import use_spare_plans
from jaxalp.moves.starts import cut_slabs, grow_tree, share_plans
from jaxalp.moves.swapping import add_replies, lower_cost_level, swap_plans
from jaxalp.moves.value_groups import group_values
from jaxalp.plans.planners import ConstantPlanner, Planner, RecoursePlanner
from jaxalp.pricing.pricers import DirectPricer, Pricer, RecoursePricer
from jaxalp.search.protocols import Move
from jaxalp.search.structure import Structure


class Recipe(NamedTuple):
    planner: Planner
    pricer: type[Pricer]
    moves: dict[str, Move]  # by name, in the order of their first attempts
    reserves: set[str]  # the moves that seldom suit, and so wait until the others have had long


def recipe(s: Structure) -> Recipe:
    """The planner and the pricer, which every method uses, and the moves of `Auto`."""
    over_set, searches = not s.has_table, not s.is_forecast
    constrained = s.uncertain_constraints > 0 and searches
    by_costs = over_set and not constrained and s.compares_plans  # take the cheapest plan
    by_regions = constrained or (over_set and not s.compares_plans)  # regions first, then plans
    robust = over_set and constrained  # the worst case over Ξ, with uncertain constraints
    constant = robust and not s.has_recourse
    comparable = robust and s.compares_plans
    one_row = comparable and s.uncertain_constraints == 1 and not s.has_uncertain_costs
    learns = s.has_table and searches and (s.has_wide_rows or not s.compares_plans)
    rewrite = rewrite_rule_and_refit if s.has_table else rewrite_rule
    restack = restack_mixture if by_costs else restack_plans
    restacks = s.has_continuous_first_stage if by_costs else s.has_first_stage
    # A move that treats each plan on its own must keep the best policy's first stage.
    own = pinned if s.has_first_stage else lambda move: move

    moves: list[tuple[str, Move, bool]] = [
        ("split_categories", split_categories, s.has_categories and searches),
        ("try_first_stages", _first_stages(s, by_costs, learns), s.has_first_stage and searches),
        ("swap_plans", own(swap_plans), by_costs),
        ("add_replies", own(add_replies), by_costs),
        ("lower_cost_level", own(lower_cost_level), one_row and s.has_integers),
        ("cut_slabs", cut_slabs, by_regions),
        ("grow_tree", grow_tree, by_regions),
        ("group_values", group_values, constrained and s.has_budget and not s.thresholds),
        ("share_plans", share_plans, constant),
        ("polish_boundaries", polish_boundaries, robust),
        ("train_boundaries", train_boundaries, constrained),
        (
            "rewrite_rule",
            rewrite,
            s.has_small_rules and (s.has_table or (robust and s.has_integers)),
        ),
        ("cover_scenarios", own(cover_scenarios), robust and s.has_small_rules),
        ("replan_worst", own(replan_worst), constant and s.has_integers),
        ("use_spare_plans", own(use_spare_plans), comparable and s.has_uncertain_costs),
        ("fit_boundaries", fit_boundaries, constant),
        ("refine_recourse", refine_recourse, over_set and s.has_recourse),
        ("cluster_rows", own(cluster_rows), s.has_table and s.has_small_rules),
        ("restack", restack, restacks),
        ("learn_rule", own(learn_rule), learns),
        ("learn_from_signals", learn_from_signals, s.is_forecast),
    ]
    chosen = {name: move for name, move, suits in moves if suits}
    # The relaxation is a poor guide to integer plans, and a menu a poor way to continuous ones.
    is_lumpy = s.is_all_integer and s.has_small_rules
    reserves = (
        {"share_plans", "polish_boundaries"} if is_lumpy else {"cover_scenarios", "rewrite_rule"}
    )
    reserves = reserves | {"train_boundaries"} if over_set else set()
    if s.has_recourse:
        return Recipe(RecoursePlanner(), RecoursePricer, chosen, reserves)
    return Recipe(ConstantPlanner(), DirectPricer, chosen, reserves)


def _first_stages(s: Structure, by_costs: bool, learns: bool) -> Move:
    """The search over first stages, with the trial that suits the structure."""
    trial: first_stages.Trial
    if by_costs:
        trial = first_stages.trial_by_replies
    elif s.has_small_rules:
        trial = first_stages.trial_by_clusters if s.has_table else first_stages.trial_by_cover
    else:
        trial = first_stages.trial_by(learn_rule) if learns else first_stages.trial_by_layout
    return partial(try_first_stages, trial)
