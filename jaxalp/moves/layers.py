"""Start from parallel slabs, and from grids of them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from jaxalp.arrays import Floats
from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.boundaries.cuts import directions, slabs
from jaxalp.boundaries.growth import layered, sliced
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK


def applies(task: Task) -> bool:
    return task.has_boundaries


def turns(pool: Pool) -> Iterator[None]:
    relaxation, K = pool.relaxation, pool.search.K
    if K * pool.whole.work > TURN_WORK / 2:
        _offer_slabs(pool)
    for depth in [1, *range(min(math.ceil(math.log2(K)), relaxation.form.dimension), 1, -1)]:
        pool.develop(layered(relaxation, K, depth))
        yield


def _offer_slabs(pool: Pool) -> None:
    """Where K regions take long, fewer go first, so that a time limit returns a gain."""
    search, relaxation, whole = pool.search, pool.relaxation, pool.whole

    def gains(direction: Floats, shares: ArrayLike) -> Floats:
        planes = slabs(relaxation, whole.pieces[0].cell, direction, np.atleast_1d(shares))
        pool.offer(found := settle(search, sliced(whole.partition, 0, planes)[0], effort=QUICK))
        return whole.value - np.array([solution.value for solution in found.solutions])

    for direction in directions(relaxation, whole.plans[0])[:1]:
        halves = gains(direction, 0.5)
        if len(halves) == 2 and halves.min() > 0 and not search.task.is_sampled:
            thin = np.sqrt(halves.min() / halves.max()) / 2  # the side that gains less must shrink
            gains(direction, thin if halves[0] < halves[1] else 1 - thin)
        count = 4
        while 2 * count + 4 <= search.K:
            gains(direction, np.arange(1, count) / count)
            count *= 4
