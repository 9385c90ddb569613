"""Partitions with soft boundaries, which gradients can move."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from numbers import Integral, Real
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners import annealing, training
from jaxalp.learners.base import (
    MOST_REGIONS,
    nothing_to_learn,
    require_counts,
    require_examples,
    require_functions,
    require_optimizer,
)
from jaxalp.learners.examples import Examples, as_table
from jaxalp.learners.features import Features
from jaxalp.learners.orthants import non_empty_orthants
from jaxalp.learners.regrets import capped, importance, regrets
from jaxalp.learners.routing import Router, Scheme, Standard
from jaxalp.partition import Partition, nearest
from jaxalp.pricing import devices
from jaxalp.solvers.waiting import watched

SAMPLE = 256
"""Scenarios among which random starts are placed. A fixed number needs one compilation."""


@dataclass(frozen=True, kw_only=True)
class SoftPartition(ABC):
    """Makes routers of one scheme, and trains them."""

    max_regions: int | None = None
    loss: Literal["costs", "labels"] | annealing.OwnLoss = "costs"
    steps: int = training.STEPS
    restarts: int = annealing.RESTARTS
    record: Callable[[Floats], object] | None = None
    optimizer: optax.GradientTransformation | None = None
    temperatures: optax.ScalarOrSchedule | None = None

    def __post_init__(self) -> None:
        require_counts(self, "max_regions", "steps", "restarts")
        require_functions(self, "record")
        require_optimizer(self.optimizer)
        if not callable(self.loss) and str(self.loss) not in ("costs", "labels"):
            raise ModelError(f"loss must be 'costs', 'labels' or a function, not {self.loss!r}")
        if (self.max_regions or 1) > MOST_REGIONS:
            raise ModelError(f"a soft learner's max_regions can be at most {MOST_REGIONS:,}")
        self._cooling()

    def init(self, scenarios: Any, K: int, *, key: jax.Array) -> Router:
        """A random `Router`, to train in a loop of your own. It works under `vmap` over keys.

        `scenarios` has one a row. They set how the router standardises its input, and where its
        boundaries start. It ignores a column that is constant in them, so set the values that are
        not seen to 0, as `label` does.

        >>> import jax
        >>> table, keys = [[1.0], [2.0], [5.0]], jax.random.split(jax.random.key(0), 8)
        >>> routers = jax.vmap(lambda key: jaxalp.SoftScores().init(table, 3, key=key))(keys)
        >>> jax.vmap(lambda router: router([2.0]))(routers).shape
        (8, 3)
        """
        if isinstance(K, bool) or not isinstance(K, Integral) or not 1 <= K <= MOST_REGIONS:
            raise ModelError(f"K must be a whole number from 1 to {MOST_REGIONS:,}, not {K!r}.")
        if not isinstance(key, jax.Array | np.ndarray):
            raise ModelError(f"key must come from JAX, as in jax.random.key(0), not {key!r}.")
        if not isinstance(scenarios, jax.core.Tracer):
            table, is_single = as_table(scenarios, "scenarios"), _is_single(scenarios)
            scenarios = table.astype(np.float32) if is_single else table
        return devices.placed(_started(self._scheme(self.regions_for(int(K))), scenarios, key))

    def learn(self, examples: Examples) -> Partition:
        """Train from several starts at once, and harden the best."""
        return next(self.proposals(examples))

    def proposals(self, examples: Examples) -> Iterator[Partition]:
        """What each start became, and the informed starts as they were; the best first."""
        require_examples(examples)
        features, regions = examples.features, self.regions_for(examples.K)
        if nothing_to_learn(examples, regions):
            return iter([Partition.whole(features.dimension)])
        informed = list(islice(self._informed(examples, features, regions), self.restarts))
        drawn = self._drawn(examples, self.restarts - len(informed))
        settings = self._cooling(), self.optimizer, examples.clock
        if callable(self.loss):
            data = features.values, capped(examples.costs), examples.weights
            found = annealing.Annealing(*data, *settings).on_loss(informed + drawn, self.loss)
        else:
            mistakes = regrets(examples) if self.loss == "costs" else 1 - examples.indicators
            data = features.values, mistakes, importance(examples)
            found = annealing.Annealing(*data, *settings).on_regrets(informed + drawn)
        if self.record is not None:
            self.record(found.losses)
        kept = (features.restored(one) for one in found.partitions if one not in drawn)
        return (self._finished(partition, examples) for partition in kept)

    def regions_for(self, K: int) -> int:
        """The regions that it aims for when K plans are asked for."""
        return self.max_regions or min(K, MOST_REGIONS)

    def most_regions(self, K: int) -> int:
        """The regions that it promises not to exceed."""
        return self.regions_for(K)

    def _drawn(self, examples: Examples, count: int) -> list[Partition]:
        """Random starts, over the features. Any cap on their regions comes after the training."""
        rng, points = np.random.default_rng(examples.seed), examples.features.values
        sample = points[rng.integers(len(points), size=SAMPLE)]
        free, regions = replace(self, max_regions=None), self.regions_for(examples.K)

        def drawn() -> list[Partition]:
            with training.single_precision():
                keys = [jax.random.key(seed) for seed in rng.integers(2**31, size=count).tolist()]
                return [free.init(sample, regions, key=key).harden() for key in keys]

        return watched(drawn, examples.clock)

    def _cooling(self) -> Floats:
        """The temperature of each step."""
        if (schedule := self.temperatures) is None:
            return np.geomspace(*annealing.TEMPERATURES, self.steps)
        values = [schedule(step) if callable(schedule) else schedule for step in range(self.steps)]
        for step, value in enumerate(values):
            is_number = isinstance(value, Real | jax.Array | np.ndarray) and not getattr(
                value, "shape", ()
            )
            if not (is_number and 0 <= value < np.inf):
                raise ModelError(
                    "temperatures must be an Optax schedule of numbers that are 0 or more, such as "
                    f"optax.linear_schedule(1.0, 0.05, 200); step {step} has {value!r}"
                )
        return np.array(values, float)

    def _finished(self, partition: Partition, examples: Examples) -> Partition:
        return partition

    @abstractmethod
    def _scheme(self, regions: int) -> Scheme: ...

    @abstractmethod
    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        """Starts from classical learners, over the features."""


class SoftTree(SoftPartition):
    """A tree of oblique cuts, with `max_regions` leaves (by default K).

    Adam minimises Σ_leaf min_k Σ_i w_i · membership(ξ_i, leaf) · regret(ξ_i, y_k) for `steps`
    steps while the boundaries harden. Of the `restarts` starts, two are the trees of `SVM` and
    `DecisionTree`, and the rest are balanced and random. With `loss="costs"`, a regret is how much
    more plan k costs than the scenario's best plan, so a dear mistake counts for more than a cheap
    one; with `loss="labels"`, every mistake counts the same. `record` is called with the losses, as
    restarts × steps.

    `optimizer` is any Optax transformation, in place of Adam. `temperatures` is any Optax schedule
    for the width of a boundary, in standard deviations. `loss` may also be a function of
    `(probabilities, costs, weights)`: the first two are scenarios × plans, and all are finite.

    >>> import optax
    >>> def mistakes(probabilities, costs, weights):
    ...     return weights @ (probabilities * costs).sum(1)
    >>> cooling = optax.linear_schedule(1.0, 0.1, 200)
    >>> learner = jaxalp.SoftTree(optimizer=optax.lion(1e-2), temperatures=cooling, loss=mistakes)
    >>> examples = jaxalp.Examples([[100.0], [200.0], [700.0], [800.0]], [0, 0, 1, 1])
    >>> len(set(learner.learn(examples).route([[200.0], [700.0]])))
    2
    """

    def _scheme(self, regions: int) -> Scheme:
        return Scheme(Partition.tree, regions - 1, regions)

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        for learner in (jaxalp.SVM, jaxalp.DecisionTree):
            if len(tree := learner(max_regions=regions).learn(examples)) > 1:
                yield features.standardised(replace(tree.untied(), axis_aligned=False))


class SoftOrthant(SoftPartition):
    """The orthants of ⌈log₂ K⌉ hyperplanes that meet Ξ; options and loss as for `SoftTree`.

    With `max_regions`, it has ⌈log₂ max_regions⌉ hyperplanes, and makes only the most useful cuts.
    One start has the first cuts of a `DecisionTree`.
    """

    def most_regions(self, K: int) -> int:
        return self.max_regions or 2 ** _digits(self.regions_for(K))

    def _scheme(self, regions: int) -> Scheme:
        return Scheme(Partition.orthants, _digits(regions), self.most_regions(regions))

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        tree = jaxalp.DecisionTree(max_regions=_digits(regions) + 1).learn(examples)
        if len(tree) > 1:
            yield features.standardised(Partition.orthants(tree.theta))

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

    def _scheme(self, regions: int) -> Scheme:
        return Scheme(Partition.best_response, regions, regions)

    def _informed(
        self, examples: Examples, features: Features, regions: int
    ) -> Iterator[Partition]:
        points, shares = features.values, examples.indicators * examples.weights[:, None]
        common = np.argsort(-shares.sum(0), kind="stable")[:regions]
        costs = examples.costs[:, np.unique(examples.labels)[common]]
        if self.loss != "labels" and np.isfinite(costs).all():
            lifted = np.column_stack([points, np.ones(len(points))])
            fitted = watched(lambda: np.linalg.lstsq(lifted, costs)[0], examples.clock)
            yield Partition.best_response(fitted.T)
        yield nearest((shares / shares.sum(0)).T[common] @ points)


def _digits(regions: int) -> int:
    return (int(regions) - 1).bit_length()


def _is_single(scenarios: Any) -> bool:
    return getattr(scenarios, "dtype", None) == np.float32


@partial(jax.jit, static_argnums=0)
def _started(scheme: Scheme, table: jax.Array, key: jax.Array) -> Router:
    """Scores send a scenario to the nearest of some random rows; a hyperplane parts two rows."""
    if not jnp.issubdtype(table.dtype, jnp.floating):
        table = table.astype(float)
    standard, (pick, shake) = Standard.of(table), jax.random.split(key)
    sites = jax.vmap(standard.applied)(
        table[jax.random.randint(pick, (2 * scheme.scores,), 0, len(table))]
    )
    noise = 0.1 * jax.random.normal(shake, sites.shape, sites.dtype)  # so that no two coincide
    sites += jnp.where(standard.factor[None] > 0, noise, 0.0)
    first, second = jnp.split(jnp.column_stack([-sites, (sites**2).sum(1) / 2]), 2)
    is_scores = scheme.build == Partition.best_response
    # The scores of two sites then differ by about a standard deviation, in any dimension.
    scale = jnp.sqrt(jnp.maximum((standard.factor > 0).sum(), 1).astype(sites.dtype))
    return Router((first if is_scores else first - second) / scale, scheme, standard)
