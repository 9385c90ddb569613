"""A polyhedron that holds a fresh row with a given probability: split conformal prediction.

Some rows give it a shape, which can grow. The others choose its size: the least at which it holds
⌈(m + 1) · level⌉ of those m. If rows are exchangeable, a fresh one is as likely to take any rank
among them as another, so it lies inside with at least that probability, whatever the shape.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, largest_sizes
from jaxalp.errors import ModelError
from jaxalp.problem.origins import Origin
from jaxalp.problem.uncertainty import UncertaintySet

FEWEST_SHAPING = 10
"""Rows that give the shape. With fewer, its spreads would be guesses."""

CORRELATED = 0.6
"""A value's difference from its closest partner gets faces if they are correlated so much."""

BUDGETED = 3
"""From this many values, their deviations also have a budget, which cuts off the box's corners."""


def conformal_set(
    table: Floats, level: object, words: Bools | None = None
) -> tuple[UncertaintySet, Origin]:
    """The set for this table, one scenario a row, and what it promises.

    The columns in `words` are the 0s and 1s of categories. The set allows them all, and is centred
    on what the other values usually are under each.
    """
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"The level must be a share between 0 and 1, such as 0.95, not {level!r}.")
    level = float(level)
    count = _sizing_rows(len(table), level)
    order = np.random.default_rng(0).permutation(len(table))
    (sizing, shaping), rank = np.split(table[order], [count]), _rank(count, level)
    words = np.zeros(table.shape[1], bool) if words is None else words
    residuals = _residuals(shaping, words)
    shape = _Shape(shaping @ residuals.T)
    size = np.sort(shape.sizes(sizing @ residuals.T))[rank - 1]
    origin = Origin("covering", len(table), 1 - rank / (count + 1), level)
    return _in_all_values(shape.at(size + tolerances.SOLVER), residuals, words), origin


def _residuals(table: Floats, words: Bools) -> Floats:
    """The map from a row to its numbers, less what its categories predict of them."""
    residuals = np.eye(len(words))[~words]
    given, numbers = np.hsplit(
        (table - table.mean(0))[:, np.argsort(~words, kind="stable")], [words.sum()]
    )
    # A ridge regression, whose penalty weighs as much as one row, so that a rare word says little.
    effects = np.linalg.solve(given.T @ given + np.eye(words.sum()), given.T @ numbers)
    residuals[:, words] = -effects.T
    return residuals


def _in_all_values(own: UncertaintySet, residuals: Floats, words: Bools) -> UncertaintySet:
    """A set of residuals, as one of whole rows."""
    if not words.any():
        return own
    size, count = own.size, len(own.lb) - own.size
    box = sp.eye_array(size, size + count)
    A = sp.vstack([own.A, box, -box]) @ sp.block_diag(
        [sp.csr_array(residuals), sp.eye_array(count)]
    )
    b, free = np.r_[own.b, own.ub[:size], -own.lb[:size]], np.full(len(words), np.inf)
    lb, ub = np.r_[-free, own.lb[size:]], np.r_[free, own.ub[size:]]
    return UncertaintySet(len(words), sp.csr_array(A), b, np.zeros(len(b), bool), lb, ub)


def _rank(count: int, level: float) -> int:
    return max(math.ceil(round((count + 1) * level, 9)), 1)


