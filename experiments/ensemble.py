"""Train 256 starts at once on a million rows, and print the steps a second on each device."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalp
from experiments import arguments, markdown
from experiments.problems import suppliers
from experiments.timing import timed


def main(argv: list[str] | None = None) -> None:
    options = _parser().parse_args(argv)
    model, table = suppliers(options.signals, options.rows)
    devices = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
    print(
        f"{options.starts} starts, each with {options.K} plans, on {options.rows:,} synthetic rows."
    )
    print(markdown.table([_measured(model, table, device, options) for device in devices]))


def _measured(
    model: jaxalp.Model, table: np.ndarray, device: Any, options: Namespace
) -> dict[str, object]:
    """Every step reads all rows, a batch at a time, so only one batch is held for all starts."""
    cost, optimizer = jaxalp.cost_function(model), optax.adam(0.1)
    seen = np.arange(table.shape[1], dtype=np.int32) < options.signals

    def start(key: jax.Array) -> Any:
        router = jaxalp.SoftScores().init(table[:10_000] * seen, options.K, key=key)
        parameters = router, jnp.zeros((options.K, 12))
        return parameters, optimizer.init(parameters)

    def loss(parameters: Any, rows: jax.Array, weights: jax.Array) -> jax.Array:
        router, logits = parameters
        plans = 3 * jax.nn.softmax(logits)  # three orders in all
        costs = jax.vmap(jax.vmap(cost, (None, 0)), (0, None))(plans, rows)
        return weights @ (router(rows).T * (costs.objective + 10 * costs.violation)).sum(0)

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None))
    def step(carry: Any, batches: Any) -> Any:
        parameters, state = carry

        def add(total: Any, batch: Any) -> Any:
            return jax.tree.map(jnp.add, total, jax.value_and_grad(loss)(parameters, *batch)), None

        nothing = jnp.zeros(()), jax.tree.map(jnp.zeros_like, parameters)
        value, gradient = jax.lax.scan(add, nothing, batches)[0]
        updates, state = optimizer.update(gradient, state)
        return (optax.apply_updates(parameters, updates), state), value

    with jaxalp.use_devices([device]):
        carry = jax.vmap(start)(jax.random.split(jax.random.key(0), options.starts))
    carry, batches = jax.device_put((carry, _batches(table, options.batch)), device)
    compiled, losses, seconds = step.lower(carry, batches).compile(), list[float](), 0.0
    for _ in range(options.steps):
        taken, (carry, values) = timed(
            lambda old=carry: jax.block_until_ready(compiled(old, batches))
        )
        losses, seconds = [*losses, float(values.min())], seconds + taken
    memory: Any = compiled.memory_analysis()
    used = memory.argument_size_in_bytes + memory.temp_size_in_bytes + memory.output_size_in_bytes
    return {
        "device": str(device),
        "steps a second": f"{options.steps / seconds:.3g}",
        "memory of a step, MB": round(used / 1e6),
        "best loss, first step": losses[0],
        "last step": losses[-1],
    }


def _batches(table: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their weights, padded with rows of weight 0."""
    spare = -len(table) % size
    rows = np.pad(table.astype(np.float32), ((0, spare), (0, 0)))
    weights = np.pad(np.full(len(table), 1 / len(table), np.float32), (0, spare))
    return rows.reshape(-1, size, table.shape[1]), weights.reshape(-1, size)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m experiments.ensemble", description=__doc__)
    arguments.add_counts(
        parser,
        ("--starts", 256, "trained together"),
        ("--rows", 1_000_000, "all read in each step"),
        ("--signals", 8, "seen values"),
        ("-K", 4, "plans"),
        ("--batch", 1_000, "rows held at once; the memory grows with starts × batch × K"),
        ("--steps", 3, "timed steps"),
    )
    return parser


if __name__ == "__main__":
    main()
