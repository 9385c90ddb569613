"""Take the best layout to its local optimum, by trust-region LPs."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.pool import Pool
from jaxalp.boundaries.polish import polished
from jaxalp.problem.task import Task


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not task.is_sampled


def turns(pool: Pool) -> Iterator[None]:
    converged = None
    while True:
        if pool.layouts and (best := pool.layouts[0]) is not converged:
            pool.add(found := polished(pool.relaxation, best, work=pool.turn_work))
            if best.merit - found.merit < pool.NEGLIGIBLE * pool.span:
                converged = found
        yield
