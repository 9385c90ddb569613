"""What the values that are seen say about the others: a ridge regression."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats

PENALTIES = np.array([1e-6, 1e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0, 30.0])
"""Of the squared slopes, over standardised values. Generalised cross-validation picks one."""


def ridge(points: Floats, targets: Floats, weights: Floats) -> Floats:
    """Targets × (values + 1): the slopes, and then the constant, that predict each target."""
    weights, count = weights / weights.sum(), np.count_nonzero(weights)
    mean, level = weights @ points, weights @ targets
    spread = np.sqrt(weights @ (points - mean) ** 2)
    scale = np.divide(1.0, spread, out=np.zeros(len(spread)), where=spread > tolerances.THIN)
    root = np.sqrt(weights)[:, None]
    left, sizes, right = np.linalg.svd(root * (points - mean) * scale, full_matrices=False)
    explained = left.T @ (centred := root * (targets - level))
    kept = sizes**2 / (sizes**2 + PENALTIES[:, None])
    errors = (centred**2).sum() - (kept * (2 - kept)) @ (explained**2).sum(1)
    freedom = np.maximum(1 - (1 + kept.sum(1)) / count, tolerances.THIN)
    penalty = PENALTIES[np.argmin(errors / freedom**2)]
    slopes = (explained.T * (sizes / (sizes**2 + penalty))) @ right * scale
    return np.column_stack([slopes, level - slopes @ mean])


class Forecast(NamedTuple):
    seen: Bools
    theta: Floats  # the unseen values as affine functions of those seen

    @classmethod
    def of(cls, points: Floats, weights: Floats, seen: Bools) -> Forecast:
        if seen.all():
            return cls(seen, np.zeros((0, len(seen) + 1)))
        return cls(seen, ridge(points[:, seen], points[:, ~seen], weights))

    def __call__(self, points: Floats) -> Floats:
        """The points with their unseen values predicted, within the unit box."""
        filled = points.copy()
        predicted = points[:, self.seen] @ self.theta[:, :-1].T + self.theta[:, -1]
        filled[:, ~self.seen] = predicted.clip(0.0, 1.0)
        return filled

    def pulled(self, scores: Floats) -> Floats:
        """Affine scores of all values, as scores of the predictions: 0 in the unseen values."""
        known, pulled = np.append(self.seen, True), np.zeros(scores.shape)
        pulled[:, known] = scores[:, known] + scores[:, ~known] @ self.theta
        return pulled
