"""Regions that share plans: cut Ξ into more cells than plans, then group the cells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.boundaries.cuts import best_cut
from jaxalp.geometry.polytope import dense_row
from jaxalp.parameters import SCHEDULE
from jaxalp.partition import Cell, Partition
from jaxalp.plans.relaxation import CellMargins, Layout, Relaxation

Group = frozenset[int]


def tight_scenarios(relaxation: Relaxation, plan: Floats) -> Floats:
    """The distinct scenarios in which a plan for all of Ξ has its worst cost, or no slack."""
    form = relaxation.form
    whole = relaxation.polytope(Cell.whole(form.dimension))
    slopes, constants = form.rows.at_plan(plan)
    found = []
    for row in np.flatnonzero(np.diff(slopes.indptr)):
        worst = whole.farthest(dense_row(slopes, row))
        if row == 0 or worst.value + constants[row] > -tolerances.FEASIBILITY:
            found.append(worst.scenario)
    scenarios = np.reshape(found, (len(found), form.dimension))
    return scenarios[np.sort(np.unique(scenarios.round(6), axis=0, return_index=True)[1])]


def refined(relaxation: Relaxation, layout: Layout) -> Partition:
    """The partition with every cell halved."""
    partition = layout.partition
    for region, piece in enumerate(layout.pieces):
        alone = relaxation.solve([piece])
        if cut := best_cut(relaxation, piece.cell, alone):
            partition = partition.split(region, cut.plane)
    return partition


def grouped(relaxation: Relaxation, partition: Partition, K: int) -> Layout:
    """Deal the cells out to K plans, then move and swap cells while that helps the worst plan."""
    pieces = [relaxation.piece(cell) for cell in partition.cells]
    grouping = _Grouping(relaxation, pieces, K, relaxation.clock.work + SCHEDULE.turn)
    groups = grouping.improved(grouping.dealt())
    return relaxation.layout(partition, _assignment(groups), pieces=pieces)


class _Grouping:
    def __init__(
        self, relaxation: Relaxation, pieces: list[CellMargins], K: int, limit: float
    ) -> None:
        self.relaxation, self.pieces, self.K, self.limit = relaxation, pieces, K, limit
        self.value = cache(self._value)

    def dealt(self) -> list[Group]:
        """The dearest cell first; each goes where it raises the maximum, then its group, least."""
        alone = [self.value(Group([cell])) for cell in range(len(self.pieces))]
        step = self.relaxation.task.tolerance(max(alone))
        groups, top = [Group()] * self.K, max(alone)
        for cell in np.argsort(-np.round(np.array(alone) / (step or 1)), kind="stable").tolist():
            after = np.array([self.value(group | {cell}) for group in groups])
            before = np.array(
                [self.value(group) if group else alone[cell] - 2 * step for group in groups]
            )
            fits = after <= max(top, after.min()) + step
            rise = np.subtract(
                after, before, where=fits & np.isfinite(after), out=np.full(self.K, np.inf)
            )
            k = int(rise.argmin())
            groups[k], top = groups[k] | {cell}, max(top, after[k])
        return groups

    def improved(self, groups: list[Group]) -> list[Group]:
        while self.relaxation.clock.work < self.limit:
            values = [self.value(group) for group in groups]
            worst = int(np.argmax(values))
            goal = values[worst] - self.relaxation.task.tolerance(values[worst])
            for other, left, right in self._exchanges(groups, worst, np.argsort(values), goal):
                if self.value(right) < goal and self.value(left) < goal:
                    groups[worst], groups[other] = left, right
                    break
            else:
                break
        return groups

    def _exchanges(
        self, groups: list[Group], worst: int, order: Ints, goal: float
    ) -> Iterator[tuple[int, Group, Group]]:
        """Moves, then swaps, of the cells without which the worst plan would reach the goal."""
        own = groups[worst]
        critical = [cell for cell in sorted(own) if self.value(own - {cell}) < goal]
        others = [int(k) for k in order if k != worst]
        for cell in critical:
            for k in others:
                yield k, own - {cell}, groups[k] | {cell}
        for cell in critical:
            for k in others:
                for back in sorted(groups[k]):
                    if self.relaxation.clock.work < self.limit:
                        yield k, own - {cell} | {back}, groups[k] - {back} | {cell}

    def _value(self, group: Group) -> float:
        pieces = [self.pieces[cell] for cell in sorted(group)]
        if not pieces:
            return -np.inf
        return self.relaxation.solve(pieces, "group", with_duals=False).value


def _assignment(groups: list[Group]) -> Ints:
    assignment = np.zeros(sum(map(len, groups)), dtype=np.int64)
    for k, group in enumerate(filter(None, groups)):
        assignment[list(group)] = k
    return assignment
