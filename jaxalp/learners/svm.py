"""The paper's support vector machine learner."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from sklearn.svm import LinearSVC

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners.base import MOST_REGIONS, nothing_to_learn, require_counts
from jaxalp.learners.examples import Examples
from jaxalp.learners.features import Features
from jaxalp.learners.orthants import non_empty_orthants, refuse_orthants
from jaxalp.partition import Partition
from jaxalp.solvers.waiting import watched

HOPELESS = 32
"""Most orthants miss Ξ, but seldom more than this many for each one that meets it."""


@dataclass(frozen=True, kw_only=True)
class SVM:
    """One linear SVM for each plan against the rest; the regions are their orthants that meet Ξ.

    K hyperplanes make up to 2^K regions. More than 1,024 are refused unless `max_regions` is set:
    then only the cuts that separate the labels best are made, until there are that many regions.
    `C` is the price of a margin violation, on standardised scenarios.
    """

    max_regions: int | None = None
    C: float = 1.0

    def __post_init__(self) -> None:
        require_counts(self, "max_regions")
        if not 0 < self.C < np.inf:
            raise ModelError(f"SVM(C={self.C!r}): C must be positive and finite")

    def check_size(self, K: int, dimension: int) -> None:
        """Refuse, before any scenario is labelled, a job that is all but sure to be too large."""
        possible = sum(math.comb(K, count) for count in range(min(dimension, K, 20) + 1))
        if self.max_regions is None and possible > HOPELESS * MOST_REGIONS:
            refuse_orthants(K)

    def most_regions(self, K: int) -> int | None:
        """The regions that it promises not to exceed, if it does."""
        return self.max_regions

    def learn(self, examples: Examples) -> Partition:
        if nothing_to_learn(examples, self.max_regions):
            return Partition.whole(examples.features.dimension)
        features = examples.features
        classes = examples.indicators.T
        classes = classes[:1] if len(classes) == 2 else classes  # the second is its mirror image
        planes = np.array([self._separator(features, members, examples) for members in classes])
        planes = features.restored(Partition.tree(planes)).theta
        return non_empty_orthants(planes, examples, self.max_regions)

    def _separator(self, features: Features, members: Floats, examples: Examples) -> Floats:
        machine = LinearSVC(C=self.C, class_weight="balanced", dual=False, random_state=0)
        weights = examples.weights * len(members)
        watched(lambda: machine.fit(features.values, members, weights), examples.clock)
        return np.append(machine.coef_, machine.intercept_)
