"""Training a soft partition on a matrix of regrets, in one compiled loop."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxalp.arrays import Floats
from jaxalp.learners.base import unit_scaled
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition
from jaxalp.pricing import devices
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.waiting import watched

STEPS = 200
"""Adam steps. More improve the fit to the scenarios, but hardly the policy."""

RESTARTS = 8
"""Starts, trained together. A tree has many poor local optima."""

LEARNING_RATE = 0.1
"""Adam's first step, for normals of length 1 over standardised scenarios."""

TEMPERATURES = (0.5, 0.03)
"""First and last width of a boundary, in standard deviations: from a blur to nearly hard."""

INDECISION = 0.5
"""The temperature of a region's soft choice of plan, relative to that of the boundaries.

With a hard choice, regions that start on the same plan would feel no gradient."""

HARD = 1e-7
"""A temperature at which memberships are 0 or 1 in single precision."""

COMPILE_WORK = 1_000
"""Of compiling the loop. It is charged every time, so that a cache cannot change a search."""

PRODUCTS_PER_UNIT, SOFTMIN_PRODUCTS = 5_000_000, 100
"""Multiplications in a unit of work, and how many take as long as a score's softmin."""


class Trained(NamedTuple):
    """The starts, and what became of them."""

    partitions: list[Partition]  # before and after training, the least regret first
    losses: Floats  # starts × steps


class _Data(NamedTuple):
    scenarios: jax.Array
    weights: jax.Array
    regrets: jax.Array  # weighted
    absent: jax.Array  # for each plan 0, or inf if it is padding


def train(
    starts: Sequence[Partition],
    scenarios: Floats,
    regrets: Floats,
    weights: Floats,
    steps: int,
    clock: Clock,
) -> Trained:
    """Run Adam from all the starts at once. They are all trees of hyperplanes, or all scores."""
    scores, regions = max(len(start.theta) for start in starts), max(map(len, starts))
    routers = [Router.of(unit_scaled(start), scores, regions) for start in starts]
    batch = jax.tree.map(lambda *arrays: np.stack(arrays), *routers)
    job = partial(_on_devices, batch, scenarios, regrets, weights, steps)
    with devices.use_devices(devices.current()):  # JAX's own default is this thread's alone
        thetas, losses, hard = watched(job, clock)
    products = len(scenarios) * regions * (scenarios.shape[1] + regrets.shape[1] + SOFTMIN_PRODUCTS)
    clock.spend(COMPILE_WORK + len(starts) * steps * products / PRODUCTS_PER_UNIT)
    ends = zip(starts, thetas, strict=True)
    found = [*starts, *(start.with_theta(theta[: len(start.theta)]) for start, theta in ends)]
    return Trained([found[k] for k in np.argsort(hard.T.ravel(), kind="stable")], losses)


def _on_devices(
    starts: Router, scenarios: Floats, regrets: Floats, weights: Floats, steps: int
) -> list[Floats]:
    height = devices.sharded_height(len(scenarios))
    plans = devices.bucket(regrets.shape[1], digits=1)
    arrays = (
        devices.padded(scenarios, [height]),
        devices.padded(weights, [height]),
        devices.padded(regrets * weights[:, None], [height, plans]),
    )
    absent = devices.padded(np.zeros(regrets.shape[1]), [plans], np.inf)
    # Single precision is twice as fast, and enough: certification never trusts θ.
    # Optax raises floats to integer powers, which strict promotion would refuse.
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):
        data = _Data._make((*devices.shard(arrays), devices.replicate(absent)))
        found = _train_all(devices.replicate(starts), data, steps)
        return [np.asarray(array, dtype=float) for array in found]


@partial(jax.jit, static_argnames="steps")
def _train_all(starts: Router, data: _Data, steps: int) -> tuple[jax.Array, ...]:
    return jax.vmap(lambda start: _train_one(start, data, steps))(starts)


def _train_one(start: Router, data: _Data, steps: int) -> tuple[Any, ...]:
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps, alpha=0.05))

    def loss(theta: jax.Array, temperature: jax.Array | float) -> tuple[jax.Array, jax.Array]:
        return _loss(start.with_theta(theta), data, temperature)

    def step(state: tuple[Any, Any], temperature: jax.Array) -> tuple[tuple[Any, Any], jax.Array]:
        theta, moments = state
        gradient, regret = jax.grad(loss, has_aux=True)(theta, temperature)
        updates, moments = optimiser.update(gradient, moments)
        return (start.with_theta(theta + updates).normalised().theta, moments), regret

    cooling = jnp.geomspace(*TEMPERATURES, steps)
    (theta, _), losses = jax.lax.scan(step, (start.theta, optimiser.init(start.theta)), cooling)
    _, hard = jax.vmap(loss, (0, None))(jnp.stack([start.theta, theta]), HARD)
    return theta, losses, hard


def _loss(router: Router, data: _Data, temperature: jax.Array | float) -> tuple[Any, Any]:
    """The mean regret if each region picks its plan softly, and if it picks the best."""
    memberships = router.normalised()(data.scenarios, temperature)
    mass = memberships @ data.weights + 1e-9  # an empty region must not divide by 0
    regret = memberships @ data.regrets / mass[:, None] + data.absent[None]
    indecision = INDECISION * temperature * data.regrets.sum(0).max()
    soft = -indecision * jax.nn.logsumexp(-regret / indecision, axis=1)
    return mass @ soft, mass @ regret.min(1)
