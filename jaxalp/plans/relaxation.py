"""Partitions with integrality relaxed: quick to evaluate, and a guide to where boundaries belong.

Let λ_r be the multiplier of uncertain row r, ξ*_r its worst scenario, and μ_r the multipliers of
the cell's rows A ξ ≤ b in the search for that scenario. Almost everywhere

    ∂V/∂b = Σ_r λ_r μ_r,        ∂V/∂A = -Σ_r λ_r μ_r ξ*_rᵀ.
"""

from __future__ import annotations

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import SolverError
from jaxalp.geometry.forecast import Forecast
from jaxalp.geometry.polytope import Extreme, Polytope, dense_row
from jaxalp.geometry.sampling import sample
from jaxalp.partition import Cell, Partition
from jaxalp.plans.affine_rules import Ruled
from jaxalp.plans.program import Block
from jaxalp.plans.robust import add_rows_at
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder, Program, Solution
from jaxalp.solvers.work import VALUES_PER_UNIT

logger = logging.getLogger("jaxalp")

EVENNESS = 0.02
"""Weight of the plans' mean value beside their maximum. It breaks the ties among worst regions,
so that improving one of several counts as progress."""


@dataclass(frozen=True, eq=False)
class CellMargins:
    """A cell, with the worst case of each row whose right-hand side alone is uncertain."""

    cell: Cell
    margins: Floats  # one for each of the form's rows; 0 for the others; -inf if the cell is empty
    scenarios: dict[int, Floats]  # by row
    multipliers: dict[int, Floats]
    work: float  # that it took to find them


