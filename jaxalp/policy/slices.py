"""The exact outlines of a policy's regions on a line or a plane through Ξ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.columns.names import find_columns, listing
from jaxalp.columns.scenarios import as_scenarios
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import Polytope
from jaxalp.policy.policy import Policy
from jaxalp.problem.membership import contains
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock

_MOST_PROBES = 32
"""Coordinates whose extremes are averaged into a point inside Ξ; each costs two LPs."""


class Slice(NamedTuple):
    """In the user's units. Each piece is a plan and its region's corners, anticlockwise."""

    axes: list[int]
    through: Floats
    pieces: list[tuple[int, Floats]]

    @property
    def is_whole(self) -> bool:
        return len(self.axes) == len(self.through)


def sliced(policy: Policy, along: Sequence[str | int] | None, at: Any) -> Slice:
    """The regions where all uncertain values but those in `along` are as in the scenario `at`."""
    names = policy.problem.uncertain_names
    if not names:
        raise ModelError("The model has no uncertain values, so there is no partition to plot.")
    task = Task.of(policy.problem, WorstCase())
    partition, uncertainty, units = (
        policy.partition.scaled(task.units),
        task.form.uncertainty,
        task.units,
    )
    if along is None:
        pull = sum(abs(cell.A).sum(0) for cell in partition.cells) + 1.0
        varies = (uncertainty.ub > uncertainty.lb)[: len(names)]
        axes = sorted(np.argsort(-pull * varies, kind="stable")[:2].tolist())
    else:
        axes = _named(along, names)
    point = _middle(uncertainty) if at is None else units.scenarios_in(_one_scenario(at, names))
    others = np.setdiff1d(np.arange(len(names)), axes)
    lb, ub = uncertainty.lb.copy(), uncertainty.ub.copy()
    lb[others] = np.maximum(lb[others], point[others] - tolerances.SOLVER)
    ub[others] = np.minimum(ub[others], point[others] + tolerances.SOLVER)
    plane, cells = replace(uncertainty, lb=lb, ub=ub), partition.cells if (lb <= ub).all() else []
    outlines = [_outline(Polytope(plane, cell, Clock()), axes) for cell in cells]
    # A region that only touches the slice is a boundary between two others.
    corners = min(max(map(len, outlines), default=0), len(axes) + 1)
    if not corners:
        raise ModelError("The slice misses the uncertainty set; choose a scenario inside it.")
    pieces = [
        (int(plan), units.origin[axes] + units.width[axes] * outline)
        for plan, outline in zip(policy.assignment, outlines, strict=True)
        if len(outline) >= corners
    ]
    return Slice(axes, units.scenarios_out(point), pieces)


def _named(along: Sequence[str | int], names: list[str]) -> list[int]:
    axes = []
    for axis in [along] if isinstance(along, str | int) else along:
        found = int(axis) if isinstance(axis, Integral) else find_columns(names, [str(axis)])[0]
        if found is None or not 0 <= found < len(names):
            raise ModelError(f"{axis!r} is not among the uncertain values, {listing(names)}.")
        axes.append(found)
    if len(axes) not in (1, 2) or len(set(axes)) < len(axes):
        raise ModelError(f"Plot along one uncertain value or two different ones, not {along}.")
    return axes


def _one_scenario(at: Any, names: list[str]) -> Floats:
    table = as_scenarios(at, names)
    if len(table) != 1:
        raise ModelError(f"A slice passes through one scenario, not {len(table)}.")
    return table[0]


def _middle(uncertainty: UncertaintySet) -> Floats:
    """The centre of the box around Ξ if that is inside, and else a mean of Ξ's extreme points."""
    size = uncertainty.size
    centre = (uncertainty.lb[:size] + uncertainty.ub[:size]) / 2
    if contains(uncertainty, centre[None])[0]:
        return centre
    polytope, probes = Polytope(uncertainty, None, Clock()), np.eye(min(size, _MOST_PROBES), size)
    # The tilt keeps the other values low, which leaves a budget to the two that are plotted.
    extremes = [polytope.farthest(way - 1e-3).scenario for way in np.vstack([probes, -probes])]
    return np.mean(extremes, axis=0)


def _outline(polytope: Polytope, axes: list[int]) -> Floats:
    """Each edge is pushed outwards by an LP until none moves, which is exact for a lifted Ξ too."""

    def farthest(direction: Floats) -> Floats:
        aim = np.zeros(polytope.uncertainty.size)
        aim[axes] = direction
        return polytope.farthest(aim).scenario[axes]

    corners: list[Floats] = []
    for direction in np.vstack([np.eye(len(axes)), -np.eye(len(axes))]):
        if np.isnan(corner := farthest(direction)).any():
            break
        if all(abs(corner - other).max() > tolerances.FEASIBILITY for other in corners):
            corners.append(corner)
    edge = 0
    while len(axes) == 2 and len(corners) > 1 and edge < len(corners):
        run, rise = corners[(edge + 1) % len(corners)] - corners[edge]
        outward = np.array([rise, -run]) / np.hypot(run, rise)
        if outward @ ((corner := farthest(outward)) - corners[edge]) > tolerances.FEASIBILITY:
            corners.insert(edge + 1, corner)
        else:
            edge += 1
    return np.reshape(corners, (-1, len(axes)))
