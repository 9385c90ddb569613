"""The rule for a menu, learned from what its plans cost in the rows of a table.

With many values and few rows, some rule gives every row its cheapest plan, and is worthless on
any other row. So each kind of rule is judged on rows that were held back from its training.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.geometry.forecast import ridge
from jaxalp.learners.classifiers import cheapest
from jaxalp.learners.clusters import means
from jaxalp.learners.features import Features
from jaxalp.learners.thresholds import Grower, Splitting, least_cost
from jaxalp.parameters import LEARNING
from jaxalp.partition import Partition, nearest
from jaxalp.problem.risk import Expectation, Risk
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock

MOST_TREE_VALUES = 10
"""A tree tests few values. With more seen values than this, it is grown only if it must be."""


class Rule(NamedTuple):
    """Region k takes the menu's plan `assignment[k]`."""

    partition: Partition
    assignment: Ints

    def costs(self, points: Floats, table: Floats) -> Floats:
        """Each point's entry in a table of points × plans."""
        return table[np.arange(len(points)), self.assignment[self.partition.route(points)]]


class Judged(NamedTuple):
    rule: Rule
    held_back: float  # the risk, if each row is served by the rule that was learned without it


class MenuRules:
    """Learns rules on the points of one task.

    These may be its `rows`, and then copies drawn near them, which are held back along with them.
    """

    def __init__(self, task: Task, clock: Clock) -> None:
        self._task, self._clock = task, clock
        self._features = Features.of(task.points * task.problem.seen)
        self._grows = task.thresholds or len(self._features.columns) <= MOST_TREE_VALUES
        self._grower = Grower(task, clock) if self._grows else None
        assert task.rows is not None
        own = folds(len(task.rows.weights))[np.unique(task.rows.scenarios, True)[1]]
        self._folds = np.resize(own, len(task.points))

    def best(self, costs: Floats) -> Judged | None:
        """For finite `costs`, rows × plans. None if the rows are too alike to hold any back."""
        task, counted = self._task, as_counted(self._task.risk, costs)
        if not len(self._features.columns) or not np.ptp(self._folds):
            return None
        risks = {}
        for learn in self._kinds():
            held_back = np.zeros(len(costs))
            for fold in np.unique(self._folds):
                held = self._folds == fold
                held_back[held] = learn(counted, ~held).costs(task.points[held], costs[held])
            risks[learn] = task.risk.value(held_back, task.weights)
        winner = min(risks, key=risks.__getitem__)
        return Judged(winner(counted, np.ones(len(costs), bool)), risks[winner])

    def _kinds(self) -> Iterator[Callable[[Floats, Bools], Rule]]:
        if not self._task.thresholds:
            yield self._by_centres
            yield self._by_regression
            yield from (partial(self._by_labels, penalty) for penalty in LEARNING.label_penalties)
        if self._grows:
            yield from (partial(self._by_tree, leaves) for leaves in (1, LEARNING.leaves_per_plan))

    def _by_centres(self, costs: Floats, rows: Bools) -> Rule:
        """The plan whose own rows' mean is nearest."""
        labels = costs[rows].argmin(1)
        centres = means(self._features.values[rows], self._task.weights[rows], labels)
        return Rule(self._features.restored(nearest(centres)), np.unique(labels))

    def _by_regression(self, costs: Floats, rows: Bools) -> Rule:
        """The plan that is predicted to be cheapest."""
        extra = costs[rows] - costs[rows].mean(1, keepdims=True)
        return self._scored(ridge(self._features.values[rows], extra, self._task.weights[rows]))

    def _by_labels(self, penalty: float, costs: Floats, rows: Bools) -> Rule:
        """The plan that a classifier expects to be cheapest."""
        data = self._features.values[rows], costs[rows], self._task.weights[rows]
        return self._scored(cheapest(*data, penalty, self._clock))

    def _by_tree(self, leaves_per_plan: int, costs: Floats, rows: Bools) -> Rule:
        """Thresholds, where each leaf takes the plan that is cheapest for its rows."""
        assert self._grower is not None
        task, weights = self._task, self._task.weights * rows
        table = np.column_stack([costs * weights[:, None], weights, rows])
        trees = self._grower.trees(table, Splitting(least_cost, 1, sets=True))
        grown = list(islice(trees, leaves_per_plan * costs.shape[1] - 1))
        tree = grown[-1] if grown else Partition.whole(task.form.dimension)
        totals = np.zeros((len(tree), costs.shape[1]))
        np.add.at(totals, tree.route(task.points), table[:, :-2])
        return Rule(tree, totals.argmin(1))

    def _scored(self, scores: Floats) -> Rule:
        return Rule(
            self._features.restored(Partition.best_response(scores)), np.arange(len(scores))
        )


def folds(count: int) -> Ints:
    """The fold of each of so many rows, in their order: stretches of neighbours take turns."""
    return np.arange(count) * min(LEARNING.stretches, count) // count % LEARNING.folds


def as_counted(risk: Risk, costs: Floats) -> Floats:
    """Rows × plans. Differences that the risk does not count are made small."""
    if isinstance(risk, Expectation):
        return costs
    least = costs.min(1)
    floor = least[risk.distribution(least, np.full(len(least), 1 / len(least))) > 0].min()
    return np.maximum(costs, floor) + 0.01 * costs
