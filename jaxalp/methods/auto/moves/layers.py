"""Start from parallel slabs, and from grids of them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from jaxalp.methods.auto.pool import Pool
from jaxalp.methods.boundaries.growth import layered
from jaxalp.problem.task import Task


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints


def turns(pool: Pool) -> Iterator[None]:
    relaxation, K = pool.relaxation, pool.search.K
    count = 4
    while 4 * count <= K:  # fewer plans first, so that a short time limit returns a gain
        pool.add(relaxation.layout(layered(relaxation, count, 1)))
        count *= 4
    for depth in [1, *range(min(math.ceil(math.log2(K)), relaxation.form.dimension), 1, -1)]:
        pool.develop(layered(relaxation, K, depth))
        yield
