"""Train θ with Optax on the true objective, differentiating through the regions' LPs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxalp.arrays import Floats
from jaxalp.boundaries.linearised import movable
from jaxalp.boundaries.polish import normalised
from jaxalp.errors import SolverError
from jaxalp.learners.base import unit_scaled
from jaxalp.learners.routing import Router
from jaxalp.partition import Partition
from jaxalp.plans.differentiable import solved
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.pricing.devices import bucket, padded
from jaxalp.solvers.clock import OutOfTime

RATES = (0.03, 0.002)
"""Adam's first and last step, for unit normals in the unit box."""

SOFTNESS = (0.1, 0.005)
"""First and last temperature of the maximum over plans, relative to `span`."""

BLUR = (0.04, 0.01)
"""First and last width of a boundary, in the unit box, when sampled scenarios are routed."""

LEAN = 0.2
"""How far the distribution moves towards the risk's worst one in each step."""

STEP_WORK = 2.0
"""Of a step in JAX, beside its LPs."""

_ADAM = optax.scale_by_adam(b1=0.7, b2=0.95)  # short memories: the worst region keeps changing


class _Slopes(NamedTuple):
    """Each plan's relaxed value, and its derivative in θ."""

    values: Floats
    jacobian: Floats


class _Samples(NamedTuple):
    """What the soft routing of sampled scenarios needs."""

    scenarios: Floats
    costs: Floats  # regions × scenarios, weighted by how much each scenario counts
    router: Router
    masses: Floats


def descend(
    relaxation: Relaxation,
    layout: Layout,
    steps: int,
    span: float,
    report: Callable[[str, float], object] = lambda stage, value: None,
) -> Layout:
    """The best layout met in `steps` steps of Adam. `span` is about the gain to be had."""
    best, shape = layout, layout.partition.theta.shape
    sampled = relaxation.task.is_sampled
    if len(layout.partition) == 1:
        return layout
    height = bucket(max(shape[0], len(layout.partition)), digits=1)  # few shapes, few compilations
    free = padded(movable(relaxation.task, layout.partition), [height])
    # Optax raises floats to integer powers, which strict promotion would refuse.
    with (
        suppress(SolverError, OutOfTime),
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
    ):
        state = _ADAM.init(jnp.zeros(free.shape))
        if sampled and not layout.partition.are_planes.all():  # `BLUR` needs a known scale
            layout = relaxation.layout(unit_scaled(layout.partition), layout.assignment)
        for progress in np.linspace(0, 1, steps):
            if layout.value == np.inf:
                break
            theta = padded(_centred(layout.partition.theta, 0.5), [height])
            samples = _samples(relaxation, layout, height) if sampled else None
            temperature = (
                _between(BLUR, progress) if sampled else span * _between(SOFTNESS, progress)
            )
            step, state = _step(theta, state, _slopes(layout, height), samples, temperature, span)
            theta = theta - _between(RATES, progress) * free * np.asarray(step)
            moved = layout.partition.with_theta(_centred(theta[: shape[0]], -0.5))
            relaxation.clock.spend(STEP_WORK)
            if sampled:
                relaxation.lean_towards(layout, LEAN)
            trial = relaxation.layout(normalised(moved), layout.assignment)
            report("descent", trial.value)
            layout = trial if trial.value < np.inf else layout  # the next step will differ
            best = min(best, layout, key=lambda found: found.merit)
    return best


@jax.jit
def _step(
    theta: jax.Array,
    state: Any,
    slopes: _Slopes,
    samples: _Samples | None,
    temperature: float,
    span: float,
) -> tuple[jax.Array, Any]:
    def loss(theta: jax.Array) -> jax.Array:
        values = solved(theta, *slopes)
        if samples is None:
            return temperature * jax.nn.logsumexp(values / temperature) / span
        routed = samples.router.with_theta(theta)(samples.scenarios, temperature)
        robust = jnp.where(samples.masses > 0, values, 0.0) @ samples.masses
        return jnp.add(robust, (routed * samples.costs).sum()) / span

    return _ADAM.update(jax.grad(loss)(theta), state)


def _slopes(layout: Layout, height: int) -> _Slopes:
    partition: Partition = layout.partition
    jacobian = np.zeros((height, height + 1, partition.theta.shape[1]))  # the last score is ZERO
    for k, relaxed in enumerate(layout.plans):
        for region, duals in zip(layout.regions_of(k), relaxed.duals, strict=False):
            own, rival = partition.comparisons[region].T
            np.add.at(jacobian[k], own, duals.gradient)
            np.subtract.at(jacobian[k], rival, duals.gradient)
    jacobian[..., :-1] -= 0.5 * jacobian[..., -1:]  # the chain rule for `_centred`
    return _Slopes(padded(layout.values, [height], -np.inf), jacobian[:, :-1])


def _samples(relaxation: Relaxation, layout: Layout, height: int) -> _Samples:
    task, own = relaxation.task, relaxation.costs(layout)
    costs = np.column_stack(
        [own if p.plan is None else task.form.costs(p.plan, task.points) for p in layout.plans]
    )[:, layout.assignment]
    # Below the cheapest scenario that the risk counts, a change of cost changes nothing.
    q = task.risk.distribution(own, task.weights)
    floor = own[q > 0].min() if (q == 0).any() else -np.inf
    regrets = np.maximum(costs, floor) - np.maximum(own, floor)[:, None]
    rows = bucket(len(own))
    return _Samples(
        padded(task.points - 0.5, [rows]),
        padded(regrets * (task.weights * (q / task.weights).max())[:, None], [rows, height]).T,
        Router.of(layout.partition, height, height),
        padded(layout.masses * np.isfinite(layout.values), [height]),
    )


def _centred(theta: Floats, middle: float) -> Floats:
    """θ about the middle of the box, where turning a hyperplane does not also shift it."""
    return np.column_stack([theta[:, :-1], theta[:, -1] + middle * theta[:, :-1].sum(1)])


def _between(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] ** (1 - progress) * ends[1] ** progress)
