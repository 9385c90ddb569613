"""Train the best layout with Adam through the duals, where no LP can move its boundaries.

That is so on a table, and where the trust region's program would be too large.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.boundaries.polish import can_polish
from jaxalp.plans.relaxation import Layout
from jaxalp.problem.task import Task

STEPS = 10, 40
"""Of Adam. With fewer than the least it cannot settle."""


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not task.is_forecast


def turns(pool: Pool) -> Iterator[None]:
    trained = None
    while True:
        if pool.layouts and (best := pool.layouts[0]) is not trained:
            pool.add(trained := descended(pool, best))
        yield


def descended(pool: Pool, layout: Layout) -> Layout:
    relaxation, steps = pool.relaxation, min(int(4 * TURN_WORK / layout.work), STEPS[1])
    if "polish" not in pool.without and can_polish(relaxation, layout.partition):
        return layout
    if steps < STEPS[0] and not relaxation.task.is_sampled:
        return layout
    from jaxalp.boundaries.descent import descend  # loads JAX

    # On a copy, since the risk's distribution leans towards this layout as it is trained.
    return descend(copy(relaxation), layout, max(steps, STEPS[0]), pool.span)
