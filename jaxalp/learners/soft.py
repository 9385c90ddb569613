"""Partitions with soft boundaries, which gradients can move."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal

import equinox as eqx
import jax
import numpy as np

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners import annealing, training
from jaxalp.learners.base import (
    MOST_REGIONS,
    Examples,
    Features,
    nothing_to_learn,
    require_counts,
)
from jaxalp.learners.orthants import non_empty_orthants
from jaxalp.learners.regrets import importance, regrets
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition, nearest
from jaxalp.solvers.waiting import watched


class SoftPartition(eqx.Module):
    """Affine scores θ_j · (ξ, 1). Each node of a tree routes by the softmin of some of them.

    A region's membership is the product of these probabilities along its path.
    """

    max_regions: int | None = eqx.field(static=True, default=None, kw_only=True)
    loss: Literal["costs", "labels"] = eqx.field(static=True, default="costs", kw_only=True)
    steps: int = eqx.field(static=True, default=training.STEPS, kw_only=True)
    restarts: int = eqx.field(static=True, default=annealing.RESTARTS, kw_only=True)
    record: Callable[[Floats], object] | None = eqx.field(static=True, default=None, kw_only=True)
    theta: jax.Array | Floats = eqx.field(default_factory=lambda: np.zeros((0, 1)), kw_only=True)

    def __check_init__(self) -> None:
        require_counts(self, "max_regions", "steps", "restarts")
        if self.loss not in ("costs", "labels"):
            raise ModelError(f"loss must be 'costs' or 'labels', not {self.loss!r}")
        if (self.max_regions or 1) > MOST_REGIONS:
            raise ModelError(f"a soft learner's max_regions can be at most {MOST_REGIONS:,}")

    def __call__(self, scenarios: jax.Array, temperature: jax.Array | float) -> jax.Array:
        """Scenarios × regions: memberships that sum to 1, and become 0 or 1 as it cools."""
        router = Router.of(self._scheme(np.zeros(self.theta.shape)))
        return router.with_theta(self.theta)(scenarios, temperature).T

    def harden(self) -> Partition:
        """The partition at temperature 0."""
        return self._scheme(np.asarray(self.theta, dtype=float))

    def learn(self, examples: Examples) -> Partition:
        """Train from several starts at once, and harden the best."""
        return next(self.proposals(examples))

    def proposals(self, examples: Examples) -> Iterator[Partition]:
        """What each start became, and the informed starts as they were; the least regret first."""
        features, regions = Features.of(examples.scenarios), self.regions_for(examples.K)
        if nothing_to_learn(examples, features, regions):
            return iter([Partition.whole(features.dimension)])
        informed = list(islice(self._informed(examples, features, regions), self.restarts))
        rng = np.random.default_rng(examples.seed)
        drawn = [
            self._scheme(self._drawn(features.values, regions, rng))
            for _ in range(self.restarts - len(informed))
        ]
        mistakes = regrets(examples) if self.loss == "costs" else 1 - examples.indicators
        data = features.values, mistakes, importance(examples)
        partitions, losses = annealing.annealed(informed + drawn, *data, self.steps, examples.clock)
        if self.record is not None:
            self.record(losses)
        kept = (features.restored(partition) for partition in partitions if partition not in drawn)
        return (self._finished(partition, examples) for partition in kept)

    def regions_for(self, K: int) -> int:
        """The regions that it aims for when K plans are asked for."""
        return self.max_regions or min(K, MOST_REGIONS)

    def most_regions(self, K: int) -> int:
        """The regions that it promises not to exceed."""
        return self.regions_for(K)

    def _finished(self, partition: Partition, examples: Examples) -> Partition:
        return partition

    @abstractmethod
    def _scheme(self, theta: Floats) -> Partition: ...

    @abstractmethod
    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        """Starts from classical learners, over the features."""

    @abstractmethod
    def _drawn(self, points: Floats, regions: int, rng: np.random.Generator) -> Floats:
        """A random θ."""


class SoftTree(SoftPartition):
    """A tree of oblique cuts, with `max_regions` leaves (by default K).

    Adam minimises Σ_leaf min_k Σ_i w_i · membership(ξ_i, leaf) · regret(ξ_i, y_k) for `steps`
    steps while the boundaries harden. Of the `restarts` starts, two are the trees of `SVM` and
    `DecisionTree`, and the rest are balanced and random. With `loss="costs"`, a regret is how much
    more plan k costs than the scenario's best plan, so a dear mistake counts for more than a cheap
    one; with `loss="labels"`, every mistake counts the same. `record` is called with the losses, as
    restarts × steps.
    """

    def _scheme(self, theta: Floats) -> Partition:
        return Partition.tree(theta)

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        for learner in (jaxalp.SVM, jaxalp.DecisionTree):
            if len(tree := learner(max_regions=regions).learn(examples)) > 1:
                yield features.standardised(replace(tree.untied(), axis_aligned=False))

    def _drawn(self, points: Floats, regions: int, rng: np.random.Generator) -> Floats:
        return _bisectors(points, regions - 1, rng)


class SoftOrthant(SoftPartition):
    """The orthants of ⌈log₂ K⌉ hyperplanes that meet Ξ; options and loss as for `SoftTree`.

    With `max_regions`, it has ⌈log₂ max_regions⌉ hyperplanes, and makes only the most useful cuts.
    One start has the first cuts of a `DecisionTree`.
    """

    def most_regions(self, K: int) -> int:
        return self.max_regions or 2 ** _digits(self.regions_for(K))

    def _scheme(self, theta: Floats) -> Partition:
        return Partition.orthants(theta)

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        tree = jaxalp.DecisionTree(max_regions=_digits(regions) + 1).learn(examples)
        if len(tree) > 1:
            yield features.standardised(self._scheme(tree.theta))

    def _drawn(self, points: Floats, regions: int, rng: np.random.Generator) -> Floats:
        return _bisectors(points, _digits(regions), rng)

    def _finished(self, partition: Partition, examples: Examples) -> Partition:
        return non_empty_orthants(partition.theta, examples, self.max_regions)


class SoftScores(SoftPartition):
    """K affine scores, or `max_regions`, of which the least wins; options as for `SoftTree`.

    The memberships are softmax(−θ · (ξ, 1) / temperature). One start is a linear regression of the
    plans' costs: if only the objective is uncertain, that is the best rule for those plans. Another
    sends a scenario to the nearest centre of a label.

    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> policy = jaxalp.fit(model, 2, method=jaxalp.ALP(learner=jaxalp.SoftScores()))
    >>> policy.value < 7
    True
    """

    def _scheme(self, theta: Floats) -> Partition:
        return Partition.best_response(theta)

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        points, shares = features.values, examples.indicators * examples.weights[:, None]
        common = np.argsort(-shares.sum(0), kind="stable")[:regions]
        costs = examples.costs[:, np.unique(examples.labels)[common]]
        if self.loss == "costs" and np.isfinite(costs).all():
            lifted = np.column_stack([points, np.ones(len(points))])
            fitted = watched(lambda: np.linalg.lstsq(lifted, costs)[0], examples.clock)
            yield self._scheme(fitted.T)
        yield nearest((shares / shares.sum(0)).T[common] @ points)

    def _drawn(self, points: Floats, regions: int, rng: np.random.Generator) -> Floats:
        return nearest(_some(points, regions, rng)).theta


def _digits(regions: int) -> int:
    return (int(regions) - 1).bit_length()


def _some(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points, shaken so that no two coincide."""
    chosen = points[rng.integers(len(points), size=count)]
    return chosen + rng.normal(scale=0.1, size=chosen.shape)


def _bisectors(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Hyperplanes that each lie halfway between two random points."""
    return nearest(_some(points, count, rng)).theta - nearest(_some(points, count, rng)).theta
