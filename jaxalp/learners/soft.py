"""Partitions with soft boundaries, which gradients can move."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners import training
from jaxalp.learners.base import (
    MOST_REGIONS,
    Examples,
    Features,
    nothing_to_learn,
    require_counts,
)
from jaxalp.learners.orthants import non_empty_orthants
from jaxalp.learners.routing import memberships, sides_of
from jaxalp.partition import Partition
from jaxalp.scenarios import devices
from jaxalp.solvers.waiting import watched


class SoftPartition(eqx.Module):
    """Hyperplanes θ that each send a scenario up with probability σ(θ_j · (ξ, 1) / temperature).

    A region's membership is the product of these probabilities along its path.
    """

    max_regions: int | None = eqx.field(static=True, default=None, kw_only=True)
    loss: Literal["costs", "labels"] = eqx.field(static=True, default="costs", kw_only=True)
    steps: int = eqx.field(static=True, default=training.STEPS, kw_only=True)
    restarts: int = eqx.field(static=True, default=training.RESTARTS, kw_only=True)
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
        sides = sides_of(self._scheme(np.zeros(self.theta.shape)))
        return memberships(jnp.asarray(self.theta), sides, scenarios, temperature)

    def harden(self) -> Partition:
        """The partition at temperature 0."""
        return self._scheme(np.asarray(self.theta, dtype=float))

    def learn(self, examples: Examples) -> Partition:
        """Train from several random starts at once, and harden the best."""
        features = Features.of(examples.scenarios)
        regions = self.max_regions or min(examples.K, MOST_REGIONS)
        if nothing_to_learn(examples, features, regions):
            return Partition.whole(features.dimension)
        shape = self.restarts, self._planes_for(regions)
        starts = training.random_planes(features.values, shape, examples.seed)
        regrets = training.regrets(examples) if self.loss == "costs" else 1 - examples.indicators
        blank = type(self)(theta=starts)  # without the options, each of which would compile anew
        weights = training.importance(examples)
        job = partial(training.train, blank, features.values, regrets, weights, self.steps)
        with devices.use_devices(devices.current()):  # JAX's own default is this thread's alone
            theta, losses = watched(job, examples.clock)
        if self.record is not None:
            self.record(losses)
        return replace(self, theta=features.restored(theta))._regions(examples)

    def _regions(self, examples: Examples) -> Partition:
        return self.harden()

    @abstractmethod
    def _scheme(self, theta: Floats) -> Partition: ...

    @abstractmethod
    def _planes_for(self, regions: int) -> int: ...


class SoftTree(SoftPartition):
    """A balanced tree of oblique cuts, with `max_regions` leaves (by default K).

    Adam minimises Σ_leaf min_k Σ_i w_i · membership(ξ_i, leaf) · regret(ξ_i, y_k) for `steps`
    steps while the boundaries harden, from `restarts` random starts. With `loss="costs"`, a regret
    is how much more plan k costs than the scenario's best plan, so a dear mistake counts for more
    than a cheap one; with `loss="labels"`, every mistake counts the same. `record` is called with
    the losses, as restarts × steps.
    """

    def _scheme(self, theta: Floats) -> Partition:
        return Partition.tree(theta)

    def _planes_for(self, regions: int) -> int:
        return regions - 1


class SoftOrthant(SoftPartition):
    """The orthants of ⌈log₂ K⌉ hyperplanes that meet Ξ; options and loss as for `SoftTree`.

    With `max_regions`, it has ⌈log₂ max_regions⌉ hyperplanes, and makes only the most useful cuts.
    """

    def _scheme(self, theta: Floats) -> Partition:
        return Partition.orthants(theta)

    def _planes_for(self, regions: int) -> int:
        return (int(regions) - 1).bit_length()

    def _regions(self, examples: Examples) -> Partition:
        return non_empty_orthants(np.asarray(self.theta), examples, self.max_regions)
