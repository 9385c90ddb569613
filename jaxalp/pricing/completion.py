"""The best recourse of plans in the user's own units, for scenarios in or outside Ξ.

The LP is scaled by its matrix alone, and its ties are broken in a fixed way. So a scenario's
recourse depends neither on the other scenarios nor on the box around Ξ.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from jaxalp.arrays import Bools, Floats, sparse
from jaxalp.pricing.blocks import Blocks, Drift
from jaxalp.pricing.responses import require_bounded
from jaxalp.pricing.tolerance import Tolerance
from jaxalp.problem.problem import Problem
from jaxalp.solvers.clock import Clock

TIE_BREAK = 1e-7
"""Each price is nudged by up to this share of the least in its block, so that no optima tie."""


class Completed(NamedTuple):
    """One scenario a row."""

    recourse: Floats  # NaN where none is feasible, or none is best
    unbounded: Bools  # where the scenario's prices let the recourse gain without limit
    multipliers: Floats  # of the constraints that hold recourse


class Completion:
    """Constraints that hold no recourse are left to the caller. It belongs to one thread."""

    def __init__(
        self, problem: Problem, clock: Clock | None = None, tolerance: Tolerance | None = None
    ) -> None:
        self._problem, self.tolerance = problem, tolerance or Tolerance(problem)
        own, rows = problem.recourse, problem.constraints
        self.held = np.flatnonzero(rows.holds(own))
        self._rows = rows.take(self.held)
        matrix = sp.csr_array(self._rows.at_scenario(np.zeros(rows.shape[2]))[0][:, own])
        drift = Drift.of(self._rows, own)
        sizes = abs(matrix) + sparse(abs(drift.coef), drift.row, drift.column, matrix.shape)
        self._row_scales, self._units = _equilibrated(sizes)
        factors = self._row_scales[drift.row] * self._units[drift.column]
        self._drift = drift._replace(coef=drift.coef * factors)
        matrix = sp.diags_array(self._row_scales) @ matrix @ sp.diags_array(self._units)
        self._lb, self._ub = problem.lb[own], problem.ub[own]
        bounds = self._lb / self._units, self._ub / self._units
        equality = problem.equality[self.held]
        self._blocks = Blocks(
            sp.csr_array(matrix), equality, *bounds, clock or Clock(), self._drift
        )
        prices = problem.objective.combined(np.ones(1))[np.flatnonzero(own)]
        self._price_slopes, self._base_prices = prices[:, :-1], prices[:, [-1]].toarray()[:, 0]
        # Each nudge is towards a finite bound, so that it cannot make the LP unbounded.
        towards = np.where(np.isfinite(self._lb), 1.0, -1.0 * np.isfinite(self._ub))
        self._nudges = TIE_BREAK * towards * np.random.default_rng(0).uniform(0.1, 1, len(towards))

    def batches(
        self, plan: Floats, scenarios: Floats, slack: Floats | None = None
    ) -> Iterator[tuple[slice, Completed]]:
        """With `slack`, each scenario may exceed every inequality by its entry there."""
        plan = np.where(self._problem.recourse, 0.0, plan)
        for part in self._blocks.batches(len(scenarios)):
            yield (
                part,
                self._completed(plan, scenarios[part], 0.0 if slack is None else slack[part]),
            )

    def by_rule(self, plan: Floats, scenarios: Floats, rule: sp.csr_array) -> Floats:
        """The recourse that a region's rule gives, or NaN where that exceeds the tolerance."""
        plan = np.where(self._problem.recourse, 0.0, plan)
        lifted = np.column_stack([scenarios, np.ones(len(scenarios))])
        recourse = np.clip((lifted @ rule.T)[:, self._problem.recourse], self._lb, self._ub)
        holds = self.tolerance.excess(plan, scenarios, recourse) <= self.tolerance.on_box(
            plan, rule
        )
        return np.where(holds[:, self.held].all(1, keepdims=True), recourse, np.nan)

    def costs(self, plan: Floats, scenarios: Floats, recourse: Floats) -> Floats:
        """The objective, as minimised, in each scenario under its own recourse."""
        problem = self._problem
        slopes, constant = problem.objective.at_plan(np.where(problem.recourse, 0.0, plan))
        direct = (slopes @ scenarios.T)[0] + constant[0]
        return direct + (recourse * self._prices(scenarios).T).sum(1)

    def _completed(self, plan: Floats, scenarios: Floats, slack: Floats | float) -> Completed:
        slopes, constants = self._rows.at_plan(plan)
        scales = self._row_scales[:, None]
        sides = -scales * (slopes @ scenarios.T + constants[:, None] - slack)
        prices = self._untied(self._prices(scenarios).reshape(len(self._units), -1))
        found = self._blocks.solve(
            sides,
            prices if self._price_slopes.nnz else prices[:, 0],
            lambda: scales * self.tolerance.at(plan, scenarios).T[self.held],
            self._drift.at(scenarios),
        )
        if not (self._price_slopes.nnz or len(self._drift.row)):
            require_bounded(found.unbounded)  # the model is at fault, and not the scenario
        recourse = np.clip(found.values.T * self._units, self._lb, self._ub) + 0.0
        recourse[found.excess.any(0) | found.unbounded] = np.nan
        return Completed(recourse, found.unbounded, (scales * found.multipliers).T)

    def _prices(self, scenarios: Floats) -> Floats:
        """Recourse × scenarios; or a vector, if the prices are certain."""
        if not self._price_slopes.nnz:
            return self._base_prices
        return self._base_prices[:, None] + self._price_slopes @ scenarios.T

    def _untied(self, prices: Floats) -> Floats:
        """The prices in the LP's units, with their nudges. One scenario a column."""
        prices, blocks = prices * self._units[:, None], self._blocks.of_columns
        order = np.argsort(blocks, kind="stable")
        starts = np.searchsorted(blocks[order], np.arange(self._blocks.count))
        least = np.minimum.reduceat(np.where(prices != 0, abs(prices), np.inf)[order], starts)
        return prices + self._nudges[:, None] * np.where(least < np.inf, least, 1.0)[blocks]


def _equilibrated(matrix: sp.csr_array) -> tuple[Floats, Floats]:
    """Powers of two for the rows and the columns that bring the entries closest to 1.

    They minimise the sum of the squared logarithms, which undoes any choice of units.
    """
    entries, (height, width) = matrix.tocoo(), matrix.shape
    lines = np.tile(np.arange(entries.nnz), 2), np.r_[entries.row, height + entries.col]
    incidence = sp.csr_array((np.ones(2 * entries.nnz), lines), (entries.nnz, height + width))
    exponents = lsqr(incidence, -np.log2(abs(entries.data)))[0]
    scales = np.exp2(exponents.round())
    return scales[:height], scales[height:]
