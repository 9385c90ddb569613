"""Where one affine rule is loose, cut the best policy's regions further. That costs no plans."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.problem.task import Task
from jaxalp.search.refinement import refinements


def applies(task: Task) -> bool:
    return task.has_recourse and not task.is_sampled


def turns(pool: Pool) -> Iterator[None]:
    search, done = pool.search, None
    while True:
        if (best := search.best) is not None and best is not done and len(best.plans) > 1:
            limit, done = search.work + TURN_WORK, best
            for better in refinements(search, best):
                if better is not None and search.offer(better, pool.stage):
                    done = search.best
                if search.work > limit:
                    yield
                    limit = search.work + TURN_WORK
                if search.best is not done:  # another move has overtaken it
                    break
        yield
