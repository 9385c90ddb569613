"""Worst cases of an objective whose uncertain values each multiply one binary decision.

Price the rows of Ξ at π ≥ 0. The worst case of (c + Q y) · ξ is then at most

    b · π + Σ_i ub_i (c_i + q_i y_j(i) - (Aᵀπ)_i)⁺,

with equality for the best π. Each term takes two values, so for a fixed π this is linear in y.
With a single row, such as a budget, only the prices at which a term turns need be tried (Bertsimas
and Sim, 2003), and a search over them replaces a weak integer program.
"""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, sums
from jaxalp.geometry.polytope import dense_row
from jaxalp.plans.replies import Replies
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import magnitude
from jaxalp.solvers.program import Solution


@dataclass(frozen=True, eq=False)
class Separable:
    """The objective cost · y + Σ_i (base_i + product_i · y[partner_i]) ξ_i."""

    form: Form
    cost: Floats
    base: Floats
    product: Floats
    partner: Ints

    @classmethod
    def of(cls, form: Form) -> Separable | None:
        """None unless the form has this structure, and no uncertain constraint."""
        rows, d = form.objective, form.dimension
        both = (rows.decision != ONE) & (rows.uncertain != ONE)
        binary = form.integer & (form.lb >= 0) & (form.ub <= 1)
        i, j = rows.uncertain[both], rows.decision[both]
        if len(form.constraints) or not binary[j].all() or len(np.unique(i)) < len(i):
            return None
        product, partner = np.zeros(d), np.zeros(d, dtype=np.int64)
        product[i], partner[i] = rows.coef[both], j
        cost = dense_row(rows.at_scenario(np.zeros(d))[0], 0)
        return cls(form, cost, dense_row(rows.at_plan(np.zeros(form.size))[0], 0), product, partner)

    def priced(
        self,
        prices: Floats,
        weight: float = 1.0,
        others: Floats | float = 0.0,
        tangent_at: Floats | None = None,
    ) -> tuple[Floats, float]:
        """Costs and constant, at these prices, of weight · objective + others · ξ.

        With `tangent_at`, each term (·)⁺ is replaced by its tangent at those prices: a lower bound.
        """
        uncertainty, d = self.form.uncertainty, self.form.dimension
        slopes = others + weight * np.array([self.base, self.base + self.product])
        anchor = prices if tangent_at is None else tangent_at
        counts = slopes > (uncertainty.transposed @ anchor)[:d]
        off, on = counts * uncertainty.ub[:d] * (slopes - (uncertainty.transposed @ prices)[:d])
        costs = weight * self.cost + sums(self.partner, on - off, self.form.size)
        return costs, off.sum() + uncertainty.b @ prices


def static_by_thresholds(form: Form, clock: Clock) -> Solution | None:
    """The best single plan under one budget row, if the nominal LPs are integral; else None."""
    separable, uncertainty = Separable.of(form), form.uncertainty
    if separable is None or len(uncertainty.b) != 1 or uncertainty.coupling.any():
        return None
    if uncertainty.is_lifted or not separable.product.any():
        return None
    search = _PriceSearch(separable, clock)
    with suppress(OutOfTime, _NotIntegral):
        return search.run()
    return search.best if not clock.remaining and search.best.x is not None else None


class _NotIntegral(Exception):
    pass


class _PriceSearch:
    """Branch and bound over intervals of the prices at which a term turns."""

    def __init__(self, separable: Separable, clock: Clock) -> None:
        self.separable, self.replies = separable, Replies(separable.form, clock)
        usage = dense_row(separable.form.uncertainty.A, 0)
        turns = np.array([separable.base, separable.base + separable.product])[:, usage > 0]
        self.prices = np.unique(np.append(np.maximum(turns / usage[usage > 0], 0), 0.0))[:, None]
        self.best = Solution("limit")

    def run(self) -> Solution:
        offset = self.separable.form.offset
        intervals = [(-np.inf, 0, len(self.prices) - 1)]
        settled = np.inf  # the least bound of a single price
        while intervals:
            bound, low, high = intervals[0]
            self.best = replace(self.best, bound=min(bound, settled, self.best.value))
            slack = tolerances.SOLVER * magnitude(self.best.value + offset, offset)
            if self.best.x is not None and bound >= self.best.value - slack:
                return replace(self.best, status="optimal")
            bound, middle = max(bound, self._bound(low, high)), (low + high) // 2
            heapq.heappop(intervals)
            if low < high:
                heapq.heappush(intervals, (bound, low, middle))
                heapq.heappush(intervals, (bound, middle + 1, high))
            else:
                settled = min(settled, bound)
        return replace(self.best, status="optimal", bound=min(settled, self.best.value))

    def _bound(self, low: int, high: int) -> float:
        """Under the tangents at the middle, the least cost is concave in π: try the ends."""
        middle, values = self.prices[(low + high) // 2], []
        costs, constant = self.separable.priced(middle)
        for end in sorted({low, high}):
            found = self.replies.relaxed_for(
                *self.separable.priced(self.prices[end], tangent_at=middle)
            )
            if found.x is None or not self.replies.is_integral(found.x):
                raise _NotIntegral
            if (value := float(costs @ found.x + constant)) < self.best.value:
                self.best = replace(self.best, x=found.x, value=value)
            values.append(found.bound)
        return min(values)
