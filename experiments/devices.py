"""Time evaluation, assignment and soft training on one device, and sharded over all of them."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxalp
from experiments import arguments, markdown, records
from experiments.problems import Workload, suppliers
from experiments.records import Record
from experiments.timing import medians, timed

Task = Callable[[], np.ndarray]


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    if options.cpu_devices:
        jax.config.update("jax_num_cpu_devices", options.cpu_devices)  # before JAX's first use
    arguments.require_device(parser, options.device)
    with jaxalp.use_devices(options.device):
        tasks = _tasks(options)
    devices, environment = (
        jax.local_devices(backend=options.device),
        records.environment(options.device),
    )
    settings = {name: value for name, value in vars(options).items() if name != "records"}
    rows = [row for name in tasks for row in _measured(name, tasks[name], devices, options.repeats)]
    for row in rows:
        records.append(options.records, {"settings": settings} | row | environment)
    print(f"Synthetic data. Run times are medians of {options.repeats}, with transfers.")
    print(markdown.table(rows), records.provenance([environment]), sep="\n\n")


def _tasks(options: Namespace) -> dict[str, Task]:
    """Each returns NumPy, so the device has finished when it returns."""
    load = Workload.random(options.scenarios, options.dimension, options.rows, options.K)
    problem, sample = load.problem(), load.scenarios[: options.training_scenarios]
    costs = jaxalp.evaluate(problem, load.plans, sample)
    examples = jaxalp.Examples(sample, costs.argmin(1), costs)
    return {
        "evaluate": partial(jaxalp.evaluate, problem, load.plans, load.scenarios),
        "assign": partial(jaxalp.assign, problem, load.plans, load.scenarios),
        **{
            f"soft tree, restarts={restarts}": partial(
                _final_losses, examples, restarts, options.steps
            )
            for restarts in (1, options.restarts)
        },
        "a fit on signals": partial(_learned_value, options),
    }


def _final_losses(examples: jaxalp.Examples, restarts: int, steps: int) -> np.ndarray:
    """The learner trains its restarts together, under one `vmap`."""
    losses: list[np.ndarray] = []
    jaxalp.SoftTree(restarts=restarts, steps=steps, record=losses.append).learn(examples)
    return losses[0][:, -1] if losses else np.zeros(restarts)  # with one label, nothing is trained


def _learned_value(options: Namespace) -> np.ndarray:
    """`auto` trains soft scores on the decision's cost. The time includes its trees and solves."""
    model, table = suppliers(options.dimension, options.training_scenarios)
    policy = jaxalp.fit(model, options.K, risk=jaxalp.Expectation(table), progress=False)
    return np.array([policy.value])


def _measured(name: str, task: Task, devices: list, repeats: int) -> Iterator[Record]:
    runs = []
    for count in sorted({1, len(devices)}):
        jax.clear_caches()
        with jaxalp.use_devices(devices[:count]):
            first = timed(task)
            runs += medians(task, repeats=repeats)
        alone, run = runs[0], runs[-1]
        yield {
            "task": name,
            "devices": count,
            "compile, ms": 1e3 * max(first.seconds - run.seconds, 0.0),
            "run, ms": 1e3 * run.seconds,
            "speed-up": alone.seconds / run.seconds,
            # Training is in single precision, where the order of a sum shows.
            "same result": bool(np.allclose(run.result, alone.result, rtol=1e-2)),
        }


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m experiments.devices", description=__doc__)
    arguments.add_device(parser)
    parser.add_argument("--cpu-devices", type=arguments.count, help="split the CPU into so many")
    arguments.add_counts(
        parser,
        ("--scenarios", 1_000_000, "to evaluate and assign"),
        ("--training-scenarios", 20_000, "of those, to train on"),
        ("--dimension", 8, "uncertain values"),
        ("--rows", 4, "uncertain constraints"),
        ("-K", 10, "plans"),
        ("--restarts", 8, "trained together"),
        ("--steps", 100, "of Adam"),
        ("--repeats", 3, "timed runs after the first"),
    )
    parser.add_argument("--records", type=Path, default=records.RESULTS / "devices.jsonl")
    return parser


if __name__ == "__main__":
    main()
