"""Where only the objective is uncertain: column generation, for the bound and for good plans."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.moves.cheapest import applies, offer
from jaxalp.search.bounds import columns

__all__ = ["applies", "turns"]


def turns(pool: Pool) -> Iterator[None]:
    search, swaps = pool.search, pool.swaps
    plans = pool.plans if pool.best is None else list(pool.best.plans)
    if not plans:
        return
    search.bound_is_final, limit, menu = True, search.work + 2 * TURN_WORK, None
    for menu in columns(search, swaps, plans):
        if search.work > limit:
            offer(pool, swaps.descended(swaps.reduced(menu)))
            yield
            limit = search.work + 2 * TURN_WORK
    if search.improves(search.bound, search.value):
        menu = menu or swaps.game.menu([swaps.game.add(plan) for plan in plans])
        offer(pool, swaps.descended(swaps.reduced(menu)))
