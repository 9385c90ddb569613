"""Training soft regions on the costs of their own plans, while a penalty holds them near a start.

minimise  Σ_i w_i Σ_k membership_k(ξ_i; θ) · regret(ξ_i, y_k)  +  penalty · |θ − θ₀|²
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxalp.arrays import Floats
from jaxalp.learners.routing import Router
from jaxalp.learners.training import LEARNING_RATE, PRODUCTS_PER_UNIT, SOFTMIN_PRODUCTS, STEPS
from jaxalp.partition import Partition
from jaxalp.pricing import devices
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.waiting import watched


def trained(
    start: Partition,
    scenarios: Floats,
    regrets: Floats,
    penalties: Sequence[float],
    regions: int,
    clock: Clock,
) -> list[Partition]:
    """One partition for each penalty, all trained at once, at the temperature 1.

    `regrets` are scenarios × regions, and weighted. Padding to `regions` saves compilations.
    """
    router = Router.of(start, regions, regions)
    job = partial(_on_devices, router, scenarios, regrets, np.array(penalties))
    with devices.use_devices(devices.current()):  # JAX's own default is this thread's alone
        thetas = watched(job, clock)
    products = len(scenarios) * regions * (scenarios.shape[1] + SOFTMIN_PRODUCTS)
    clock.spend(len(penalties) * STEPS * products / PRODUCTS_PER_UNIT)
    return [start.with_theta(theta[: len(start.theta)]) for theta in thetas]


def _on_devices(router: Router, scenarios: Floats, regrets: Floats, penalties: Floats) -> Floats:
    height = devices.sharded_height(len(scenarios))
    arrays = (
        devices.padded(scenarios, [height]),
        devices.padded(regrets, [height, len(router.regions)]),
    )
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):  # as in `training`
        found = _train_all(*devices.replicate((router, penalties)), *devices.shard(arrays))
        return np.asarray(found, dtype=float)


@jax.jit
def _train_all(
    start: Router, penalties: jax.Array, scenarios: jax.Array, regrets: jax.Array
) -> Any:
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, STEPS, alpha=0.05))

    def loss(theta: jax.Array, penalty: jax.Array) -> jax.Array:
        regret = (start.with_theta(theta)(scenarios, 1.0) * regrets.T).sum()
        return regret + penalty * jnp.sum((theta - start.theta) ** 2)

    def train(penalty: jax.Array) -> jax.Array:
        def step(_: jax.Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
            updates, moments = optimiser.update(jax.grad(loss)(state[0], penalty), state[1])
            return state[0] + updates, moments

        return jax.lax.fori_loop(0, STEPS, step, (start.theta, optimiser.init(start.theta)))[0]

    return jax.vmap(train)(penalties)
