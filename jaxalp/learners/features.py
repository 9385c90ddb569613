"""Scenarios and partitions in standard units, in which one step size suits every problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition


class Features(NamedTuple):
    """The columns of the scenarios that vary, with mean 0 and variance 1."""

    values: Floats
    columns: Ints
    mean: Floats
    scale: Floats
    dimension: int

    @classmethod
    def of(cls, scenarios: Floats, width: Floats | float = 1.0) -> Features:
        """`width` is that of Ξ, beside which a small spread is only rounding."""
        columns = np.flatnonzero(np.ptp(scenarios, axis=0) > tolerances.THIN * width)
        varying = scenarios[:, columns]
        mean, scale = varying.mean(0), varying.std(0)
        return cls((varying - mean) / scale, columns, mean, scale, scenarios.shape[1])

    def restored(self, partition: Partition) -> Partition:
        """A partition of the features as one of ξ."""
        theta = np.zeros((len(partition.theta), self.dimension + 1))
        standard = partition.substituted(-self.mean / self.scale, 1 / self.scale)
        theta[:, [*self.columns, -1]] = standard.theta
        return unit_scaled(partition.with_theta(theta))

    def standardised(self, partition: Partition) -> Partition:
        """The inverse of `restored`, up to the scale of the scores."""
        own = partition.with_theta(partition.theta[:, [*self.columns, -1]])
        return own.substituted(self.mean, self.scale)


def unit_scaled(partition: Partition) -> Partition:
    """The same regions, scaled so that a step in θ, or a temperature, means the same everywhere.

    A hyperplane gets a normal of length 1 or 0. Scores that compete share one scale, at which the
    face between a typical score and the most similar one has such a normal.
    """
    slopes, rivals = partition.theta[:, :-1], ~partition.are_planes
    lengths = np.linalg.norm(slopes, axis=1)
    if rivals.any():
        faces = squareform(pdist(slopes[rivals]))
        nearest = np.where(faces > tolerances.THIN * faces.max(), faces, faces.max()).min(1)
        lengths[rivals] = np.median(nearest)
    return partition.with_theta(partition.theta / np.where(lengths > 0, lengths, 1.0)[:, None])
