"""The convex hull of data as an uncertainty set."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.scenarios import as_scenarios
from jaxalp.errors import ModelError
from jaxalp.modelling import labelled, terms
from jaxalp.modelling.alignment import Layout, arranged
from jaxalp.modelling.expression import Expression, as_expression
from jaxalp.modelling.labels import texts
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.origins import Origin
from jaxalp.problem.problem import Block

_QHULL_DIMENSIONS = 5
"""Above this the number of facets, and Qhull's time, explode while few points are interior."""

_MOST_TRIED = 200
"""In more dimensions, the share of vertices is estimated from so many points."""


@dataclass(frozen=True, eq=False)
class Hull:
    """`expression`, a vector, is a convex combination of the rows of `points`."""

    expression: Expression
    points: Floats
    origin: Origin

    def equalities(self) -> BiAffine:
        """The rows that tie the expression to weights, numbered from 0 on the decisions' side."""
        count, size = self.points.shape
        # Measured from a corner, so that data far from the origin keeps its digits in a solver.
        corner = self.points.min(0)
        matrix = np.vstack([(corner - self.points).T, np.ones(count)])
        row, weight = np.nonzero(matrix)
        one = np.full(len(row), ONE)
        weights = BiAffine((size + 1, count, 0), row, weight, one, matrix[row, weight])
        rest = [(self.expression - corner)._rows, as_expression(-1.0)._rows]
        return terms.total([terms.stack(rest), weights])

    def box(self) -> BiAffine:
        """Rows ≤ 0 that the hull implies and that are simple bounds on uncertain values."""
        rows = self.expression._rows
        simple = np.bincount(rows.row[rows.uncertain != ONE], minlength=len(rows)) == 1
        values, points = self.expression[simple], self.points[:, simple]
        return terms.stack([(points.min(0) - values)._rows, (values - points.max(0))._rows])


def hull(xi: Any, points: Any) -> Hull:
    """The restriction that `xi` lies in the convex hull of `points`, one point a row.

    Pass the result to `Model.restrict`. A frame's columns are matched to `xi` by name or by label.

    >>> model = jaxalp.Model()
    >>> demand = model.uncertain(2, name="demand")
    >>> model.restrict(jaxalp.hull(demand, [[1, 4], [3, 2], [5, 5]]))
    """
    expression, table = values_and_points(xi, points, "hull(xi, points)")
    distinct, counts = np.unique(table, axis=0, return_counts=True)
    if not len(distinct):
        raise ModelError("hull(xi, points) needs at least one point")
    corners = _corners(distinct)
    outside = _vertices(distinct[corners], counts[corners] == 1) / len(table)
    return Hull(expression, distinct[corners], Origin("hull", len(table), outside))


def values_and_points(
    xi: Any, points: Any, call: str, read: Callable[[Any, list[str]], Floats] = as_scenarios
) -> tuple[Expression, Floats]:
    """Uncertain values as a vector, and a table's columns for them."""
    array = as_expression(xi)
    expression = array.unlabelled().ravel()
    symbols, rows = expression._symbols, expression._rows
    if symbols is None or not expression.size or (rows.decision != ONE).any():
        raise ModelError(f"{call} needs uncertain values as xi, but got {expression!r}")
    if len(rows.row) == len(rows) and rows.is_uncertain.all() and (rows.coef == 1).all():
        every = [name for block in symbols.uncertain_blocks() for name in block.names()]
        names = [every[index] for index in rows.uncertain]
    elif symbols.alignment.has_labels and texts(array._labels):
        names = Block("entry", array.shape, labels=texts(array._labels)).names()
    else:
        names = [f"entry {index}" for index in range(len(rows))]
    if array.ndim > 1 and np.ndim(points) == array.ndim + 1:
        points = _flat_points(points, array)
    return expression, read(points, names)


def _vertices(points: Floats, counted: Bools) -> float:
    """About how many of the `counted` points lie outside the hull of the others."""
    from scipy.optimize import nnls

    if points.shape[1] <= _QHULL_DIMENSIONS or len(points) == 1:  # only vertices are left
        return float(counted.sum())
    unit = (points - points.min(0)) / np.where(np.ptp(points, axis=0), np.ptp(points, axis=0), 1.0)
    lifted = np.vstack([unit.T, np.ones(len(unit))])
    tried = np.random.default_rng(0).permutation(np.flatnonzero(counted))[:_MOST_TRIED]

    def is_outside(k: int) -> bool:
        others = np.delete(lifted, k, axis=1)
        return nnls(others, lifted[:, k], maxiter=100 * len(lifted))[1] > tolerances.FEASIBILITY

    return float(counted.sum() * sum(map(is_outside, tried)) / max(len(tried), 1))


def _flat_points(points: Any, xi: Expression) -> np.ndarray:
    """Points that each have the axes of `xi`, such as a list of frames, aligned and one a row."""
    array, labels = labelled.unpacked(points, xi._alignment, xi)
    if any(labels):
        target = Layout((len(array), *xi.shape), (None, *xi._layout.labels), xi)
        array = arranged(array, xi._alignment.onto(target, Layout(array.shape, labels))[0])
    return array.reshape(-1, xi.size) if array.shape[1:] == xi.shape else array


def _corners(points: Floats) -> Ints:
    """Indices of points with the same hull: only its vertices, where those are cheap to find."""
    from scipy.spatial import ConvexHull, QhullError

    spread = np.ptp(points, axis=0)
    varies = spread > tolerances.ROUNDING * np.abs(points).max(0)
    if not varies.any():
        return np.arange(1)
    scaled = (points - points[0])[:, varies] / spread[varies]
    centred = scaled - scaled.mean(0)
    # Qhull refuses flat data, so give it coordinates within the points' own affine hull.
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    coordinates = axes[:, np.abs(axes).max(0) * lengths > tolerances.SOLVER]
    if coordinates.shape[1] == 1:
        return np.unique([coordinates.argmin(), coordinates.argmax()])
    if coordinates.shape[1] <= _QHULL_DIMENSIONS:
        with suppress(QhullError):  # keeping every point is slower later, but just as exact
            return np.sort(ConvexHull(coordinates).vertices)
    return np.arange(len(points))
