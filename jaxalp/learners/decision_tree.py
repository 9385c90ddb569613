"""The paper's decision tree learner."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from jaxalp.learners.base import MOST_REGIONS, nothing_to_learn, require_counts
from jaxalp.learners.examples import Examples
from jaxalp.partition import ZERO, Branch, Node, Partition
from jaxalp.solvers.waiting import watched

MOST_DEPTH = 64
"""A leaf this deep has too many rows to solve quickly, and tells apart single scenarios."""


@dataclass(frozen=True, kw_only=True)
class DecisionTree:
    """A classification tree (CART) on the labels: each region is a box, cut down to Ξ.

    It grows until its leaves are pure, as in the paper, or until it has `max_regions` of them.
    """

    max_regions: int | None = None

    def __post_init__(self) -> None:
        require_counts(self, "max_regions")

    def most_regions(self, K: int) -> int | None:
        """The regions that it promises not to exceed, if it does."""
        return self.max_regions

    def learn(self, examples: Examples) -> Partition:
        if nothing_to_learn(examples, self.max_regions):
            return Partition.whole(examples.features.dimension)
        features = examples.features
        grower = DecisionTreeRegressor(
            max_leaf_nodes=self.max_regions or MOST_REGIONS,
            max_depth=MOST_DEPTH,
            random_state=np.random.default_rng(examples.seed).integers(2**32),
        )
        # Squared error on indicators is Gini impurity, and allows as many classes as scenarios.
        data = features.values, examples.indicators, examples.weights
        tree = watched(lambda: grower.fit(*data), examples.clock).tree_
        inner = np.flatnonzero(tree.children_left >= 0)
        planes = np.zeros((len(inner), len(features.columns) + 1))
        planes[np.arange(len(inner)), tree.feature[inner]] = 1.0
        planes[:, -1] = -tree.threshold[inner]
        regions = count()

        def grow(node: int) -> Branch:
            if tree.children_left[node] < 0:
                return next(regions)
            children = grow(tree.children_left[node]), grow(tree.children_right[node])
            return Node((int(np.searchsorted(inner, node)), ZERO), children)

        return features.restored(Partition(planes, grow(0), axis_aligned=True))
