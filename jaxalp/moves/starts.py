"""Partitions to start from: slabs, a greedy tree, and many cells that share the plans."""

from __future__ import annotations

import math

import numpy as np

from jaxalp.boundaries import grouping
from jaxalp.boundaries.growth import greedy, layered
from jaxalp.geometry.polytope import pruned
from jaxalp.moves.boundaries import briefly_polished, developed
from jaxalp.parameters import SCHEDULE
from jaxalp.partition import Partition, nearest
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool

MOST_CELLS = 256
"""Cells that share plans. Each costs three LPs for every uncertain row."""


def cut_slabs(pool: Pool) -> Findings:
    """Start from parallel slabs, and then from grids of them."""
    relaxation, K = pool.relaxation, pool.context.K
    # Where K regions take long, and four times as long as two, a time limit gets two first.
    if K >= 8 and K * pool.whole.work > SCHEDULE.turn / 2:
        yield relaxation.layout(layered(relaxation, 2, 1))
    for depth in [1, *range(min(math.ceil(math.log2(K)), relaxation.form.dimension), 1, -1)]:
        yield from developed(pool, layered(relaxation, K, depth))
        yield PAUSE


def grow_tree(pool: Pool) -> Findings:
    """Halve the worst region again and again: of a policy that came from outside, and of Ξ."""
    context, seeds = pool.context, [pool.whole.partition]
    inherited = None if pool.layouts or pool.best is None else pool.best.partition
    seeds[:0] = [one for one in (inherited, context.start) if one and 1 < len(one) <= context.K]
    for seed in seeds:
        yield from developed(pool, greedy(pool.relaxation, seed, context.K))
        yield PAUSE


def share_plans(pool: Pool) -> Findings:
    """Cut Ξ into more cells than plans, and let cells share plans; then cut finer.

    It begins with cells around the static plan's tight scenarios, and then with the best tree.
    """
    context, relaxation, plan = pool.context, pool.relaxation, pool.whole.plans[0].plan
    sites = np.zeros(0) if plan is None else grouping.tight_scenarios(relaxation, plan)
    if not 2 < len(sites) <= MOST_CELLS:
        return  # with two, all that matters lies along a line, and convex regions suffice
    if not context.task.thresholds:
        yield from _shared(pool, nearest(sites * context.task.problem.seen))
    yield PAUSE  # the other starts may yet find a better tree
    yield from _shared(pool, (pool.layouts or [pool.whole])[0].partition)


def _shared(pool: Pool, partition: Partition) -> Findings:
    """Group these cells, and then their halves, for as long as that gains."""
    context, relaxation, negligible = pool.context, pool.relaxation, SCHEDULE.negligible
    last, rival = np.inf, min((other.value for other in pool.layouts), default=np.inf)
    while len(partition) <= MOST_CELLS:
        partition = pruned(partition, context.form.uncertainty, context.clock)[0]
        layout = briefly_polished(pool, grouping.grouped(relaxation, partition, context.K))
        yield layout
        # Cells that hardly outnumber the plans leave too little choice to judge by.
        is_fine = len(partition) > 2 * context.K
        if is_fine or layout.value > rival - negligible * pool.span:
            yield PAUSE
        has_stalled = layout.value > last - 10 * negligible * pool.span
        is_slow = layout.work > SCHEDULE.turn / 2  # halving the cells takes ten times as long
        if is_fine and (has_stalled or is_slow):
            return
        coarse, partition, last = partition, grouping.refined(relaxation, layout), layout.value
        if len(partition) == len(coarse):
            return
