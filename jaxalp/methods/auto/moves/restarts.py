"""Give a few leaves of the best tree to their neighbours, and grow new ones at random."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.methods.auto.pool import Pool
from jaxalp.methods.boundaries.growth import greedy
from jaxalp.problem.task import Task
from jaxalp.regions.polytope import pruned


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints


def turns(pool: Pool) -> Iterator[None]:
    search, rng, K = pool.search, pool.search.rng, pool.search.K
    while True:
        trees = (one for one in pool.layouts if len(one.partition) == len(one.plans))
        best = next(trees, pool.whole)
        order = np.argsort(np.argsort(best.values)) + rng.uniform(0, K, len(best.plans))
        count = min(int(rng.integers(1, max(K // 2, 2) + 1)), len(order) - 1)
        fewer = best.partition.without(np.argsort(order)[:count].tolist())  # more often cheap ones
        fewer = pruned(fewer, search.form.uncertainty, search.clock)[0].untied()
        pool.develop(greedy(pool.relaxation, fewer, K, rng))
        yield
