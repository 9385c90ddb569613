"""What every learner is given, and what it must do."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np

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

    def restored(self, planes: Floats) -> Floats:
        """Hyperplanes over the features as hyperplanes over ξ, with normals of length 1 or 0."""
        theta = np.zeros((len(planes), self.dimension + 1))
        theta[:, self.columns] = planes[:, :-1] / self.scale
        theta[:, -1] = planes[:, -1] - theta[:, self.columns] @ self.mean
        lengths = np.linalg.norm(theta[:, :-1], axis=1, keepdims=True)
        return theta / np.where(lengths > 0, lengths, 1.0)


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
