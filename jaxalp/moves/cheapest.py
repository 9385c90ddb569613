"""Where only the objective is uncertain: swap the plans of a menu, and always take its cheapest."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.geometry.polytope import pruned
from jaxalp.menus.game import Menu
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.task import Task

RESTARTS = 4
"""In a turn, at most. On a small problem, a few dozen in all find what there is to find."""


def applies(task: Task) -> bool:
    return not task.has_uncertain_constraints and not task.is_sampled and task.has_free_rules


def turns(pool: Pool) -> Iterator[None]:
    search, swaps = pool.search, pool.swaps
    if search.best is None:
        return
    menu = swaps.filled([swaps.game.add(plan) for plan in search.best.plans])
    offer(pool, menu)
    yield
    while True:
        limit = search.work + TURN_WORK
        for _ in range(RESTARTS):
            offer(pool, menu := swaps.descended(menu))
            if "restarts" in pool.without:
                return
            best = swaps.game.menu([swaps.game.add(plan) for plan in search.best.plans])
            menu = swaps.shaken(best if search.rng.random() < 0.7 else menu)
            if search.work > limit or search.meets_bound:
                break
        yield


def offer(pool: Pool, menu: Menu) -> None:
    search, game = pool.search, pool.swaps.game
    if search.improves(menu.value, search.value):
        partition = Partition.best_response(game.scores(menu.members))
        partition, kept = pruned(partition, search.form.uncertainty, search.clock)
        search.offer(Candidate(partition, kept, game.plans(menu.members), menu.value), pool.stage)
