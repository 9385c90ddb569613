"""Cut Ξ into more cells than plans, and let cells share plans; then cut finer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.boundaries import grouping
from jaxalp.geometry.polytope import pruned
from jaxalp.problem.task import Task

MOST_CELLS = 256
"""Each costs three LPs for every uncertain row."""


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not (task.is_sampled or task.has_recourse)


def turns(pool: Pool) -> Iterator[None]:
    """Begin with cells around the static plan's tight scenarios, and then with the best tree."""
    search, relaxation, plan = pool.search, pool.relaxation, pool.whole.plans[0].plan
    sites = np.zeros(0) if plan is None else grouping.tight_scenarios(relaxation, plan)
    if not 2 < len(sites) <= MOST_CELLS:
        return  # with two, all that matters lies along a line, and convex regions suffice
    trees = [layout.partition for layout in pool.layouts[:1]]
    seen = search.task.problem.seen
    for partition in [grouping.nearest_point_cells(sites * seen)] * (
        not search.task.thresholds
    ) + trees:
        last = float("inf")
        while len(partition) <= MOST_CELLS:
            partition = pruned(partition, search.form.uncertainty, search.clock)[0]
            pool.add(layout := pool.polished(grouping.grouped(relaxation, partition, search.K)))
            yield
            # Cells that hardly outnumber the plans leave too little choice to judge by.
            has_stalled = layout.value > last - 1e-3 * pool.span
            is_slow = layout.work > TURN_WORK / 2  # halving the cells takes ten times as long
            if len(partition) > 2 * search.K and (has_stalled or is_slow):
                break
            coarse, partition, last = partition, grouping.refined(relaxation, layout), layout.value
            if len(partition) == len(coarse):
                break
