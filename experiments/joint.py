"""Plans and a router trained together, from many starts at once, with public names alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalp

Hardening = Literal["annealed", "straight-through", "none"]

Parameters = tuple[jaxalp.Router, jax.Array]
"""A router; and for each region, the logits of a mixture of known plans."""


def trained_together(
    problem: jaxalp.Problem,
    table: np.ndarray,
    K: int,
    starts: int = 8,
    hardening: Hardening = "annealed",
    steps: int = 150,
    seed: int = 0,
) -> jaxalp.Partition:
    """For a model that minimises, in which only costs or the recourse depend on the scenario.

    Each plan is a mixture of labelled plans, so it keeps the linear constraints with no penalty.
    """
    risk = jaxalp.Expectation(table, robust=False)
    examples = jaxalp.label(
        problem, 3 * K, labeler=jaxalp.AAO(start="replies"), risk=risk, seed=seed
    )
    library, signals = np.nan_to_num(np.asarray(examples.plans)), examples.scenarios
    cost = jaxalp.cost_function(problem)
    costs = jax.vmap(jax.vmap(lambda plan, xi: cost(plan, xi).objective, (0, None)), (None, 0))
    spread = examples.costs.std(1).mean()

    def loss(parameters: Parameters, temperature: Any) -> jax.Array:
        router, logits = parameters
        probabilities = router(signals, temperature)
        if hardening == "straight-through":  # hard choices forwards, and soft ones backwards
            probabilities += jax.lax.stop_gradient(router(signals, 0.0) - probabilities)
        own = costs(jax.nn.softmax(logits) @ library, table)
        return (probabilities * own).sum(1).mean() / spread

    def start(key: jax.Array) -> Parameters:
        router = jaxalp.SoftScores().init(signals, K, key=key)
        return router, 0.3 * jax.random.normal(jax.random.fold_in(key, 1), (K, len(library)))

    cooling = np.geomspace(2.0, 0.2, steps) if hardening == "annealed" else np.ones(steps)

    @jax.jit
    @jax.vmap
    def run(key: jax.Array) -> tuple[jaxalp.Router, jax.Array]:
        parameters = descended(loss, start(key), cooling)
        return parameters[0], loss(parameters, 0.0)

    routers, losses = run(jax.random.split(jax.random.key(seed), starts))
    return jax.tree.map(lambda array: array[losses.argmin()], routers).harden()


def descended(loss: Callable[[Any, Any], jax.Array], parameters: Any, cooling: np.ndarray) -> Any:
    """One step of Adam at each temperature."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, len(cooling)))
    carry = parameters, optimizer.init(parameters)
    return jax.lax.scan(partial(step, loss, optimizer), carry, jnp.asarray(cooling))[0][0]


def step(
    loss: Callable[[Any, Any], jax.Array], optimizer: Any, carry: Any, given: Any
) -> tuple[Any, jax.Array]:
    parameters, state = carry
    value, gradient = jax.value_and_grad(loss)(parameters, given)
    updates, state = optimizer.update(gradient, state, parameters)
    return (optax.apply_updates(parameters, updates), state), value
