"""Learn the rule from a table, where no formula gives it and every value is seen."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp.auto.lesson import MOST_ROWS, Lesson
from jaxalp.auto.pool import Pool
from jaxalp.learners.thresholds import Grower
from jaxalp.problem.task import Task
from jaxalp.solvers.milp import QUICK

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
    grower, fruitless = Grower(task, search.clock), 0
    while fruitless < FRUITLESS:
        before, known = search.value, pool.plans[-8 * search.K :]
        lesson = Lesson(search, task, grower, known=known)
        for models in lesson.schemes([search.K], [1e-6], pool.without):
            if learned := min(models, key=lambda one: one.value(task, search.clock), default=None):
                pool.offer(learned.settled(search, QUICK))
            yield
        fruitless = 0 if pool.share_of_gain(before) > pool.NEGLIGIBLE else fruitless + 1
