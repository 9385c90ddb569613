"""The well-scaled form of a problem, in which all search and learning happens."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, sums
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.extent import implied_bounds
from jaxalp.problem.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise row 0 of `rows`, with the other rows at most 0 and row_lb ≤ matrix y ≤ row_ub.

    Ξ lies in [0, 1]^d, and coefficients are near 1. The objective's constant is kept apart.
    """

    rows: BiAffine  # the objective, then the uncertain constraints
    offset: float
    matrix: sp.csr_array  # the certain constraints
    row_lb: Floats
    row_ub: Floats
    lb: Floats
    ub: Floats
    integer: Bools
    uncertainty: UncertaintySet
    first: Bools  # the decisions that all plans share, and that are still to be chosen
    recourse: Bools  # those that follow the scenario. In a plan, their values mean nothing
    delicate: bool = False  # no units bring its terms close enough together for SCIP's proofs

    @property
    def size(self) -> int:
        """The number of decisions."""
        return len(self.lb)

    @property
    def dimension(self) -> int:
        """The number of uncertain values."""
        return self.uncertainty.size

    @property
    def has_open_integers(self) -> bool:
        """Whether some integer decision is still to be chosen."""
        return bool((self.integer & (self.lb < self.ub)).any())

    @cached_property
    def objective(self) -> BiAffine:
        return self.rows.take([0])

    @cached_property
    def constraints(self) -> BiAffine:
        """The uncertain constraints."""
        return self.rows.take(np.arange(1, len(self.rows)))

    def score(self, plan: Floats) -> Floats:
        """The plan's objective as a function of ξ: its slopes, and then its constant."""
        objective, width = self.objective, self.dimension + 1
        terms = objective.coef * np.append(plan, 1.0)[objective.decision]
        return sums(objective.uncertain % width, terms, width)

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        """The plan's objective in each scenario, feasible or not."""
        score = self.score(plan)
        return scenarios @ score[:-1] + score[-1]

    def summed(self, scenarios: Floats, weights: Floats) -> tuple[Floats, float]:
        """Σ_i weights_i f(y, ξ_i) as a function of y: its slopes, and its constant."""
        objective, width = self.objective, self.size + 1
        terms = objective.coef * np.append(weights @ scenarios, weights.sum())[objective.uncertain]
        total = sums(objective.decision % width, terms, width)
        return total[:-1], float(total[-1])

    def pinned(self, plan: Floats, held: Bools | None = None) -> Form:
        """The form in which some decisions are as in this plan: by default, the first stage."""
        held = self.first if held is None else held
        if not held.any():
            return self
        values = np.clip(np.where(self.integer, plan.round(), plan), self.lb, self.ub)
        lb, ub = np.where(held, values, self.lb), np.where(held, values, self.ub)
        # Integers that this settles would crowd the others out of a search's core, and recourse
        # that it rules out needs no rule.
        low, high = implied_bounds(self.matrix, self.row_ub, self.row_lb == self.row_ub, lb, ub)
        ub = np.where(self.recourse & (high <= lb + tolerances.INTEGRALITY), lb, ub)
        low, high = np.ceil(low - tolerances.FEASIBILITY), np.floor(high + tolerances.FEASIBILITY)
        if (low <= high)[self.integer].all():
            lb, ub = np.where(self.integer, low, lb), np.where(self.integer, high, ub)
        return replace(self, lb=lb, ub=ub, first=self.first & ~held)

    def costless(self) -> Form:
        """The form without an objective, in which only feasibility counts."""
        nothing = BiAffine.from_terms(self.objective.shape, [], [], [], [])
        return replace(self, rows=BiAffine.stack([nothing, self.constraints]))

    def relaxed_later(self) -> Form:
        """The form in which only the first stage is integer."""
        return replace(self, integer=self.integer & self.first)

    def elastic(self, penalty: float | None = None) -> Form:
        """The form with one more decision, v, by which uncertain constraints may be exceeded.

        The objective gains penalty · v with v ≥ 0; without a penalty it is v alone, down to -1.
        """
        count, n = len(self.rows), self.size
        rows, kept = self.rows, (self.rows.row > 0) | (penalty is not None)
        margins = np.full(count - 1, 0.0 if penalty is None else tolerances.MARGIN)
        return replace(
            self,
            rows=BiAffine.from_terms(
                (count, n + 1, self.dimension),
                np.r_[rows.row[kept], np.arange(count), np.arange(1, count)],
                np.r_[rows.decision[kept], np.full(count, n), np.full(count - 1, ONE)],
                np.r_[rows.uncertain[kept], np.full(2 * count - 1, ONE)],
                np.r_[rows.coef[kept], penalty or 1.0, -np.ones(count - 1), margins],
            ),
            offset=0.0 if penalty is None else self.offset,
            matrix=sp.hstack([self.matrix, sp.csr_array((len(self.row_ub), 1))], format="csr"),
            lb=np.append(self.lb, -1.0 if penalty is None else 0.0),
            ub=np.append(self.ub, np.inf),
            integer=np.append(self.integer, False),
            first=np.append(self.first, False),
            recourse=np.append(self.recourse, False),
        )
