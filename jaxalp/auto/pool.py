"""What the moves share: a few good partitions, relaxed and exact, and the plans met so far."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.boundaries.polish import normalised, polished, with_penalty
from jaxalp.menus.swaps import Swaps
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle
from jaxalp.search.state import Search
from jaxalp.solvers.milp import QUICK

if TYPE_CHECKING:
    from jaxalp.auto.commitment import Commitment

SIZE = 6
"""Layouts, and candidates, that are kept."""

TURN_WORK = 400
"""About what one step of a move should take, so that no move keeps the others waiting."""

OPTIMISM = 0.8
"""A layout gets exact plans if it would be the best with this share of integrality's least cost."""


class Move(Protocol):
    """A module with these two functions."""

    def applies(self, task: Task) -> bool:
        """Whether the task has the structure that the move needs."""
        ...

    def turns(self, pool: Pool) -> Iterator[None]:
        """Make one short attempt after another, offer what each finds, and yield after each."""
        ...


class Pool:
    """`layouts` and `candidates` are sorted, the best first."""

    NEGLIGIBLE = 2e-4
    """A gain, as a share of the gain over the static plan, that is not worth working for."""

    def __init__(self, search: Search, without: Collection[str]) -> None:
        self.search, self.without, self.stage = search, without, ""
        self.layouts: list[Layout] = []
        self.candidates: list[Candidate] = []
        self.plans: list[Floats] = [] if self.best is None else list(self.best.plans)
        self.commitment: Commitment | None = None  # to the best policy's first stage
        self.is_exhausted = False  # a move has tried every menu, so no other can gain
        self.turn_work: float = TURN_WORK  # grows to the work of solving a layout's regions
        self._rounded: set[float] = set()  # by merit
        self._losses: list[float] = []  # what integrality has cost

    @property
    def best(self) -> Candidate | None:
        """The best policy, unless the first stage is pinned to another."""
        return self.search.best if self.search.allows(self.search.best) else None

    @cached_property
    def relaxation(self) -> Relaxation:
        """Of the task; or, while there is no policy, of the largest violation."""
        search, task = self.search, self.search.task.thinned(self.search.rng)
        if search.best is None:
            return Relaxation(
                replace(task, risk=WorstCase(), form=task.form.elastic()), search.clock
            )
        relaxation = Relaxation(task, search.clock)
        if search.static is None:  # a step must not be lost for crossing a constraint
            best = relaxation.layout(search.best.partition, search.best.assignment)
            relaxation = Relaxation(with_penalty(task, best), search.clock)
        return relaxation

    @cached_property
    def whole(self) -> Layout:
        """The relaxed static plan."""
        whole = self.relaxation.layout(Partition.whole(self.search.form.dimension))
        if self.relaxation.task.is_sampled and np.isfinite(whole.value):
            self.relaxation.lean_towards(whole, 0.5)
        return whole

    @cached_property
    def swaps(self) -> Swaps:
        """The search over menus, where only the objective is uncertain."""
        search = self.search
        return Swaps(search.form, search.K, search.rng, search.clock, search.improves)

    @property
    def span(self) -> float:
        """About the gain that is to be had."""
        gain = self.whole.value - (-1.0 if self.search.best is None else self.search.bound)
        return gain if 0 < gain < np.inf else 1.0

    def share_of_gain(self, before: float) -> float:
        """The gain since the best value was `before`, as a share of that over the static plan."""
        search = self.search
        if search.value >= before:
            return 0.0
        if before == np.inf:
            return 1.0
        top = before + self.span if search.static is None else search.static.value
        return (before - search.value) / (top - search.value)

    def develop(self, partition: Partition, assignment: Ints | None = None) -> None:
        """Improve a start briefly, and add it. Until something has gained, it is offered first.

        Regions with the same number in `assignment` share a plan; by default none do.
        """
        layout = self.relaxation.layout(normalised(partition), assignment)
        if self.search.best is None or len(self.search.best.plans) == 1:
            self.add(layout)
        self.add(self.polished(layout))

    def polished(self, layout: Layout) -> Layout:
        """For one turn, and only for as long as it may become the best."""
        if "polish" in self.without:
            return layout
        rival = self.layouts[0].merit if self.layouts else np.inf
        negligible = self.NEGLIGIBLE * self.span
        return polished(
            self.relaxation, layout, work=self.turn_work, negligible=negligible, rival=rival
        )

    def add(self, layout: Layout) -> None:
        """Keep a layout if it is among the best, and solve its regions exactly if that may pay."""
        search = self.search
        if layout.value == np.inf or layout.merit in self._rounded:
            return
        if all(layout.merit != other.merit for other in self.layouts):
            self.layouts = sorted([*self.layouts, layout], key=lambda one: one.merit)[:SIZE]
        expected = layout.value + OPTIMISM * min(self._losses, default=0.0)
        goal = search.value - self.NEGLIGIBLE * abs(self.whole.value - layout.value)
        if search.best is None:  # the value is then the largest violation
            expected, goal = layout.value, tolerances.SOLVER
        if expected < goal:
            self._rounded.add(layout.merit)
            before = search.work
            margins = None if search.best is None else np.array([p.margins for p in layout.pieces])
            found = settle(search, layout.partition, layout.assignment, None, QUICK, margins)
            self.turn_work = float(np.clip(1.5 * (search.work - before), TURN_WORK, 4 * TURN_WORK))
            if search.best is not None and found.value < np.inf:
                self._losses.append(max(found.value - layout.value, 0.0))
            self.offer(found)

    def offer(self, candidate: Candidate) -> bool:
        """Keep a candidate if it is among the best, and certify it if it is the best."""
        if candidate.value < np.inf:
            self.plans += list(candidate.plans)
            others = [one for one in self.candidates if one.partition is not candidate.partition]
            self.candidates = sorted([*others, candidate], key=lambda one: one.value)[:SIZE]
        return self.search.offer(candidate, self.stage)
