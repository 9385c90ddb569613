"""The names that `Auto(without=...)` takes."""

from __future__ import annotations

from collections.abc import Collection

from jaxalp.search.structure import Structure

MOVES = {
    "split_categories": "cases",
    "enumerate_groups": "enumeration",
    "try_first_stages": "commitments",
    "swap_plans": "cheapest",
    "add_replies": "replies",
    "cut_slabs": "layers",
    "grow_tree": "growth",
    "rewrite_rule": "reassignment",
    "group_values": "scores",
    "share_plans": "sharing",
    "polish_boundaries": "polish",
    "lower_cost_level": "levels",
    "replan_worst": "replanning",
    "cover_scenarios": "menus",
    "use_spare_plans": "relief",
    "fit_boundaries": "refit",
    "refine_recourse": "refinement",
    "train_boundaries": "descent",
    "cluster_rows": "medians",
    "restack": "restacking",
    "learn_rule": "learning",
    "learn_from_signals": "signals",
}
"""Each move, and its short name, which `without=` takes too."""

STEPS = "restarts", "regression", "training"
"""Steps inside the moves."""

ALIASES = {short: {name} for name, short in MOVES.items()} | {
    "polish": {"polish_boundaries", "fit_boundaries"},
    "scores": {"group_values", "regression"},
}


def switched_off(without: Collection[str], structure: Structure) -> frozenset[str]:
    """The moves and steps that these names stand for."""
    parts = {part for name in without for part in ALIASES.get(name, {name})}
    if "menus" in without and structure.uncertain_constraints:
        parts |= {"cluster_rows", "rewrite_rule"}
    return frozenset(parts)
