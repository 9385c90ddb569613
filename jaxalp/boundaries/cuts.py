"""Where to cut a cell: across the directions in which its plan is pressed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.geometry.polytope import dense_row
from jaxalp.parameters import BOUNDARIES
from jaxalp.partition import Cell
from jaxalp.plans.relaxation import Relaxation, Relaxed
from jaxalp.problem.problem import Problem

PARALLEL = 0.995
"""Directions whose cosine exceeds this are the same trial."""

NARROW = 1e-4
"""A cell this narrow along a direction is not worth cutting across it."""


@dataclass(frozen=True, eq=False)
class Cut:
    """A hyperplane through a cell, and what the two sides are worth."""

    plane: Floats
    sides: tuple[Relaxed, Relaxed]
    masses: tuple[float, float]
    merit: float


def best_cut(
    relaxation: Relaxation, cell: Cell, relaxed: Relaxed, rng: np.random.Generator | None = None
) -> Cut | None:
    """Halve the cell across each of a few directions, and keep the best; at random with `rng`."""
    found = directions(relaxation, relaxed)
    if rng is not None:
        found = [found[k] for k in rng.permutation(len(found))]
    best, tried, limit = None, 0, relaxation.clock.work + BOUNDARIES.cut_work * (rng is None)
    for direction in found:
        if tried >= 2 and relaxation.clock.work >= limit:
            break
        for plane in slabs(relaxation, cell, direction, np.array([0.5])):
            tried += 1
            low, high = (
                relaxation.cell(cell.cut(plane), "low"),
                relaxation.cell(cell.cut(-plane), "high"),
            )
            sides, masses = (low[0], high[0]), (low[1], high[1])
            merit = relaxation.merit([side.value for side in sides], masses)
            if best is None or merit < best.merit - relaxation.task.tolerance(best.merit):
                best = Cut(plane, sides, masses, merit)
    return best


def slabs(relaxation: Relaxation, cell: Cell, direction: Floats, shares: Floats) -> Floats:
    """Parallel planes that leave these shares of the cell below them: of its width, or its mass."""
    polytope = relaxation.polytope(cell)
    low, high = -polytope.farthest(-direction).value, polytope.farthest(direction).value
    if not high - low > NARROW:
        return np.zeros((0, len(direction) + 1))
    levels = low + shares * (high - low)
    members = cell.holds(relaxation.task.points)
    heights = relaxation.task.points[members] @ direction
    if len(heights) > 1 and np.ptp(heights) > NARROW:
        # Halfway between equal widths and equal masses: both the margins and the mean matter.
        weights = relaxation.distribution[members] + tolerances.SOLVER
        even = np.quantile(heights, shares, weights=weights, method="inverted_cdf")
        levels = (even + heights.min() + shares * np.ptp(heights)) / 2
    return np.column_stack([np.tile(direction, (len(levels), 1)), -levels])


def directions(relaxation: Relaxation, relaxed: Relaxed) -> list[Floats]:
    """Distinct unit directions that a rule may use, the most promising first."""
    d, task = relaxation.form.dimension, relaxation.task
    if relaxed.plan is None:
        return [np.eye(1, d, axis)[0] for axis in np.flatnonzero(task.problem.seen)[:8]]
    duals = relaxed.duals[0]
    all_slopes = relaxation.form.rows.at_plan(relaxed.plan)[0]
    slopes = np.reshape([dense_row(all_slopes, row) for row in duals.rows], (-1, d))
    pulls = slopes * duals.weights[:, None]
    pulls = pulls[np.argsort(-np.linalg.norm(pulls, axis=1), kind="stable")]
    found = [*pulls[:1], *_widest_gap(duals.scenarios), *pulls[1:3]]
    if len(pulls) > 1:
        found += [np.linalg.svd(pulls[:64], full_matrices=False)[2][0], pulls.sum(0)]
    found += [dense_row(all_slopes, 0), *pulls[3:8]]
    if not task.problem.seen.all():
        found, pulls = list(_foreseen(relaxation, np.array(found))), _foreseen(relaxation, pulls)
    axes = np.argsort(-abs(pulls).sum(0), kind="stable")
    found += [np.eye(1, d, axis)[0] for axis in axes[task.problem.seen[axes]][:8]]
    if task.thresholds:
        found = [_along_one_value(task.problem, direction) for direction in found]
    distinct: list[Floats] = []
    for direction in found:
        if (norm := np.linalg.norm(direction)) > tolerances.SOLVER and all(
            abs(direction @ other) < PARALLEL * norm for other in distinct
        ):
            distinct.append(direction / norm)
    return distinct


def _foreseen(relaxation: Relaxation, directions: Floats) -> Floats:
    return relaxation.forecast.pulled(np.pad(directions, ((0, 0), (0, 1))))[:, :-1]


def _along_one_value(problem: Problem, direction: Floats) -> Floats:
    """The direction's main part: one value, or some categories of one set."""
    kept = abs(direction) == abs(direction).max()
    kept &= kept.cumsum() == 1
    for columns in problem.categories:
        if kept[columns].any():
            kept[columns] = direction[columns] > direction[columns].mean()
    return kept * float(direction.any())


def _widest_gap(scenarios: Floats) -> list[Floats]:
    """The line between the two scenarios that are farthest apart."""
    if len(scenarios) < 2:
        return []
    distances = squareform(pdist(scenarios[:256]))
    i, j = np.unravel_index(distances.argmax(), distances.shape)
    return [scenarios[i] - scenarios[j]]
