"""Train the best layout with Adam through the duals, which steps over the kinks that stop an LP."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.methods.auto.pool import Pool
from jaxalp.problem.task import Task


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints


def turns(pool: Pool) -> Iterator[None]:
    trained = None
    while True:
        if pool.layouts and (best := pool.layouts[0]) is not trained:
            pool.add(trained := pool.descended(best))
        yield