def _sizing_rows(rows: int, level: float) -> int:
    """About half of them: a number at which the rank is rounded up least."""
    fewest = max(math.ceil(round(level / (1 - level), 6)), 1)
    if rows < fewest + FEWEST_SHAPING:
        raise ModelError(
            f"A level of {100 * level:g}% needs at least {fewest + FEWEST_SHAPING} rows, and the "
            f"table has {rows}. Give more rows, or ask for a lower level."
        )
    half = min(max(rows // 2, fewest), rows - FEWEST_SHAPING)
    counts = range(half, min(half + min(fewest, rows // 10), rows - FEWEST_SHAPING) + 1)
    return min(counts, key=lambda count: _rank(count, level) / (count + 1))


class _Faces(NamedTuple):
    """Parallel pairs of faces. Demands are skewed, so each side has a spread of its own."""

    normals: Floats
    middle: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, normals: Floats, points: Floats) -> _Faces:
        levels = points @ normals.T
        offsets = levels - (middle := levels.mean(0))
        least = np.maximum(offsets.std(0) / 4, tolerances.FEASIBILITY)
        sides = (np.sqrt(2 * ((sign * offsets).clip(0) ** 2).mean(0)) for sign in (-1, 1))
        return cls(normals, middle, *(np.maximum(side, least) for side in sides))

    def deviations(self, points: Floats) -> Floats:
        """Points × pairs, in spreads."""
        offsets = points @ self.normals.T - self.middle
        return np.maximum(offsets / self.above, -offsets / self.below)

    def rows(self) -> tuple[Floats, Floats]:
        """A and b, such that the deviations are the larger of the two halves of A x − b."""
        spreads = np.r_[self.above, -self.below]
        return np.vstack([self.normals] * 2) / spreads[:, None], np.tile(self.middle, 2) / spreads


class _Shape:
    """Limits on a few measures of a row: its largest deviation in each family of faces, and the sum
    of its values' deviations. All limits grow together, each in units of that measure's spread."""

    def __init__(self, table: Floats) -> None:
        self._varies = np.ptp(table, axis=0) > tolerances.ROUNDING * largest_sizes(table)
        self._mean = np.where(self._varies, table.mean(0), table[0])
        spread = table.std(0)[self._varies]
        self._scale = np.full(table.shape[1], np.median(spread) if len(spread) else 1.0)
        self._scale[self._varies] = spread
        points = self._standard(table)
        self._families = [_Faces.of(normals, points) for normals in _normals(points, spread)]
        self._has_budget = len(spread) >= BUDGETED
        measures = self._measures(points)
        self._usual, self._spread = measures.mean(0), np.maximum(measures.std(0), 0.1)
        self._largest = ((measures - self._usual) / self._spread).max(initial=0.0)

    def sizes(self, table: Floats) -> Floats:
        """The least size at which the shape holds each row."""
        sizes = (self._measures(self._standard(table)) - self._usual) / self._spread
        # A value that has never moved is held fixed, until the shape holds all its own rows.
        moved = (abs(table - self._mean) / self._scale)[:, ~self._varies].max(1, initial=0.0)
        floor = np.where(moved > 0, self._largest + moved, -np.inf)
        return np.column_stack([sizes, floor]).max(1)

    def at(self, size: float) -> UncertaintySet:
        """The polyhedron of this size. The budget has one auxiliary value for each deviation."""
        limits, count = self._usual + size * self._spread, int(self._varies.sum())
        ub = np.full(len(self._mean), max(size - self._largest, 0.0))
        lb = -ub
        A, b = [np.zeros((0, count))], [np.zeros(0)]
        for k, (faces, limit) in enumerate(zip(self._families, limits, strict=False)):
            if k == 0:  # the values themselves
                lb[self._varies] = faces.middle - limit * faces.below
                ub[self._varies] = faces.middle + limit * faces.above
            else:
                A, b = [*A, faces.rows()[0]], [*b, faces.rows()[1] + limit]
        lift = sp.csr_array((sum(map(len, b)), 0))
        if self._has_budget:
            slopes, sides = self._families[0].rows()
            A, b = [*A, slopes, np.zeros((1, count))], [*b, sides, limits[-1:]]
            parts = [sp.csr_array((lift.shape[0], count)), *[-sp.eye_array(count)] * 2]
            lift = sp.vstack([*parts, np.ones((1, count))])
        slopes = np.zeros((lift.shape[0], len(lb)))
        slopes[:, self._varies] = np.vstack(A) / self._scale[self._varies]
        lb, ub = (self._mean + self._scale * side for side in (lb, ub))
        return UncertaintySet(
            len(lb),
            sp.hstack([sp.csr_array(slopes), lift], format="csr"),
            np.hstack(b) + slopes @ self._mean,
            np.zeros(len(slopes), bool),
            np.pad(lb, (0, lift.shape[1])),
            np.pad(ub, (0, lift.shape[1]), constant_values=np.inf),
        )

    def _standard(self, table: Floats) -> Floats:
        return ((table - self._mean) / self._scale)[:, self._varies]

    def _measures(self, points: Floats) -> Floats:
        """Points × measures."""
        deviations = [faces.deviations(points) for faces in self._families]
        largest = [own.max(1, initial=0.0) for own in deviations]
        return np.column_stack(largest + [deviations[0].sum(1)] * self._has_budget)


def _normals(points: Floats, spread: Floats) -> list[Floats]:
    """Families of directions: the values; their total and main component; and close pairs."""
    axes = np.eye(count := points.shape[1])
    if count < 2:
        return [axes]
    component = np.linalg.svd(points, full_matrices=False)[2][0]
    correlations = points.T @ points / len(points) * (1 - axes)
    pairs = np.unique(np.sort(np.c_[np.arange(count), abs(correlations).argmax(1)]), axis=0)
    first, second = pairs[abs(correlations[tuple(pairs.T)]) > CORRELATED].T
    gaps = axes[first] - np.sign(correlations[first, second])[:, None] * axes[second]
    return [axes, np.vstack([spread / spread.max(), component]), *[gaps] * bool(len(gaps))]
