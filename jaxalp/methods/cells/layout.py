"""Partitions with fractional plans: quick to evaluate, and a guide to where boundaries belong."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.methods.settle import costs_of
from jaxalp.partition import Cell, Partition
from jaxalp.problem.task import Task
from jaxalp.regions.polytope import Polytope
from jaxalp.regions.relaxation import Piece, Relaxation, Relaxed
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import Effort

EVENNESS = 0.02
"""Weight of the plans' mean value beside their maximum. It breaks the ties among worst regions,
so that improving one of several counts as progress."""

ROUTED_PER_UNIT = 2_000
"""Scenarios × regions that one unit of work routes, prices and differentiates."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Region k uses the relaxed plan `plans[assignment[k]]`."""

    partition: Partition
    assignment: Ints
    pieces: list[Piece]
    plans: list[Relaxed]
    masses: Floats  # each plan's probability; ones under the worst case
    value: float
    merit: float  # what the search minimises: the value, with ties broken

    @property
    def values(self) -> Floats:
        return np.array([plan.value for plan in self.plans])

    @property
    def plan_matrix(self) -> Floats | None:
        """One plan a row, if all exist."""
        plans = [relaxed.plan for relaxed in self.plans if relaxed.plan is not None]
        return np.array(plans) if len(plans) == len(self.plans) else None

    def regions_of(self, plan: int) -> Ints:
        return np.flatnonzero(self.assignment == plan)


class Judge:
    """Evaluates cells and layouts for a task.

    A sampled risk is linearised: `distribution` holds the probabilities that count. With an
    `effort`, plans are integral, at several times the cost.
    """

    def __init__(self, task: Task, clock: Clock, effort: Effort | None = None) -> None:
        self.task, self.form, self.clock = task, task.form, clock
        self.relaxation = Relaxation(task.form, clock, effort)
        self.distribution = task.weights
        self.best: Layout | None = None  # of all layouts so far; it outlives a search cut short

    @property
    def work(self) -> float:
        """A count of the LP work done so far; a unit takes about a millisecond."""
        return self.relaxation.work

    def polytope(self, cell: Cell) -> Polytope:
        self.relaxation.work += 1
        return Polytope(self.form.uncertainty, cell, self.clock)

    def cell(self, cell: Cell, slot: Hashable = None) -> tuple[Relaxed, float]:
        """The plan of a cell on its own, and the cell's probability."""
        members = cell.holds(self.task.points)
        return self._plan([self.relaxation.piece(cell)], members, slot, None)

    def layout(
        self,
        partition: Partition,
        assignment: Ints | None = None,
        fixed: Floats | None = None,
        pieces: list[Piece] | None = None,
    ) -> Layout:
        """Solve every plan's relaxed program; with `fixed`, keep those plans' integers."""
        assignment = np.arange(len(partition)) if assignment is None else assignment
        pieces = pieces or [self.relaxation.piece(cell) for cell in partition.cells]
        chosen = assignment[partition.route(self.task.points)]
        found = [
            self._plan(
                [pieces[region] for region in np.flatnonzero(assignment == k)],
                *(chosen == k, k, None if fixed is None else fixed[k]),
            )
            for k in range(assignment.max() + 1)
        ]
        self.relaxation.work += len(chosen) * len(partition) / ROUTED_PER_UNIT
        plans, masses = [plan for plan, _ in found], np.array([mass for _, mass in found])
        value = merit = self.merit([plan.value for plan in plans], masses)
        if not self.task.is_sampled:
            value = max(plan.value for plan in plans)
        elif np.isfinite(value):
            costs = costs_of(self.task, (relaxed.plan for relaxed in plans), chosen)
            value = merit = self.task.risk.value(costs, self.task.weights)
        layout = Layout(partition, assignment, pieces, plans, masses, value, merit)
        if self.best is None or merit < self.best.merit:
            self.best = layout
        return layout

    def merit(self, values: Sequence[float], masses: Sequence[float] | Floats) -> float:
        """One number for several plans; lower is better."""
        top = max(values)
        if not np.isfinite(top):
            return top
        finite = np.where(np.isfinite(values), values, top)  # an empty region gains nothing
        if self.task.is_sampled:
            return float(finite @ masses)
        return float(top + EVENNESS * (finite.mean() - top))

    def costs(self, layout: Layout) -> Floats:
        """The cost of each sampled scenario."""
        chosen = layout.assignment[layout.partition.route(self.task.points)]
        return costs_of(self.task, (relaxed.plan for relaxed in layout.plans), chosen)

    def lean_towards(self, layout: Layout, step: float) -> None:
        """Move the distribution towards the risk's worst one for this layout."""
        worst = self.task.risk.distribution(self.costs(layout), self.task.weights)
        self.distribution = (1 - step) * self.distribution + step * worst

    def _plan(
        self, pieces: list[Piece], members: np.ndarray, slot: Hashable, fixed: Floats | None
    ) -> tuple[Relaxed, float]:
        mass = float(self.distribution[members].sum())
        mean = self.distribution[members] @ self.task.points[members] / mass if mass else None
        relaxed = self.relaxation.solve(pieces, slot, mean, fixed)
        return relaxed, mass if self.task.is_sampled else 1.0
