"""A region's value with integrality relaxed, and its derivative in the region's rows.

Let λ_r be the multiplier of uncertain row r, ξ*_r its worst scenario, and μ_r the multipliers of
the cell's rows A ξ ≤ b in the search for that scenario. Almost everywhere

    ∂V/∂b = Σ_r λ_r μ_r,        ∂V/∂A = -Σ_r λ_r μ_r ξ*_rᵀ.
"""

from __future__ import annotations

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import SolverError
from jaxalp.partition import Cell
from jaxalp.problem.form import Form
from jaxalp.regions.duty import Duty
from jaxalp.regions.polytope import Polytope, dense_row
from jaxalp.regions.program import Block
from jaxalp.regions.robust import add_rows_at
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder, Solution
from jaxalp.solvers.work import SUPPORT_WORK, work_of

logger = logging.getLogger("jaxalp")


@dataclass(frozen=True, eq=False)
class Piece:
    """A cell, with the worst case of each row whose right-hand side alone is uncertain."""

    cell: Cell
    margins: Floats  # one for each of the form's rows; 0 for the others; -inf if the cell is empty
    scenarios: dict[int, Floats]  # by row
    multipliers: dict[int, Floats]


@dataclass(frozen=True, eq=False)
class Pressure:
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
    pressures: tuple[Pressure, ...] = ()  # one for each cell


class Relaxation:
    """Solves relaxed region programs from warm bases, and counts the work that it has done.

    With an `effort`, values and plans are integral, and only the pressures are the relaxation's.
    """

    def __init__(self, form: Form, clock: Clock, effort: milp.Effort | None = None) -> None:
        self.form, self.clock, self.effort, self.work = form, clock, effort, 0.0
        rows = form.rows
        self._moving = np.flatnonzero(rows.is_uncertain & ~rows.has_products)
        self._slopes = rows.take(self._moving).at_plan(np.zeros(form.size))[0]
        self._lps: dict[Hashable, LP] = {}

    def piece(self, cell: Cell) -> Piece:
        polytope = Polytope(self.form.uncertainty, cell, self.clock)
        found = {
            int(row): polytope.farthest(dense_row(self._slopes, k))
            for k, row in enumerate(self._moving)
        }
        self.work += bool(found) + SUPPORT_WORK * len(found)
        margins = np.zeros(len(self.form.rows))
        margins[self._moving] = [extreme.value for extreme in found.values()]
        scenarios = {row: extreme.scenario for row, extreme in found.items()}
        return Piece(cell, margins, scenarios, {row: e.multipliers for row, e in found.items()})

    def solve(
        self,
        pieces: Sequence[Piece],
        slot: Hashable = None,
        mean: Floats | None = None,
        fixed: Floats | None = None,
        pressures: bool = True,
    ) -> Relaxed:
        """One plan for all these pieces, from the basis that was last used in `slot`.

        The objective is the worst case or, if given, the cost in the scenario `mean`.
        With `fixed`, the integer decisions keep their values in that plan.
        """
        builder, form = Builder(), self.form
        margins = np.max([piece.margins for piece in pieces], axis=0)
        duty = Duty(tuple(piece.cell for piece in pieces))
        block = Block(builder, form, duty, self.clock, margins, worst_case=mean is None)
        if mean is not None:
            builder.terms(add_rows_at(builder, form.objective, block.y, mean), block.z, -1.0)
        program = builder.build()
        if fixed is not None:
            program = program.fixing(block.y[form.integer], fixed[form.integer])
        self.work += work_of(program)
        try:
            if slot in self._lps:
                self._lps[slot].load(program)
            else:
                self._lps[slot] = LP(program, self.clock)
            found = self._lps[slot].solve()
        except SolverError as error:  # the search then passes these cells over
            logger.info("A relaxed region program failed. %s", error)
            self._lps.pop(slot, None)
            return Relaxed(np.inf)
        if found.x is None or found.reduced_costs is None:
            return Relaxed(found.value)
        best = found
        if self.effort is not None and fixed is None:
            best = milp.solve(program, self.effort, self.clock, relaxed=self._lps[slot].prove())
            self.work += best.work
        if best.x is None:
            return Relaxed(np.inf)
        relaxed = Relaxed(best.value, best.x[block.y], found.reduced_costs[block.y])
        if not pressures:
            return relaxed
        return replace(relaxed, pressures=self._pressures(block, found, pieces, margins))

    def _pressures(
        self, block: Block, found: Solution, pieces: Sequence[Piece], margins: Floats
    ) -> tuple[Pressure, ...]:
        assert found.duals is not None
        d = self.form.dimension
        # A tightened row's multiplier is shared among the cells that set its margin.
        sets = np.array([piece.margins >= margins - tolerances.SOLVER for piece in pieces])
        plain = np.zeros(len(margins))
        plain[block.plain] = -found.duals[block.tightened]
        pressures = []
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
            pressures.append(Pressure(rows, weights, scenarios, mu))
        return tuple(pressures)
