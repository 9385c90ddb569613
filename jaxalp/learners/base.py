"""What every learner is given, and what it must do."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.spatial.distance import pdist, squareform

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.partition import Partition
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock

MOST_REGIONS = 1024
"""Regions that a learner makes unless told otherwise: all orthants of ten hyperplanes.

Each region costs an exact robust solve, so many more would take hours."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled scenarios, in coordinates where Ξ's bounding box is the unit box."""

    scenarios: Floats  # scenarios × dimension
    labels: Ints  # the plan that serves each scenario
    costs: Floats  # scenarios × plans, minimised; inf where the plan is infeasible
    weights: Floats  # positive, summing to 1
    K: int
    uncertainty: UncertaintySet
    worst_case: bool = False  # then the weights are no probabilities: a rare plan matters as much
    seed: int = 0
    clock: Clock = field(default_factory=Clock)

    @cached_property
    def indicators(self) -> Floats:
        """Scenarios × the labels that occur: 1 where the scenario has the label, else 0."""
        return (self.labels[:, None] == np.unique(self.labels)).astype(float)


class Learner(Protocol):
    """Step 2 of ALP. A learner only proposes: whatever it returns is certified afterwards."""

    def learn(self, examples: Examples) -> Partition:
        """A partition whose regions each suit one plan."""
        ...


@runtime_checkable
class Proposer(Protocol):
    """A learner with several answers, among which ALP chooses by solving their regions."""

    def proposals(self, examples: Examples) -> Iterable[Partition]:
        """The most promising first."""
        ...

    def regions_for(self, K: int) -> int:
        """The regions that a proposal may have."""
        ...


class Features(NamedTuple):
    """The columns of the scenarios that vary, with mean 0 and variance 1."""

    values: Floats
    columns: Ints
    mean: Floats
    scale: Floats
    dimension: int

    @classmethod
    def of(cls, scenarios: Floats) -> Features:
        columns = np.flatnonzero(np.ptp(scenarios, axis=0) > tolerances.THIN)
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


def nothing_to_learn(examples: Examples, features: Features, max_regions: int | None) -> bool:
    """Whether one region is the only sensible answer."""
    return max_regions == 1 or not len(features.columns) or not np.ptp(examples.labels)


def require_counts(owner: object, *names: str) -> None:
    """Refuse any of these options that is set to something other than a positive integer."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not (isinstance(value, Integral) and int(value) >= 1):
            where = f"{type(owner).__name__}({name}={value!r})"
            raise ModelError(f"{where}: {name} must be a whole number, 1 or more")
