"""Where only the objective is uncertain: column generation, for the bound and for good plans."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.methods.auto.moves.cheapest import applies, offer
from jaxalp.methods.auto.pool import TURN_WORK, Pool
from jaxalp.methods.search.bounds import columns

__all__ = ["applies", "turns"]


def turns(pool: Pool) -> Iterator[None]:
    search, swaps = pool.search, pool.swaps
    if search.best is None:
        return
    search.bound_is_final, limit, menu = True, search.work + 2 * TURN_WORK, None
    for menu in columns(search, swaps):
        if search.work > limit:
            offer(pool, swaps.descended(swaps.reduced(menu)))
            yield
            limit = search.work + 2 * TURN_WORK
    if menu is not None:
        offer(pool, swaps.descended(swaps.reduced(menu)))
