"""Training soft regions on the costs of their own plans, while a penalty holds them near a start.

minimise  Σ_i w_i Σ_k membership_k(ξ_i; θ) · regret(ξ_i, y_k)  +  penalty · |θ − θ₀|²
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.learners import training
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition
from jaxalp.pricing import devices
from jaxalp.solvers.clock import Clock


def anchored(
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
    router, height = Router.of(start, regions, regions), devices.sharded_height(len(scenarios))
    arrays = (
        devices.padded(scenarios, [height]),
        devices.padded(regrets, [height, max(regions, len(start))]),
    )
    with training.single_precision():
        data = devices.replicate(router.theta), *devices.shard(arrays)
    steps = ((rate, data) for rate in training.falling_rates(training.STEPS))
    routers = training.stacked([router] * len(penalties))
    thetas = training.trained(_loss, routers, np.array(penalties), steps, clock).thetas
    each = training.routing_work(len(scenarios), regions, scenarios.shape[1])
    clock.spend(len(penalties) * training.STEPS * each)
    return [start.with_theta(theta[: len(start.theta)]) for theta in thetas]


def _loss(router: Router, penalty: jax.Array, data: Any) -> tuple[jax.Array, jax.Array]:
    anchor, scenarios, regrets = data
    regret = (router.memberships(scenarios, 1.0) * regrets.T).sum()
    return regret + penalty * jnp.sum((router.theta - anchor) ** 2), regret
