"""The rows that a rule is learned from, and the first partitions that they suggest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.geometry.forecast import Forecast
from jaxalp.learners.clusters import STARTS, k_means
from jaxalp.learners.nearby import drawn_nearby
from jaxalp.learners.regrets import capped
from jaxalp.learners.thresholds import Grower, Splitting, squared_error
from jaxalp.parameters import LEARNING
from jaxalp.partition import Partition, nearest
from jaxalp.problem.risk import Expectation
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.structure import FEWEST_HELD_BACK

PRICED_ROWS = 200
"""Rows on which the worth of each uncertain value is measured."""


UNCOUNTED = 0.1
"""The say in the clusters of rows that the risk does not count, or not yet."""


def for_training(context: Context, keeps_set: bool) -> Context:
    """On a table of limited length. Without `keeps_set`, constraints hold on its rows alone."""
    task = context.task.thinned(context.rng, context.pricer.affordable_rows)
    if task.risk.robust and not keeps_set:
        task = replace(task, risk=replace(task.risk, robust=False))  # type: ignore[type-var]
    return context if task is context.task else replace(context, task=task)


def with_rows_nearby(task: Task, rng: np.random.Generator) -> Task:
    """The task on its own rows, and then on more that are drawn near them, if they are few."""
    count, table = len(task.points), task.risk.scenarios
    copies = min(LEARNING.drawn_rows // count, LEARNING.most_copies) * (count >= FEWEST_HELD_BACK)
    words = np.isin(np.arange(table.shape[1]), np.hstack([[], *task.problem.categories]))
    drawn = drawn_nearby(table, task.weights, copies, words, rng)
    fields = {"scenarios": np.vstack([table, drawn])}
    if task.risk.weights is not None:
        fields["weights"] = np.tile(task.weights, copies + 1) / (copies + 1)
    return replace(task, risk=replace(task.risk, **fields))  # type: ignore[type-var]


class Outcomes:
    """The values that bear on the cost, each times about what a unit of it is worth."""

    def __init__(self, context: Context) -> None:
        self._context, self._task, form = context, context.task, context.form
        single, points = context.static, context.task.points
        self._plan = np.clip(0.0, form.lb, form.ub) if single is None else single.plans[0]
        self._worth = context.pricer.relevance(
            self._plan, points[:: len(points) // PRICED_ROWS + 1]
        )
        self.values = (values := points * self._worth)[:, values.any(0)]

    def labels(self) -> Ints:
        """The cluster of each row, of K."""
        return nearest(self._centres(self.values, self._task.weights, STARTS)).route(self.values)

    def nearest_centres(self) -> Partition:
        """K clusters of the rows, with forecasts in place of what is not seen."""
        return self._clustered(self._worth, self._task.weights, STARTS)

    def other_centres(self) -> Iterator[Partition]:
        """Clusters in which the rows count as in the risk: in the user's units, then by chance."""
        task, rng = self._task, self._context.rng
        counted = task.weights
        if not isinstance(task.risk, Expectation):
            costs = capped(self._context.pricer.costs(self._plan, task.points))
            counted = task.risk.distribution(costs, task.weights)
        as_given = (self._worth > 0) * task.units.width / task.units.width.max()
        yield self._clustered(as_given, counted + UNCOUNTED * task.weights, STARTS)
        while True:
            yield self._clustered(self._worth, counted + rng.random() * task.weights, 1)

    def tree(self) -> Partition:
        """Thresholds that lower the squared error most, as in CART."""
        task, rule = self._task, Splitting(squared_error, 1, sets=True)
        table = np.column_stack([self.values, np.ones(len(self.values))]) * task.weights[:, None]
        trees = Grower(task, self._context.clock).trees(
            np.column_stack([table, table[:, -1] > 0]), rule
        )
        return [Partition.whole(task.form.dimension), *islice(trees, self._context.K - 1)][-1]

    @cached_property
    def forecast(self) -> Forecast:
        return Forecast.of(self._task.points, self._task.weights, self._task.problem.seen)

    def _clustered(self, scales: Floats, weights: Floats, starts: int) -> Partition:
        centres = self._centres(self.forecast(self._task.points) * scales, weights, starts)
        scores = nearest(centres).theta * np.append(scales, 1.0)
        return Partition.best_response(self.forecast.pulled(scores))

    def _centres(self, points: Floats, weights: Floats, starts: int) -> Floats:
        context = self._context
        return k_means(points, weights, context.K, context.rng, context.clock, starts)
