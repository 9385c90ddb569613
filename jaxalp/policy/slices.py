"""The exact outlines of a policy's regions on a line or a plane through Ξ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.columns.names import find_columns, listing
from jaxalp.columns.scenarios import as_scenarios
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import Polytope
from jaxalp.policy.contents import Contents
from jaxalp.problem.membership import contains
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock

MOST_PANELS = 16
"""Combinations of several sets of categories that get a slice each."""

_MOST_PROBES = 32
"""Coordinates whose extremes are averaged into a point inside Ξ; each costs two LPs."""


class Slice(NamedTuple):
    """In the user's units. Each piece is a plan and its region's corners, anticlockwise."""

    axes: list[int]
    through: Floats
    pieces: list[tuple[int, Floats]]
    words: tuple[int, ...] = ()  # the categories that set it apart from the slices beside it


def sliced(
    policy: Contents, along: Sequence[str | int] | None, at: Any, is_shadow: bool = False
) -> Slice:
    """The regions where all uncertain values but those in `along` are as in the scenario `at`.

    In a shadow, the others are free instead.
    """
    view = _View(policy, along)
    point = (
        _middle(view.uncertainty)
        if at is None
        else view.units.scenarios_in(_one_scenario(at, policy.problem.uncertain_names))
    )
    if (found := view.through(None if is_shadow else point)) is None:
        raise ModelError("The slice misses the uncertainty set; choose a scenario inside it.")
    return found


def by_category(policy: Contents, along: Sequence[str | int] | None) -> list[Slice]:
    """A slice for each word of the categories that matter most to the rule; none if there are none.

    Other sets of categories are held at one word each.
    """
    view, sets = _View(policy, along), policy.problem.categories
    if not sets or np.isin(view.axes, np.hstack(sets)).any():
        return []
    sets = sorted(sets, key=lambda words: -np.ptp(view.partition.theta[:, words], axis=1).sum())
    shown = 1
    for words in sets[1:]:
        is_tested = np.ptp(view.partition.theta[:, words], axis=1).any()
        if not is_tested or math.prod(map(len, sets[: shown + 1])) > MOST_PANELS:
            break
        shown += 1
    slices = []
    for chosen in islice(product(*sets[:shown]), 3 * MOST_PANELS):
        cases = (view.on_words([*chosen, *rest]) for rest in islice(product(*sets[shown:]), 64))
        if (case := next(filter(None, cases), None)) is not None:
            found = view.through(_middle(case))
            slices += [found._replace(words=tuple(map(int, chosen)))] if found else []
    return slices


class _View:
    """A policy in the unit box, and the axes along which it is seen."""

    def __init__(self, policy: Contents, along: Sequence[str | int] | None) -> None:
        self._policy, names = policy, policy.problem.uncertain_names
        if not names:
            raise ModelError("The model has no uncertain values, so there is no partition to plot.")
        task = Task.of(policy.problem, WorstCase())
        self.units, self.uncertainty = task.units, task.form.uncertainty
        self.partition = policy.partition.scaled(task.units)
        self._words = np.hstack([[], *policy.problem.categories]).astype(int)
        if along is None:
            pull = sum(abs(cell.A).sum(0) for cell in self.partition.cells) + 1.0
            order = np.argsort(
                -pull * (self.uncertainty.ub > self.uncertainty.lb)[: len(names)], kind="stable"
            )
            self.axes = sorted(order[~np.isin(order, self._words)][:2].tolist())
        else:
            self.axes = _named(along, names)

    def on_words(self, chosen: list[int]) -> UncertaintySet | None:
        """Ξ with these words; None if they cannot occur together."""
        lb, ub, words = self.uncertainty.lb.copy(), self.uncertainty.ub.copy(), self._words
        point = (np.isin(words, chosen) - self.units.origin[words]) / self.units.width[words]
        lb[words], ub[words] = np.maximum(lb[words], point), np.minimum(ub[words], point)
        case = replace(self.uncertainty, lb=lb, ub=ub)
        if (lb > ub).any() or Polytope(case, None, Clock()).farthest(np.zeros(case.size)).value < 0:
            return None
        return case

    def through(self, point: Floats | None) -> Slice | None:
        """None if it misses Ξ. Without a point, the other values are free."""
        axes, units, size = self.axes, self.units, self.uncertainty.size
        lb, ub = self.uncertainty.lb.copy(), self.uncertainty.ub.copy()
        if point is not None:
            others = np.setdiff1d(np.arange(size), axes)
            lb[others] = np.maximum(lb[others], point[others] - tolerances.SOLVER)
            ub[others] = np.minimum(ub[others], point[others] + tolerances.SOLVER)
        through = np.full(size, np.nan) if point is None else units.scenarios_out(point)
        if point is not None and not axes:
            plan = self._policy.assignment[self.partition.route(point[None])[0]]
            return Slice(axes, through, [(int(plan), np.array([[0.0], [1.0]]))])
        plane = replace(self.uncertainty, lb=lb, ub=ub)
        cells = self.partition.cells if (lb <= ub).all() else []
        outlines = [_outline(Polytope(plane, cell, Clock()), axes) for cell in cells]
        # A region that only touches the slice is a boundary between two others.
        if not (corners := min(max(map(len, outlines), default=0), len(axes) + 1)):
            return None
        pieces = [
            (int(plan), units.origin[axes] + units.width[axes] * outline)
            for plan, outline in zip(self._policy.assignment, outlines, strict=True)
            if len(outline) >= corners
        ]
        return Slice(axes, through, pieces)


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
