"""Affine scores, of which the least picks a plan: by regression on costs, or on labels."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from jaxalp.arrays import Floats, Ints
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

ITERATIONS = 60
"""Of L-BFGS. Later ones change the scores' size, but hardly which is least."""


def logistic(
    features: Floats, labels: Ints, count: int, weights: Floats, penalty: float, clock: Clock
) -> Floats:
    """Labels × (features + 1): the scores of a multinomial logistic regression.

    It minimises Σ_i w_i · −log softmin(scores_i)[label_i] + penalty · |slopes|² / 2.
    """
    lifted = np.column_stack([features, np.ones(len(features))])
    weights = weights[:, None] / (weights.sum() or 1.0)
    wanted = (labels[:, None] == np.arange(count)) * weights
    penalties = np.append(np.full(features.shape[1], penalty), 0.0)

    def loss(flat: Floats) -> tuple[float, Floats]:
        clock.check()
        clock.spend(0.15 + len(lifted) * count * (4 + lifted.shape[1] / 10) / VALUES_PER_UNIT)
        logs = log_softmax(-lifted @ (theta := flat.reshape(count, -1)).T, axis=1)
        gradient = (wanted - np.exp(logs) * weights).T @ lifted + penalties * theta
        return (penalties * theta**2).sum() / 2 - (wanted * logs).sum(), gradient.ravel()

    start, options = np.zeros(count * lifted.shape[1]), {"maxiter": ITERATIONS}
    return minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x.reshape(count, -1)


def cheapest(
    features: Floats, costs: Floats, weights: Floats, penalty: float, clock: Clock
) -> Floats:
    """Scores for each row's cheapest plan. A row counts by what its second-best plan would lose."""
    margins = weights * np.ptp(np.sort(costs)[:, :2], axis=1)
    return logistic(features, costs.argmin(1), costs.shape[1], margins, penalty, clock)
