"""Training soft partitions on a matrix of regrets, while their boundaries harden."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.learners import training
from jaxalp.learners.base import unit_scaled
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


class Annealed(NamedTuple):
    """The starts, and what became of them."""

    partitions: list[Partition]  # before and after training, the least regret first
    losses: Floats  # starts × steps


class _Data(NamedTuple):
    scenarios: jax.Array
    weights: jax.Array
    regrets: jax.Array  # weighted
    absent: jax.Array  # for each plan 0, or inf if it is padding


def annealed(
    starts: Sequence[Partition],
    scenarios: Floats,
    regrets: Floats,
    weights: Floats,
    steps: int,
    clock: Clock,
) -> Annealed:
    """Run Adam from all the starts at once. They are all trees of hyperplanes, or all scores."""
    scores, regions = max(len(start.theta) for start in starts), max(map(len, starts))
    routers = training.stacked(Router.of(unit_scaled(start), scores, regions) for start in starts)
    weighted = regrets * weights[:, None]
    data, cooling = _on_devices(scenarios, weights, weighted), np.geomspace(*TEMPERATURES, steps)
    schedule = zip(training.falling_rates(steps), ((data, heat) for heat in cooling), strict=True)
    thetas, losses = training.trained(_loss, routers, None, schedule, clock)
    each = training.routing_work(len(scenarios), regions, scenarios.shape[1] + regrets.shape[1])
    clock.spend(COMPILE_WORK + len(starts) * steps * each)

    def hard_regret(partition: Partition) -> float:
        totals = np.zeros((len(partition), regrets.shape[1]))
        np.add.at(totals, partition.route(scenarios), weighted)
        return float(totals.min(1).sum())

    ends = zip(starts, thetas, strict=True)
    found = [*starts, *(start.with_theta(theta[: len(start.theta)]) for start, theta in ends)]
    return Annealed(sorted(found, key=hard_regret), losses)


def _on_devices(scenarios: Floats, weights: Floats, regrets: Floats) -> _Data:
    height = devices.sharded_height(len(scenarios))
    plans = devices.bucket(regrets.shape[1], digits=1)
    arrays = (
        devices.padded(scenarios, [height]),
        devices.padded(weights, [height]),
        devices.padded(regrets, [height, plans]),
    )
    absent = devices.padded(np.zeros(regrets.shape[1]), [plans], np.inf)
    with training.single_precision():
        return _Data._make((*devices.shard(arrays), devices.replicate(absent)))


def _loss(router: Router, _: None, given: tuple[_Data, jax.Array]) -> tuple[jax.Array, jax.Array]:
    """The mean regret if each region picks its plan softly, and if it picks the best."""
    data, temperature = given
    memberships = router.normalised()(data.scenarios, temperature)
    mass = memberships @ data.weights + 1e-9  # an empty region must not divide by 0
    regret = memberships @ data.regrets / mass[:, None] + data.absent[None]
    indecision = INDECISION * temperature * data.regrets.sum(0).max()
    soft = -indecision * jax.nn.logsumexp(-regret / indecision, axis=1)
    return mass @ soft, mass @ regret.min(1)
