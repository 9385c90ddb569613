"""Trees that people can read: each test is one value against a number, or a set of categories."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

BINS = 64
"""Quantiles of a value at which it may be cut."""

Loss = Callable[[Floats, Floats], Floats]
"""Of leaves, from the weighted sums of their rows' targets, and their weights."""


def least_cost(sums: Floats, weights: Floats) -> Floats:
    """The targets are the costs of some plans, and a leaf takes its best."""
    return sums.min(-1)


def squared_error(sums: Floats, weights: Floats) -> Floats:
    """Up to a constant, as in CART."""
    return -(sums**2).sum(-1) / np.maximum(weights, tolerances.ROUNDING)


class Splitting(NamedTuple):
    loss: Loss
    fewest_rows: int  # in a leaf
    sets: bool  # whether several categories may be split off at once


class _Signal(NamedTuple):
    columns: Ints  # one value, or those of a set of categories
    bins: Ints  # of each row
    levels: Floats | None  # between the bins of a value


class _Split(NamedTuple):
    gain: float
    plane: Floats


class Grower:
    """Grows trees over the seen values of a task's table."""

    def __init__(self, task: Task, clock: Clock) -> None:
        self._points, self._clock, self._signals = task.points, clock, list(_signals(task))

    def trees(self, table: Floats, rule: Splitting) -> Iterator[Partition]:
        """With two leaves, three and so on, for as long as some split lowers the loss.

        For each point, `table` has its weighted targets, its weight, and the count of its rows.
        """
        points = self._points
        partition, leaves = Partition.whole(points.shape[1]), [np.flatnonzero(table[:, -1])]
        splits = [self._best(leaves[0], table, rule)]
        while (best := splits[k := int(np.argmax([split.gain for split in splits]))]).gain > 0:
            yield (partition := partition.split(k, best.plane))
            above = points[leaves[k]] @ best.plane[:-1] + best.plane[-1] > 0
            leaves.append(leaves[k][above])
            leaves[k] = leaves[k][~above]
            splits[k] = self._best(leaves[k], table, rule)
            splits.append(self._best(leaves[-1], table, rule))

    def _best(self, rows: Ints, table: Floats, rule: Splitting) -> _Split:
        self._clock.check()
        own, best = table[rows], _Split(0.0, np.zeros(0))
        self._clock.spend(len(self._signals) * (0.2 + own.size / 4 / VALUES_PER_UNIT))
        total = own.sum(0)
        whole = float(rule.loss(total[:-2], total[-2]))
        for columns, bins, levels in self._signals:
            count = len(columns) if levels is None else len(levels) + 1
            members = np.ones(len(rows)), bins[rows], np.arange(len(rows) + 1)
            sums = sp.csc_array(members, (count, len(rows))) @ own
            ranks = _in_a_line(sums).argsort() if levels is None else np.arange(count)
            above = ranks > np.arange(count - 1)[:, None]  # splits × bins
            above = np.eye(count, dtype=bool) if levels is None and not rule.sets else above
            sides = np.array([above @ sums, ~above @ sums])
            gains = whole - rule.loss(sides[..., :-2], sides[..., -2]).sum(0)
            gains[sides[..., -1].min(0) < rule.fewest_rows] = 0.0
            tied = np.flatnonzero(gains >= gains.max() - tolerances.ROUNDING * abs(whole))
            k = int(tied[len(tied) // 2])  # across empty bins, the middle one
            if gains[k] > best.gain + tolerances.SOLVER * abs(whole):
                plane = np.zeros(self._points.shape[1] + 1)
                plane[columns[above[k]] if levels is None else columns] = 1.0
                plane[-1] = -0.5 if levels is None else -levels[k]
                best = _Split(float(gains[k]), plane)
        return best


def grouped(totals: Floats, weights: Floats, count: int) -> Ints:
    """Ward's method: merge the leaves that add least squared error, until `count` are left."""
    groups = np.arange(len(weights))
    while len(live := np.unique(groups)) > count:
        members = groups == live[:, None]
        mass = members @ weights
        means = members @ totals / mass[:, None]
        added = cdist(means, means, "sqeuclidean") / np.add.outer(1 / mass, 1 / mass)
        np.fill_diagonal(added, np.inf)
        kept, merged = divmod(int(added.argmin()), len(live))
        groups[members[merged]] = live[kept]
    return groups


def _in_a_line(sums: Floats) -> Ints:
    """Categories in the order of their mean targets' first principal component."""
    weights = sums[:, -2:-1]
    means = sums[:, :-2] / np.maximum(weights, tolerances.ROUNDING)
    means = np.where(weights > 0, means - sums[:, :-2].sum(0) / weights.sum(), 0.0)
    way = np.linalg.svd(np.sqrt(weights) * means, full_matrices=False)[2][0]
    return np.argsort(means @ way, kind="stable")


def _signals(task: Task) -> Iterator[_Signal]:
    points, units = task.points, task.units
    numeric = task.problem.seen.copy()
    for columns in task.problem.categories:
        if numeric[columns].all() and len(columns) > 1:
            yield _Signal(columns, points[:, columns].argmax(1), None)
        numeric[columns] = False
    for i in np.flatnonzero(numeric):
        values = np.unique(points[:, i])
        gaps = np.flatnonzero(np.diff(values) > 100 * tolerances.THIN)
        if len(gaps) > BINS:
            marks = np.quantile(points[:, i], np.arange(1, BINS) / BINS, method="lower")
            gaps = np.unique(gaps[np.searchsorted(values[gaps], marks).clip(max=len(gaps) - 1)])
        ends = units.origin[i] + units.width[i] * values[[gaps, gaps + 1]]
        cuts = np.array([_roundest(*pair) for pair in ends.T])
        levels = (cuts - units.origin[i]) / units.width[i]
        if len(levels):
            yield _Signal(np.array([i]), np.searchsorted(levels, points[:, i]), levels)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits that lies well between two others."""
    middle, reach = (low + high) / 2, 0.4 * (high - low)
    first = -int(np.ceil(np.log10(reach))) - 1
    rounded = (round(float(middle), digits) for digits in range(first, first + 3))
    return next((value for value in rounded if abs(value - middle) <= reach), middle)
