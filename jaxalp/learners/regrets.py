"""What a soft learner loses by giving a scenario a plan, and how much each scenario counts."""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.learners.examples import Examples

INFEASIBLE_REGRET = 1.0
"""The regret of an infeasible plan, relative to the largest regret of a feasible one."""

SHARPNESS = 2.0
"""Of the soft maximum, over the range of the costs. A sharper one heeds too few scenarios."""


def regrets(examples: Examples) -> Floats:
    """Scenarios × plans: the cost above the scenario's best, scaled to [0, 1].

    Under the worst case the costs are exponentiated first. The least mean regret is then the least
    soft maximum, log Σ w · exp(cost), which forgives mistakes in scenarios that stay cheap.
    """
    costs, feasible = examples.costs, np.isfinite(examples.costs)
    if examples.worst_case and feasible.any() and (spread := np.ptp(costs[feasible])):
        costs = np.exp(SHARPNESS * (costs - costs[feasible].max()) / spread)
    best = costs.min(1, keepdims=True)
    extra = np.subtract(costs, best, out=np.zeros(feasible.shape), where=feasible)
    regret = np.where(feasible, extra / (extra.max() or 1.0), INFEASIBLE_REGRET)
    regret[np.arange(len(regret)), examples.labels] = 0  # also where no plan is feasible
    return regret / (regret.max() or 1.0)


def importance(examples: Examples) -> Floats:
    """The weights; under the worst case, rescaled so that each plan's scenarios weigh the same."""
    if not examples.worst_case:
        return examples.weights
    weights = examples.weights / np.bincount(examples.labels, examples.weights)[examples.labels]
    return weights / weights.sum()


def capped(costs: Floats) -> Floats:
    """The costs, with infeasibility twice as bad as the worst of them."""
    finite = costs[np.isfinite(costs)]
    return np.minimum(costs, finite.max() + (np.ptp(finite) or 1.0) if len(finite) else 0.0)
