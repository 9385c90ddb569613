"""Learn to pick the plan from signals, where the table's other values are not seen.

The best rule in-sample has learned their noise. So rows are held back to choose the scheme, its
size and its penalty, and only that one is offered.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.auto.learned import Learned
from jaxalp.auto.lesson import MOST_ROWS, ONE_PLAN, Lesson, capped
from jaxalp.auto.pool import Pool
from jaxalp.learners.thresholds import Grower
from jaxalp.problem.task import Task
from jaxalp.search.state import Search

PENALTIES = 1e-2, 3e-4
"""For leaving the regression's scores."""

FOLDS, STRETCHES = 5, 20
"""The table is cut into stretches, and every fifth is held back in turn. Neighbours in time are
alike, so rows that are held back one by one would flatter a flexible rule."""

ENOUGH_ROWS, FOLDS_WORK = 2_000, 6_000
"""No fold begins once so many rows have been held back; nor a third, once this work is spent."""

KINDS = "outcomes", "costs", "shared", "scores"
"""Of models, the steadiest on few rows first."""

ANY_SIGNAL, BETTER_KIND = 2.5, 1.5
"""Standard errors by which a model must beat one plan, and a model of a steadier kind."""

Fold = tuple[Floats, dict[str, Floats]]
"""The weights of rows held back, and their costs under each model learned without them."""


def applies(task: Task) -> bool:
    return task.is_forecast


def turns(pool: Pool) -> Iterator[None]:
    search, sizes = pool.search, [pool.search.K]
    while sizes[-1] > 2:
        sizes.append(-(-sizes[-1] // 2))
    task = search.task.thinned(search.rng, MOST_ROWS)
    grower = Grower(task, search.clock)

    def models(held: Bools | None = None) -> Iterator[Learned]:
        lesson = Lesson(search, task, grower, held)
        return chain(filter(None, [lesson.single]), *lesson.schemes(sizes, PENALTIES, pool.without))

    name, estimate = _best(task, _folds(search, task, models))
    if learned := next((one for one in models() if one.name == name), None):
        is_static = name == ONE_PLAN and search.best is not None and len(search.best.plans) == 1
        if is_static or pool.offer(learned.settled(search)):
            # What the held-back rows cost more carries over to the plans for the whole table.
            search.held_back = search.value + estimate - learned.value(task, search.clock)
    yield from ()


def _folds(search: Search, task: Task, models: Callable[[Bools], Iterator[Learned]]) -> list[Fold]:
    assert task.rows is not None
    scenarios, weights = task.rows
    turn = np.arange(len(weights)) * STRETCHES // len(weights) % FOLDS
    folds, count, limit = list[Fold](), 0, search.work + FOLDS_WORK
    with search.step(0.6):
        for fold in reversed(range(FOLDS)):
            held, costs = turn == fold, dict[str, Floats]()
            folds.append((weights[held], costs))
            count += held.sum()
            for learned in models(held):
                costs[learned.name] = learned.costs(task, search.clock, scenarios[held])
                search.note(learned.name, np.nan)
            if count >= ENOUGH_ROWS or (search.work > limit and len(folds) > 1):
                break
    return folds[:-1] if search.was_hurried and len(folds) > 1 else folds  # the last was cut short


def _best(task: Task, folds: list[Fold]) -> tuple[str, float]:
    """The simplest model that none beats by more than chance, and its risk on held-back rows."""
    weights = np.hstack([own for own, _ in folds])
    weights, parts = weights / weights.sum(), defaultdict(list)
    for _, costs in folds:
        for name, own in costs.items():
            parts[name].append(own)
    whole = {name: np.hstack(own) for name, own in parts.items() if len(own) == len(folds)}
    if not whole:
        return ONE_PLAN, np.nan
    table = dict(zip(whole, capped(np.array(list(whole.values()))), strict=True))
    risks = {name: task.risk.value(own, weights) for name, own in table.items()}
    best = next(iter(table))
    for kind in KINDS:
        rival = min((name for name in table if kind in name), key=risks.__getitem__, default=best)
        error = _error(task, table[best], table[rival], weights)
        if risks[best] - risks[rival] > (ANY_SIGNAL if best == ONE_PLAN else BETTER_KIND) * error:
            best = rival
    return best, task.risk.value(whole[best], weights)


def _error(task: Task, one: Floats, other: Floats, weights: Floats) -> float:
    """The standard error of the difference between the risks of two rows of costs."""
    influences = []
    for costs in (one, other):
        q = task.risk.distribution(costs, weights)
        influences.append(q * (costs - costs[q > 0].min()))
    change = influences[0] - influences[1]
    return float(np.linalg.norm(change - weights * change.sum()))
