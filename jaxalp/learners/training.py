"""Training a soft partition on a matrix of regrets, in one compiled loop."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxalp.arrays import Floats
from jaxalp.learners.base import Examples
from jaxalp.scenarios import devices

STEPS = 200
"""Adam steps. More improve the fit to the scenarios, but hardly the policy."""

RESTARTS = 8
"""Random starts, trained together. A tree has many poor local optima."""

LEARNING_RATE = 0.1
"""Adam's first step, for normals of length 1 over standardised scenarios."""

TEMPERATURES = (0.5, 0.03)
"""First and last width of a boundary, in standard deviations: from a blur to nearly hard."""

INDECISION = 0.5
"""The temperature of a region's soft choice of plan, relative to that of the boundaries.

With a hard choice, regions that start on the same plan would feel no gradient."""

INFEASIBLE_REGRET = 1.0
"""The regret of an infeasible plan, relative to the largest regret of a feasible one."""

HARD = 1e-4
"""A temperature at which memberships are 0 or 1 for all but a sliver of the scenarios."""


class _Data(NamedTuple):
    scenarios: jax.Array
    weights: jax.Array
    regrets: jax.Array  # weighted
    absent: jax.Array  # for each plan 0, or inf if it is padding


def regrets(examples: Examples) -> Floats:
    """Scenarios × plans: the cost above the scenario's best, scaled to [0, 1]."""
    feasible = np.isfinite(examples.costs)
    best = examples.costs.min(1, keepdims=True)
    extra = np.subtract(examples.costs, best, out=np.zeros(feasible.shape), where=feasible)
    regret = np.where(feasible, extra / (extra.max() or 1.0), INFEASIBLE_REGRET)
    regret[np.arange(len(regret)), examples.labels] = 0  # also where no plan is feasible
    return regret / (regret.max() or 1.0)


def importance(examples: Examples) -> Floats:
    """The weights; under the worst case, rescaled so that each plan's scenarios weigh the same."""
    if not examples.worst_case:
        return examples.weights
    weights = examples.weights / np.bincount(examples.labels, examples.weights)[examples.labels]
    return weights / weights.sum()


def random_planes(scenarios: Floats, shape: tuple[int, int], seed: int) -> Floats:
    """Hyperplanes that each bisect two scenarios, with normals of length 1."""
    rng = np.random.default_rng(seed)
    first, second = scenarios[rng.integers(len(scenarios), size=(2, *shape))]
    normals = first - second + rng.normal(scale=0.1, size=first.shape)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return np.concatenate([normals, -(normals * (first + second) / 2).sum(-1, keepdims=True)], -1)


def train(
    starts: Any, scenarios: Floats, regrets: Floats, weights: Floats, steps: int
) -> tuple[Floats, Floats]:
    """The best θ, and the losses (restarts × steps), of a soft partition with a stack of θ."""
    count = len(devices.current())
    height = count * devices.bucket(-(-len(scenarios) // count))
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
        theta, losses, final = _train_all(devices.replicate(starts), data, steps)
        best = int(np.asarray(final).argmin())
        return np.asarray(theta, dtype=float)[best], np.asarray(losses, dtype=float)


@eqx.filter_jit
def _train_all(starts: Any, data: _Data, steps: int) -> tuple[jax.Array, ...]:
    return jax.vmap(lambda start: _train_one(start, data, steps))(starts)


def _train_one(start: Any, data: _Data, steps: int) -> tuple[jax.Array, ...]:
    optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, steps, alpha=0.05))

    def step(state: tuple[Any, Any], temperature: jax.Array) -> tuple[tuple[Any, Any], jax.Array]:
        model, moments = state
        gradient, loss = jax.grad(_loss, has_aux=True)(model, data, temperature)
        updates, moments = optimiser.update(gradient, moments)
        return (_normalised(eqx.apply_updates(model, updates)), moments), loss

    cooling = jnp.geomspace(*TEMPERATURES, steps)
    (model, _), losses = jax.lax.scan(step, (start, optimiser.init(start)), cooling)
    return model.theta, losses, _loss(model, data, HARD)[1]


def _loss(model: Any, data: _Data, temperature: jax.Array | float) -> tuple[jax.Array, jax.Array]:
    """The mean regret if each region picks its plan softly, and if it picks the best."""
    memberships = _normalised(model)(data.scenarios, temperature)
    mass = data.weights @ memberships + 1e-9  # an empty region must not divide by 0
    regret = memberships.T @ data.regrets / mass[:, None] + data.absent[None]
    indecision = INDECISION * temperature * data.regrets.sum(0).max()
    soft = -indecision * jax.nn.logsumexp(-regret / indecision, axis=1)
    return mass @ soft, mass @ regret.min(1)


def _normalised(model: Any) -> Any:
    """Normals of length 1, so that the temperature alone sets how soft a boundary is."""
    lengths = jnp.sqrt((model.theta[:, :-1] ** 2).sum(1, keepdims=True) + 1e-12)
    return eqx.tree_at(lambda m: m.theta, model, model.theta / lengths)
