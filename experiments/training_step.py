"""Time a training step of jaxalp's parts, beside the same step written by hand in dense JAX."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalp
from experiments import arguments, markdown
from experiments.joint import step
from experiments.timing import medians

K = 8

Costs = Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
"""From plans and a table to the objective and the violation, each scenarios × plans."""


def prices(size: int) -> tuple[jaxalp.Model, Costs]:
    """Each decision has an uncertain price, and they sum to 3."""
    model = jaxalp.Model()
    y = model.decision(size)
    model.add(y.sum() == 3)
    model.minimize(model.uncertain(size, lb=0, ub=1) @ y)

    def by_hand(plans: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
        return table @ plans.T, jnp.maximum(abs(plans.sum(1) - 3), -plans.min(1))[None]

    return model, by_hand


def demands(size: int) -> tuple[jaxalp.Model, Costs]:
    """Each decision must cover an uncertain demand."""
    model, price = jaxalp.Model(), np.linspace(1, 2, size)
    y = model.decision(size, lb=-np.inf)
    model.add(y >= model.uncertain(size, lb=0, ub=1))
    model.minimize(y @ price)

    def by_hand(plans: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (plans @ price)[None], jax.nn.relu((table[:, None] - plans).max(2))

    return model, by_hand


def factors(size: int) -> tuple[jaxalp.Model, Costs]:
    """Every uncertain value moves every coefficient of the costs and of ten constraints."""
    model, tensor = jaxalp.Model(), np.random.default_rng(0).normal(size=(11, 50, size))
    y, xi = model.decision(50, lb=-np.inf), model.uncertain(size, lb=0, ub=1)
    model.add([y @ (row @ xi) <= 1 for row in tensor[1:]])
    model.minimize(y @ (tensor[0] @ xi))

    def by_hand(plans: jax.Array, table: jax.Array) -> tuple[jax.Array, jax.Array]:
        rows = jnp.einsum("nd,krd->nkr", table, jnp.einsum("rjd,kj->krd", tensor, plans))
        return rows[..., 0], jax.nn.relu(rows[..., 1:].max(2) - 1)

    return model, by_hand


def measured(build: Callable[[int], Any], size: int, rows: int, repeats: int) -> dict[str, object]:
    (model, by_hand), rng = build(size), np.random.default_rng(0)
    table, cost = jnp.asarray(rng.random((rows, size))), jaxalp.cost_function(model)
    router = jaxalp.SoftScores().init(table, K, key=jax.random.key(0))
    plans = jnp.asarray(rng.random((K, len(model.compile().decision_names))))
    mean, spread, optimizer = table.mean(0), table.std(0), optax.adam(0.01)

    def ours(parameters: Any, table: jax.Array) -> jax.Array:
        router, plans = parameters
        objective, violation = jax.vmap(jax.vmap(cost, (0, None)), (None, 0))(plans, table)
        return (jax.vmap(router)(table) * (objective + 10 * violation)).sum(1).mean()

    def theirs(parameters: Any, table: jax.Array) -> jax.Array:
        theta, plans = parameters
        objective, violation = by_hand(plans, table)
        scores = (table - mean) / spread @ theta[:, :-1].T + theta[:, -1]
        return (jax.nn.softmax(-scores) * (objective + 10 * violation)).sum(1).mean()

    def run(loss: Any, parameters: Any) -> Callable[[], float]:
        carry = parameters, optimizer.init(parameters)
        compiled = jax.jit(partial(step, loss, optimizer)).lower(carry, table).compile()
        return lambda: float(jax.block_until_ready(compiled(carry, table))[1])

    runs = run(ours, (router, plans)), run(theirs, (router.theta, plans))
    own, hand = medians(*runs, repeats=repeats)
    return {
        "model": build.__name__,
        "rows × values": f"{rows:,} × {size}",
        "jaxalp, ms": 1e3 * own.seconds,
        "by hand, ms": 1e3 * hand.seconds,
        "ratio": own.seconds / hand.seconds,
        "same loss": bool(np.isclose(own.result, hand.result, rtol=1e-4)),
    }


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m experiments.training_step", description=__doc__)
    arguments.add_counts(
        parser, ("--rows", 20_000, "in the table"), ("--repeats", 51, "timed steps")
    )
    options = parser.parse_args(argv)
    cases = (prices, 12), (prices, 300), (demands, 10), (demands, 100), (factors, 4), (factors, 40)
    print(markdown.table([measured(*case, options.rows, options.repeats) for case in cases]))


if __name__ == "__main__":
    main()
