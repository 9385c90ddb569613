"""Learn the rule from a table, where no formula gives it and every value is seen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.learners.thresholds import Grower
from jaxalp.methods.auto.lesson import MOST_ROWS, Learned, Lesson
from jaxalp.methods.auto.pool import Pool
from jaxalp.problem.task import Task

MANY_CONSTRAINTS = 10
"""Uncertain ones. With fewer, `medians` writes a menu's rule exactly, and uses the work better."""

FRUITLESS = 3
"""Lessons in a row that gain nothing, after which the move ends."""


def applies(task: Task) -> bool:
    is_wide = not task.risk.robust and len(task.form.constraints) >= MANY_CONSTRAINTS
    return task.is_sampled and not task.is_forecast and (is_wide or not task.has_free_rules)


def turns(pool: Pool) -> Iterator[None]:
    search = pool.search
    task = search.task.thinned(search.rng, MOST_ROWS)
    grower, every = Grower(task, search.clock), np.arange(len(task.points))

    def in_sample(learned: Learned) -> float:
        return task.risk.value(learned.costs(task, every, search.clock), task.weights)

    fruitless = 0
    while fruitless < FRUITLESS:
        before, known = search.value, pool.plans[-8 * search.K :]
        lesson = Lesson(search, task, grower, task.weights, known)
        for models in lesson.schemes([search.K], [1e-6], pool.without):
            if (learned := min(models, key=in_sample, default=None)) is not None:
                pool.offer(learned.settled(search))
            yield
        fruitless = 0 if pool.share_of_gain(before) > pool.NEGLIGIBLE else fruitless + 1
