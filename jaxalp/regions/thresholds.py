"""Worst cases of an objective whose uncertain values each multiply one binary decision.

Price the rows of Ξ at π ≥ 0. The worst case of (c + Q y) · ξ is then at most

    b · π + Σ_i ub_i (c_i + q_i y_j(i) - (Aᵀπ)_i)⁺,

with equality for the best π. Each term takes two values, so for a fixed π this is linear in y.
With a single row, such as a budget, only the prices at which a term turns need be tried (Bertsimas
and Sim, 2003), and a search over them replaces a weak integer program.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, sums
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.form import Form
from jaxalp.regions.polytope import dense_row
from jaxalp.regions.program import Outcome
from jaxalp.regions.replies import Replies
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.milp import magnitude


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
        self, prices: Floats, weight: float = 1.0, others: Floats | float = 0.0
    ) -> tuple[Floats, float]:
        """Costs and constant, at these prices, of weight · objective + others · ξ, less b · π."""
        uncertainty, d = self.form.uncertainty, self.form.dimension
        excess = others + weight * self.base - (uncertainty.transposed @ prices)[:d]
        off = uncertainty.ub[:d] * np.maximum(excess, 0)
        on = uncertainty.ub[:d] * np.maximum(excess + weight * self.product, 0)
        return weight * self.cost + sums(self.partner, on - off, self.form.size), off.sum()


def static_by_thresholds(form: Form, clock: Clock) -> Outcome | None:
    """The best single plan under one budget row, if the nominal LPs are integral; else None."""
    separable, uncertainty = Separable.of(form), form.uncertainty
    if separable is None or len(uncertainty.b) != 1 or uncertainty.coupling.any():
        return None
    if uncertainty.is_lifted or not separable.product.any():
        return None
    usage, budget = dense_row(uncertainty.A, 0), uncertainty.b[0]
    turns = np.array([separable.base, separable.base + separable.product])[:, usage > 0]
    prices = np.unique(np.append(np.maximum(turns / usage[usage > 0], 0), 0.0))
    replies, best = Replies(form, clock), Outcome("limit")

    def nominal(k: int) -> float:
        nonlocal best
        found = replies.relaxed_for(*separable.priced(prices[k : k + 1]))
        if found.x is None or not replies.is_integral(found.x):
            raise _NotIntegral
        if (value := budget * prices[k] + found.value) < best.value:
            best = Outcome("limit", found.x, value)
        return found.value

    # The nominal value falls as the price rises, which bounds every price between two others.
    try:
        least = nominal(len(prices) - 1)
        intervals = [(least, 0, len(prices) - 1, least)]
        while intervals:
            bound, low, high, least = heapq.heappop(intervals)
            slack = tolerances.SOLVER * magnitude(best.value + form.offset, form.offset)
            if low < high and bound < best.value - slack:
                middle = (low + high) // 2
                value = nominal(middle)
                heapq.heappush(intervals, (budget * prices[low] + value, low, middle, value))
                heapq.heappush(
                    intervals, (budget * prices[middle + 1] + least, middle + 1, high, least)
                )
    except _NotIntegral:
        return None
    except OutOfTime:
        return best if best.plan is not None else None
    return Outcome("optimal", best.plan, best.value, best.value)


class _NotIntegral(Exception):
    pass