@dataclass(frozen=True, eq=False)
class Duals:
    """The rows that bind a plan in one cell."""

    rows: np.ndarray
    weights: Floats  # λ
    scenarios: Floats  # ξ*
    multipliers: Floats  # μ

    @property
    def gradient(self) -> Floats:
        """∂V/∂(A, -b): the derivative in the cell's rows, written as planes."""
        lifted = np.column_stack([self.scenarios, np.ones(len(self.rows))])
        return -(self.weights[:, None] * self.multipliers).T @ lifted


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The best fractional plan for some cells. The value is ±inf if there is none."""

    value: float
    plan: Floats | None = None
    reduced_costs: Floats | None = None
    duals: tuple[Duals, ...] = ()  # one for each cell


@dataclass(frozen=True, eq=False)
class Layout:
    """Region k uses the relaxed plan `plans[assignment[k]]`."""

    partition: Partition
    assignment: Ints
    pieces: list[CellMargins]
    plans: list[Relaxed]
    masses: Floats  # each plan's probability; ones under the worst case
    value: float
    merit: float  # what the search minimises: the value, with ties broken
    work: float  # that it takes to lay out this partition

    @property
    def values(self) -> Floats:
        return np.array([plan.value for plan in self.plans])

    def regions_of(self, plan: int) -> Ints:
        return np.flatnonzero(self.assignment == plan)


def add_merit(builder: Builder, levels: Ints) -> None:
    """Add the cost of the largest level. With `EVENNESS` for their mean, that is the merit."""
    top, below = builder.columns(1, lb=-np.inf, cost=1 - EVENNESS), builder.rows(len(levels), ub=0)
    builder.terms(below, levels, 1.0)
    builder.terms(below, top, -1.0)


class Relaxation:
    """Solves the relaxed programs of cells and partitions, from warm bases.

    A table's risk is linearised: `distribution` holds the probabilities that count. With
    recourse, a plan includes one affine rule, and `task` and `form` are those of such plans.
    """

    def __init__(self, task: Task, clock: Clock) -> None:
        # Prices that bound the recourse in each row of a table also do so in their mean.
        mean = task.weights @ task.points if task.is_sampled and task.has_recourse else None
        self.ruled = Ruled.of(task.form, priced_at=mean) if task.has_recourse else None
        task = task if self.ruled is None else replace(task, form=self.ruled.form)
        self.task, self.form, self.clock = task, task.form, clock
        self.distribution = task.weights
        rows = task.form.rows
        self._moving = np.flatnonzero(rows.is_uncertain & ~rows.has_products)
        self._slopes = rows.take(self._moving).at_plan(np.zeros(task.form.size))[0]
        self._lps: dict[Hashable, LP] = {}

    def layout(
        self,
        partition: Partition,
        assignment: Ints | None = None,
        fixed: Floats | None = None,
        pieces: list[CellMargins] | None = None,
    ) -> Layout:
        """Solve every plan's relaxed program; with `fixed`, keep its entries that are not NaN.

        A first stage is chosen for all of them together.
        """
        task = self.task
        assignment = np.arange(len(partition)) if assignment is None else assignment
        pieces = pieces or [self.piece(cell) for cell in partition.cells]
        chosen, before = assignment[partition.route(task.points)], self.clock.work
        groups = [
            [pieces[region] for region in np.flatnonzero(assignment == k)]
            for k in range(assignment.max() + 1)
        ]
        means, masses = zip(*(self._mean(chosen == k) for k in range(len(groups))), strict=True)
        held = [None] * len(groups) if fixed is None else list(fixed)
        is_shared = self.form.first.any() and len(groups) > 1
        first = self._first_stage(groups, means, masses, held) if is_shared else None
        plans = [
            Relaxed(np.inf)
            if is_shared and first is None
            else self.solve(group, k, means[k], held[k], first=first)
            for k, group in enumerate(groups)
        ]
        value = merit = self.merit([plan.value for plan in plans], masses)
        if not task.is_sampled:
            value = max(plan.value for plan in plans)
        elif np.isfinite(value):
            costs = task.costs((relaxed.plan for relaxed in plans), chosen)
            value = merit = task.risk.value(costs, task.weights)
        work = self.clock.work - before + sum(piece.work for piece in pieces)
        return Layout(partition, assignment, pieces, plans, np.array(masses), value, merit, work)

    def cell(self, cell: Cell, slot: Hashable = None) -> tuple[Relaxed, float]:
        """The plan of a cell on its own, with its own first stage; and the cell's probability."""
        mean, mass = self._mean(cell.holds(self.task.points))
        return self.solve([self.piece(cell)], slot, mean), mass

    def integers_of(self, plans: Floats) -> Floats:
        """For `fixed`: the integer decisions of these plans, and NaN for all others."""
        wide = np.pad(plans, ((0, 0), (0, self.form.size - plans.shape[1])))
        return np.where(self.form.integer, wide, np.nan)

    def polytope(self, cell: Cell) -> Polytope:
        return Polytope(self.form.uncertainty, cell.tightened(self.task.categories), self.clock)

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
        return self.task.costs((relaxed.plan for relaxed in layout.plans), chosen)

    def lean_towards(self, layout: Layout, step: float) -> None:
        """Move the distribution towards the risk's worst one for this layout."""
        worst = self.task.risk.distribution(self.costs(layout), self.task.weights)
        self.distribution = (1 - step) * self.distribution + step * worst

    def piece(self, cell: Cell) -> CellMargins:
        polytope, slack, before = self.polytope(cell), np.zeros(len(cell.b)), self.clock.work
        cell = polytope.cell
        # A row's worst scenario in all of Ξ is also its worst in any cell that holds it.
        known = cell.holds(
            np.reshape([e.scenario for e in self._extremes], (-1, self.form.dimension))
        )
        found = {
            int(row): self._extremes[k]._replace(multipliers=slack)
            if known[k]
            else polytope.farthest(dense_row(self._slopes, k))
            for k, row in enumerate(self._moving)
        }
        margins = np.zeros(len(self.form.rows))
        margins[self._moving] = [extreme.value for extreme in found.values()]
        scenarios = {row: extreme.scenario for row, extreme in found.items()}
        multipliers = {row: extreme.multipliers for row, extreme in found.items()}
        return CellMargins(cell, margins, scenarios, multipliers, self.clock.work - before)

    def solve(
        self,
        pieces: Sequence[CellMargins],
        slot: Hashable = None,
        mean: Floats | None = None,
        fixed: Floats | None = None,
        with_duals: bool = True,
        first: Floats | None = None,
    ) -> Relaxed:
        """One plan for all these pieces, from the basis that was last used in `slot`.

        The objective is the worst case or, if given, the cost in the scenario `mean`.
        With `fixed`, the decisions that are not NaN there keep those values.
        """
        builder, form = Builder(), self.form
        block, margins = self._block(builder, pieces, mean)
        program = builder.build()
        if fixed is not None:
            program = program.fixing(block.y[~np.isnan(fixed)], fixed[~np.isnan(fixed)])
        if first is not None:
            program = program.fixing(block.y[form.first], first)
        found = self._solved(program, slot)
        if found.x is None or found.reduced_costs is None:
            return Relaxed(found.value)
        relaxed = Relaxed(found.value, found.x[block.y], found.reduced_costs[block.y])
        if not with_duals:
            return relaxed
        return replace(relaxed, duals=self._duals(block, found, pieces, margins))

    @cached_property
    def forecast(self) -> Forecast:
        """The forecast of the unseen values: from the table, or else from a sample of Ξ."""
        task, seen = self.task, self.task.problem.seen
        if task.is_sampled or seen.all():
            return Forecast.of(task.points, task.weights, seen)
        rng, count = np.random.default_rng(0), 100 + 10 * int(seen.sum())
        points = sample(self.form.uncertainty, count, rng, self.clock)
        return Forecast.of(points, np.ones(len(points)), seen)

    @cached_property
    def _extremes(self) -> list[Extreme]:
        whole = self.polytope(Cell.whole(self.form.dimension))
        return [whole.farthest(dense_row(self._slopes, k)) for k in range(len(self._moving))]

    def _mean(self, members: Bools) -> tuple[Floats | None, float]:
        """The mean of these sampled scenarios, and their probability; 1 under the worst case."""
        self.clock.spend(10 * self.task.points.size / VALUES_PER_UNIT)
        mass = float(self.distribution[members].sum())
        mean = self.distribution[members] @ self.task.points[members] / mass if mass else None
        return mean, mass if self.task.is_sampled else 1.0

    def _block(
        self,
        builder: Builder,
        pieces: Sequence[CellMargins],
        mean: Floats | None,
        shared: Ints | None = None,
    ) -> tuple[Block, Floats]:
        margins = np.max([piece.margins for piece in pieces], axis=0)
        subproblem = Subproblem(tuple(piece.cell for piece in pieces), margins=margins)
        block = Block(builder, self.form, subproblem, self.clock, mean is None, shared)
        if mean is not None:
            builder.terms(add_rows_at(builder, self.form.objective, block.y, mean), block.z, -1.0)
        return block, margins

    def _first_stage(
        self,
        groups: list[list[CellMargins]],
        means: Sequence[Floats | None],
        masses: Sequence[float],
        held: list[Floats | None],
    ) -> Floats | None:
        """The first stage that gives the least merit, or None if none suits all plans."""
        builder, form, blocks = Builder(), self.form, list[Block]()
        for group, mean in zip(groups, means, strict=True):
            shared = np.where(form.first, blocks[0].y, -1) if blocks else None
            blocks.append(self._block(builder, group, mean, shared)[0])
        levels = np.array([block.z for block in blocks])
        if not self.task.is_sampled:
            add_merit(builder, levels)
        program = builder.build()
        program.cost[levels] = masses if self.task.is_sampled else EVENNESS / len(levels)
        for block, plan in zip(blocks, held, strict=True):
            if plan is not None:
                program = program.fixing(block.y[~np.isnan(plan)], plan[~np.isnan(plan)])
        found = self._solved(program, "first stage")
        return None if found.x is None else found.x[blocks[0].y[form.first]]

    def _solved(self, program: Program, slot: Hashable) -> Solution:
        try:
            if slot in self._lps:
                self._lps[slot].load(program)
            else:
                self._lps[slot] = LP(program, self.clock)
            return self._lps[slot].solve()
        except SolverError as error:  # the search then passes these cells over
            logger.info("A relaxed region program failed. %s", error)
            self._lps.pop(slot, None)
            return Solution("limit")

    def _duals(
        self, block: Block, found: Solution, pieces: Sequence[CellMargins], margins: Floats
    ) -> tuple[Duals, ...]:
        assert found.duals is not None
        d = self.form.dimension
        # A tightened row's multiplier is shared among the cells that set its margin.
        sets = np.array([piece.margins >= margins - tolerances.SOLVER for piece in pieces])
        plain = np.zeros(len(margins))
        plain[block.plain] = -found.duals[block.tightened]
        each = []
        for k, piece in enumerate(pieces):
            shares = plain * sets[k] / sets.sum(0)
            rows = self._moving[shares[self._moving] > tolerances.SOLVER]
            weights = shares[rows]
            scenarios = np.reshape([piece.scenarios[r] for r in rows], (len(rows), d))
            mu = np.reshape([piece.multipliers[r] for r in rows], (len(rows), len(piece.cell.b)))
            if block.dualised:
                lam, weighted, all_mu = block.dualised[k].read(found, d)
                binds = lam > tolerances.SOLVER
                rows, weights = np.r_[block.coupled[binds], rows], np.r_[lam[binds], weights]
                scenarios = np.vstack([weighted[binds] / lam[binds, None], scenarios])
                mu = np.vstack([all_mu[binds], mu])
            each.append(Duals(rows, weights, scenarios, mu))
        return tuple(each)
