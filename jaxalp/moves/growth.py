"""Start from a tree that halves its worst region again and again."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.pool import Pool
from jaxalp.boundaries.growth import greedy
from jaxalp.boundaries.polish import normalised
from jaxalp.problem.task import Task


def applies(task: Task) -> bool:
    return task.has_boundaries


def turns(pool: Pool) -> Iterator[None]:
    search, seeds = pool.search, [pool.whole.partition]
    for given in (search.start, search.best if pool.plans[1:] and not pool.layouts else None):
        if given is not None and 1 < len(given.partition) <= search.K:
            seeds.insert(0, normalised(given.partition))
    for seed in seeds:
        pool.develop(greedy(pool.relaxation, seed, search.K))
        yield
