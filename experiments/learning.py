"""What the differentiable parts earn: `auto` with and without them, and other ways to learn."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestRegressor

import jaxalp
from experiments import arguments, markdown
from experiments.joint import trained_together
from experiments.problems import suppliers
from experiments.table_cases import clinics
from experiments.timing import timed
from jaxalp import testbeds

WITHOUT_OPTAX = jaxalp.Auto(without=["train_boundaries", "training"])
"""All that `auto` trains is off. JAX's kernels change the time of a fit, and not its policy."""

K = 8


def switched_off() -> Iterator[dict[str, object]]:
    """One problem of each kind."""
    mean = jaxalp.Expectation(np.random.default_rng(0).uniform(-1, 1, (2000, 4)))
    case, (model, table) = clinics(), suppliers(20, 2000)
    problems = {
        "shortest path, 50 nodes": (testbeds.shortest_path(50), jaxalp.WorstCase()),
        "capital budgeting, 100 projects": (testbeds.capital_budgeting(100), jaxalp.WorstCase()),
        "the same, mean of 2,000 rows": (testbeds.capital_budgeting(100), mean),
        "clinics, 100 rows": (case.model(), jaxalp.Expectation(case.table, robust=False)),
        "prices from 20 signals": (model, jaxalp.Expectation(table, robust=False)),
    }
    for name, (problem, risk) in problems.items():
        row: dict[str, object] = {"problem": name}
        for title, method in (("without Optax", WITHOUT_OPTAX), ("auto", jaxalp.Auto())):
            seconds, policy = timed(jaxalp.fit, problem, K, method=method, risk=risk)
            row[title] = f"{abs(policy.value / policy.static_value - 1):.2%} in {seconds:.1f} s"
        yield row


def ways_to_learn(signals: int, rows: int, seed: int) -> Iterator[tuple[str, float, float]]:
    """Each way's name, its share of the way to perfect foresight on fresh rows, and its seconds."""
    model, table = suppliers(signals, 6 * rows, seed)
    problem, (past, fresh) = model.compile(), np.split(table, [rows])
    risk = jaxalp.Expectation(past, robust=False)
    forest = RandomForestRegressor(60, min_samples_leaf=5, max_features=1 / 3)

    def learned(learner: jaxalp.Learner) -> jaxalp.Policy:
        examples = jaxalp.label(
            problem, K, labeler=jaxalp.AAO(start="replies"), risk=risk, seed=seed
        )
        return jaxalp.solve(problem, learner.learn(examples), risk=risk)

    def together(**options: object) -> jaxalp.Policy:
        partition = trained_together(problem, past, K, seed=seed, **options)  # type: ignore[arg-type]
        return jaxalp.solve(problem, partition, risk=risk)

    ways: dict[str, Callable[[], jaxalp.Policy]] = {
        "auto": partial(jaxalp.fit, problem, K, risk=risk, seed=seed),
        "auto without Optax": partial(
            jaxalp.fit, problem, K, risk=risk, seed=seed, method=WITHOUT_OPTAX
        ),
        "SoftScores": partial(learned, jaxalp.SoftScores()),
        "a forest, distilled into SoftScores": partial(
            learned, jaxalp.Distilled(forest, jaxalp.SoftScores())
        ),
        "together, 1 start, annealed": partial(together, starts=1),
        "together, 8 starts, annealed": together,
        "together, 8 starts, straight-through": partial(together, hardening="straight-through"),
        "together, 8 starts, never hardened": partial(together, hardening="none"),
    }
    perfect = np.sort(fresh[:, signals:])[:, :3].sum(1).mean()
    for name, way in ways.items():
        seconds, policy = timed(way)
        score = policy.score(fresh)
        yield name, 100 * (score.static.mean - score.mean) / (score.static.mean - perfect), seconds


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m experiments.learning", description=__doc__)
    arguments.add_counts(parser, ("--rows", 2000, "to learn from"), ("--seeds", 3, "to average"))
    options = parser.parse_args(argv)
    print(f"Gain over one plan, with K = {K}:", markdown.table(list(switched_off())), sep="\n\n")
    rows: dict[str, dict[str, object]] = {}
    for signals in (5, 20):
        runs = [list(ways_to_learn(signals, options.rows, seed)) for seed in range(options.seeds)]
        for own in zip(*runs, strict=True):
            share, seconds = np.mean([figures for _, *figures in own], axis=0)
            row = rows.setdefault(own[0][0], {"way": own[0][0]})
            row[f"{signals} signals"] = f"{share:.1f}% in {seconds:.1f} s"
    print("\nThe way to perfect foresight:", markdown.table(list(rows.values())), sep="\n\n")


if __name__ == "__main__":
    main()
