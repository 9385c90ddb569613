"""The one Optax loop. It trains the θ of several routers at once, on whatever loss it is given."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.learners.routing import Router
from jaxalp.pricing import devices
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.waiting import watched

STEPS = 200
"""Adam's steps on a table of regrets. More improve the fit to the rows, but hardly the policy."""

LEARNING_RATE = 0.1
"""The first of those steps, for normals of length 1 over standardised scenarios."""

ADAM = optax.adam(1.0)

Loss = Callable[[Router, Any, Any], tuple[jax.Array, jax.Array]]
"""From one router, its own setting and a step's data: what to minimise, and a figure to record."""


class Trained(NamedTuple):
    thetas: Floats  # one for each router
    records: Floats  # routers × steps


def trained(
    loss: Loss,
    routers: Router,
    settings: Any,
    steps: Iterable[tuple[float, Any]],
    clock: Clock,
    optimizer: optax.GradientTransformation = ADAM,
    revised: Callable[[Router], Router] = lambda routers: routers,
) -> Trained:
    """`routers` and their `settings` are stacked. Each of the `steps` is a rate, and the data.

    The rate multiplies the optimizer's update, so that a schedule of ours needs no new compilation.

    The loop runs in Python, so that a solver can have its say between steps: `revised` may replace
    the routers, and `steps` may be computed from them. The step is compiled once for each `loss`
    and `optimizer`.
    """
    state, records = None, []
    for rate, data in steps:
        job = partial(_run_step, loss, optimizer, routers, state, settings, data, rate)
        with devices.use_devices(devices.current()):  # JAX's own default is this thread's alone
            routers, state, record = watched(job, clock)
        routers = revised(routers)
        records.append(record)
    return Trained(np.asarray(routers.theta, float), np.transpose(records).astype(float))


def require_finite(thetas: Floats, losses: Floats | None = None) -> None:
    """`losses` are starts × steps."""
    if losses is not None and len(steps := np.flatnonzero(~np.isfinite(losses).all(0))):
        raise ModelError(
            f"The loss became NaN or infinite at step {steps[0]} of the training. Look for a "
            "logarithm of 0 or a division by 0 in it, or give the optimizer smaller steps."
        )
    if not np.isfinite(thetas).all():
        raise ModelError(
            "The partition's parameters became NaN or infinite in training. Check the loss's "
            "gradient, or give the optimizer smaller steps."
        )


def falling_rates(steps: int) -> Floats:
    """From `LEARNING_RATE` down to a twentieth of it, along half a cosine."""
    return LEARNING_RATE * (0.05 + 0.95 * (1 + np.cos(np.pi * np.arange(steps) / steps)) / 2)


def stacked(routers: Iterable[Router]) -> Router:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *routers)


def routing_work(scenarios: int, regions: int, width: int) -> float:
    """Of one router's step, where each scenario has `width` numbers. A softmin is 100 products."""
    return scenarios * regions * (width + 100) / 5_000_000


@contextmanager
def single_precision() -> Iterator[None]:
    """Twice as fast as double, and enough: certification never trusts θ."""
    # Optax raises floats to integer powers, which strict promotion would refuse.
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):
        yield


def _run_step(
    loss: Loss, optimizer: optax.GradientTransformation, routers: Router, state: Any, *given: Any
) -> tuple[Router, Any, Floats]:
    with single_precision():
        if state is None:  # placed as the step leaves them, so that it is compiled only once
            routers = devices.replicate(routers)
            state = devices.replicate(jax.vmap(optimizer.init)(routers.theta))
        routers, state, record = _step(loss, optimizer, routers, state, *given)
        return routers, state, np.asarray(record)


@partial(jax.jit, static_argnums=(0, 1))
def _step(
    loss: Loss,
    optimizer: optax.GradientTransformation,
    routers: Router,
    states: Any,
    settings: Any,
    data: Any,
    rate: float,
) -> tuple[Router, Any, jax.Array]:
    def step(router: Router, state: Any, setting: Any) -> tuple[Router, Any, jax.Array]:
        def at(theta: jax.Array) -> tuple[jax.Array, jax.Array]:
            return loss(router.with_theta(theta), setting, data)

        (value, record), gradient = jax.value_and_grad(at, has_aux=True)(router.theta)
        # A line search, or a step that depends on the loss, asks for these.
        extras = {"value": value, "grad": gradient, "value_fn": lambda theta: at(theta)[0]}
        rule = optax.with_extra_args_support(optimizer)
        update, state = rule.update(gradient, state, router.theta, **extras)
        return router.with_theta(router.theta + rate * update).normalised(), state, record

    return jax.vmap(step)(routers, states, settings)
