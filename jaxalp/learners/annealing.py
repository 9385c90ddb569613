"""Training soft partitions on a matrix of costs, while their boundaries harden."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from scipy.optimize import linear_sum_assignment

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners import training
from jaxalp.learners.features import unit_scaled
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition
from jaxalp.pricing import devices
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import COMPILE_WORK

RESTARTS = 8
"""Starts, trained together. A tree has many poor local optima."""

TEMPERATURES = (0.5, 0.03)
"""First and last width of a boundary, in standard deviations: from a blur to nearly hard."""

INDECISION = 0.5
"""The temperature of a region's soft choice of plan, relative to that of the boundaries.

With a hard choice, regions that start on the same plan would feel no gradient."""


LEAST_PROBABILITY = 1e-18
"""Its square, which the gradient of a logarithm may take, still fits single precision."""

OwnLoss = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]
"""A user's loss: from probabilities and costs, both scenarios × plans, and weights to a number."""


class Annealed(NamedTuple):
    """The starts, and what became of them."""

    partitions: list[Partition]  # the best first
    losses: Floats  # starts × steps


class _Data(NamedTuple):
    scenarios: jax.Array
    weights: jax.Array
    costs: jax.Array
    absent: jax.Array  # for each plan 0, or inf if it is padding


@dataclass(frozen=True, eq=False)
class Annealing:
    """Trains many starts at once. They are all trees of hyperplanes, or all scores."""

    scenarios: Floats
    costs: Floats  # scenarios × plans, finite
    weights: Floats
    temperatures: Floats  # one for each step
    optimizer: optax.GradientTransformation | None
    clock: Clock

    def on_regrets(self, starts: Sequence[Partition]) -> Annealed:
        """The costs are regrets. Starts compete with their ends, by their regret once hardened."""
        ends, losses = self._trained(starts, _regret, None)
        found = [*starts, *ends]
        return Annealed(sorted(found, key=lambda one: self._totals(one).min(1).sum()), losses)

    def on_loss(self, starts: Sequence[Partition], loss: OwnLoss) -> Annealed:
        """Each region keeps the plan that suits it at the start. The last losses rank the ends."""
        (rows, plans), regions = self.costs.shape, max(map(len, starts))

        def own(router: Router, takes: jax.Array, given: tuple[_Data, jax.Array]) -> Any:
            data, temperature = given
            memberships = router.normalised().memberships(data.scenarios, temperature)
            # Just above 0, so that a logarithm stays finite where a boundary is nearly hard.
            probabilities = memberships[:, :rows].T @ takes + LEAST_PROBABILITY
            value = loss(probabilities, data.costs[:rows, :plans], data.weights[:rows])
            return (value := _as_number(value)), value

        takes = np.array([devices.padded(self._matched(start), [regions]) for start in starts])
        ends, losses = self._trained(starts, own, takes)
        return Annealed([ends[k] for k in np.argsort(losses[:, -1], kind="stable")], losses)

    def _trained(self, starts: Sequence[Partition], loss: training.Loss, settings: Any) -> Annealed:
        scores, regions = max(len(start.theta) for start in starts), max(map(len, starts))
        routers = training.stacked(Router.of(unit_scaled(one), scores, regions) for one in starts)
        data, steps = self._on_devices(), len(self.temperatures)
        rates = np.ones(steps) if self.optimizer else training.falling_rates(steps)
        schedule = zip(rates, ((data, heat) for heat in self.temperatures), strict=True)
        optimizer = self.optimizer or training.ADAM
        thetas, losses = training.trained(loss, routers, settings, schedule, self.clock, optimizer)
        training.require_finite(thetas, losses)
        width = self.scenarios.shape[1] + self.costs.shape[1]
        each = training.routing_work(len(self.scenarios), regions, width)
        self.clock.spend(COMPILE_WORK + len(starts) * steps * each)
        ends = zip(starts, thetas, strict=True)
        return Annealed([one.with_theta(theta[: len(one.theta)]) for one, theta in ends], losses)

    def _totals(self, partition: Partition) -> Floats:
        """Regions × plans: the weighted cost of the region's scenarios."""
        totals = np.zeros((len(partition), self.costs.shape[1]))
        np.add.at(totals, partition.route(self.scenarios), self.costs * self.weights[:, None])
        return totals

    def _matched(self, partition: Partition) -> Floats:
        """Regions × plans: 1 for each region's plan. As many plans are in use as can be."""
        plans = (totals := self._totals(partition)).argmin(1)
        regions, own = linear_sum_assignment(totals - totals.min(1, keepdims=True))
        plans[regions] = own
        return np.eye(totals.shape[1])[plans]

    def _on_devices(self) -> _Data:
        height, count = devices.sharded_height(len(self.scenarios)), self.costs.shape[1]
        plans = devices.bucket(count, digits=1)
        arrays = (
            devices.padded(self.scenarios, [height]),
            devices.padded(self.weights, [height]),
            devices.padded(self.costs, [height, plans]),
        )
        absent = devices.padded(np.zeros(count), [plans], np.inf)
        with training.single_precision():
            return _Data._make((*devices.shard(arrays), devices.replicate(absent)))


def _regret(router: Router, _: None, given: tuple[_Data, jax.Array]) -> tuple[jax.Array, jax.Array]:
    """The mean regret if each region picks its plan softly, and if it picks the best."""
    data, temperature = given
    memberships = router.normalised().memberships(data.scenarios, temperature)
    weighted = data.costs * data.weights[:, None]
    mass = memberships @ data.weights + 1e-9  # an empty region must not divide by 0
    regret = memberships @ weighted / mass[:, None] + data.absent[None]
    indecision = INDECISION * temperature * weighted.sum(0).max() + 1e-9
    soft = -indecision * jax.nn.logsumexp(-regret / indecision, axis=1)
    return mass @ soft, mass @ regret.min(1)


def _as_number(value: object) -> jax.Array:
    if not isinstance(value, jax.Array | Real | np.ndarray) or np.shape(value):  # type: ignore[arg-type]
        found = f"the shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
        raise ModelError(
            f"The loss must return one number (a scalar), not {found}. Sum over the scenarios, "
            "as in weights @ (probabilities * costs).sum(1)."
        )
    return jax.numpy.asarray(value, float)
