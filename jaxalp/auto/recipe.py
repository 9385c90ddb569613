"""What runs for a problem of a given structure."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from jaxalp.moves import enumeration, first_stages
from jaxalp.moves.boundaries import fit_boundaries, polish_boundaries, train_boundaries
from jaxalp.moves.categories import split_categories
from jaxalp.moves.clustering import cluster_rows
from jaxalp.moves.covering import cover_scenarios
from jaxalp.moves.learning import learn_rule
from jaxalp.moves.recourse import refine_recourse
from jaxalp.moves.replanning import replan_worst
from jaxalp.moves.restacking import restack_mixture, restack_plans
from jaxalp.moves.rewriting import rewrite_rule, rewrite_rule_and_refit
from jaxalp.moves.signals import learn_from_signals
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
    moves: dict[str, Move]  # by name, in the order of their first turns
    reserves: set[str]  # the moves that seldom suit, and so wait until the others have had long


def recipe(s: Structure) -> Recipe:
    """The planner and the pricer, which every method uses, and the moves of `Auto`."""
    planner = RecoursePlanner() if s.has_recourse else ConstantPlanner()
    pricer = RecoursePricer if s.has_recourse else DirectPricer
    if s.is_forecast:  # any other move would learn the table's noise
        return Recipe(planner, pricer, {"learn_from_signals": learn_from_signals}, set())
    if s.has_few_rows and not s.thresholds:  # each has a plan, so only a first stage is in doubt
        steps = first_stages.Steps(False, False, first_stages.trial_by_rows)
        few: dict[str, Move] = {"enumerate_groups": _enumerate_groups(s)}
        few["try_first_stages"] = partial(first_stages.try_first_stages, steps)
        return Recipe(planner, pricer, few, set())

    constrained = s.uncertain_constraints > 0
    robust = constrained and not s.has_table  # the worst case over Ξ, under uncertain constraints
    constant = robust and not s.has_recourse
    comparable = robust and s.compares_plans
    one_row = s.uncertain_constraints == 1 and not s.has_uncertain_costs and s.has_integers
    by_regions = constrained or not (s.has_table or s.compares_plans)
    by_regions &= not (s.rows_suffice and s.has_many_values)
    moves_cuts = by_regions and constrained
    by_menus = s.has_small_rules and not s.takes_cheapest
    restacks = s.has_continuous_first_stage if s.takes_cheapest else s.has_first_stage
    enumerates = s.has_table and (s.rows_suffice or s.has_first_stage) and not s.thresholds
    # A move that treats each plan on its own must keep the best policy's first stage.
    pinned = first_stages.pinned if s.has_first_stage else lambda move: move
    rewrite = rewrite_rule_and_refit if s.has_table else rewrite_rule

    moves: list[tuple[str, Move, bool]] = [
        ("split_categories", split_categories, s.has_categories),
        ("enumerate_groups", _enumerate_groups(s), enumerates),
        ("try_first_stages", _try_first_stages(s), s.has_first_stage),
        ("learn_rule", pinned(learn_rule), s.learns_rule),
        ("swap_plans", pinned(swap_plans), s.takes_cheapest),
        ("add_replies", pinned(add_replies), s.takes_cheapest),
        ("lower_cost_level", pinned(lower_cost_level), comparable and one_row),
        ("cut_slabs", cut_slabs, by_regions),
        ("share_plans", share_plans, constant),
        ("grow_tree", grow_tree, by_regions),
        ("group_values", group_values, moves_cuts and s.has_budget and not s.thresholds),
        ("polish_boundaries", polish_boundaries, robust),
        ("train_boundaries", train_boundaries, moves_cuts and s.has_table),
        ("rewrite_rule", rewrite, by_menus and (s.has_table or s.has_integers)),
        ("cover_scenarios", pinned(cover_scenarios), by_menus and robust),
        ("replan_worst", pinned(replan_worst), constant and s.has_integers),
        ("fit_boundaries", fit_boundaries, constant),
        ("use_spare_plans", pinned(use_spare_plans), comparable and s.has_uncertain_costs),
        ("refine_recourse", refine_recourse, s.has_recourse and not s.has_table),
        ("cluster_rows", pinned(cluster_rows), by_menus and s.has_table),
        ("restack", restack_mixture if s.takes_cheapest else restack_plans, restacks),
    ]
    # The relaxation is a poor guide to integer plans, and a menu a poor way to continuous ones.
    reserves = {"cover_scenarios", "rewrite_rule"} if robust else set()
    if robust and by_menus and s.is_all_integer:
        reserves = {"share_plans"}
    return Recipe(planner, pricer, {name: move for name, move, suits in moves if suits}, reserves)


def _try_first_stages(s: Structure) -> Move:
    """The search over first stages, with the trial that suits the structure."""
    trial: first_stages.Trial = first_stages.trial_by_layout
    if s.takes_cheapest:
        trial = first_stages.trial_by_replies
    elif s.has_small_rules:
        trial = first_stages.trial_by_clusters if s.has_table else first_stages.trial_by_cover
    elif s.learns_rule:
        trial = first_stages.trial_by(learn_rule)
    steps = first_stages.Steps(not s.uncertain_constraints, s.takes_cheapest, trial, s.has_table)
    return partial(first_stages.try_first_stages, steps)


def _enumerate_groups(s: Structure) -> Move:
    write = enumeration.by_cheapest_plan if s.has_small_rules else enumeration.by_nearest_row
    return partial(enumeration.enumerate_groups, write)
