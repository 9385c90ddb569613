"""A 95% covering of real demands, beside a box that is sized in the same way.

The data is that of the package ddop (BSD 3-Clause), which `make notebooks` installs.
"""

from __future__ import annotations

import math
from argparse import ArgumentParser
from collections.abc import Iterator
from importlib.metadata import distribution

import numpy as np
import pandas as pd

import jaxalp
from experiments import arguments, markdown
from experiments.timing import timed

LEVEL = 0.95


def tables() -> Iterator[tuple[str, np.ndarray]]:
    """One day a row, in order of time."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(str(distribution("ddop").locate_file(f"ddop/datasets/data/{name}.csv")))

    yield "restaurant", read("yaz_target").to_numpy(float)
    sales = read("bakery_data").join(read("bakery_target"))
    yield "bakery", sales.pivot_table("demand", "date", ["store", "product"]).dropna().to_numpy()


def lorry(past: np.ndarray, is_box: bool) -> jaxalp.Model:
    """How large a delivery covers the day's total demand?"""
    model = jaxalp.Model()
    load, demand = model.decision(), model.uncertain(past.shape[1], lb=0)
    if is_box:
        shaping, sizing = past[::2], past[1::2]
        mean, spread = shaping.mean(0), shaping.std(0)
        sizes = np.sort((abs(sizing - mean) / spread).max(1))
        model.restrict(
            abs(demand - mean) <= spread * sizes[math.ceil((len(sizes) + 1) * LEVEL) - 1]
        )
    else:
        model.restrict(jaxalp.covering(demand, past, LEVEL))
    model.add(load >= demand.sum())
    model.minimize(load)
    return model


def measured(table: np.ndarray, is_box: bool) -> tuple[float, float, float]:
    """Fit to three quarters. Return the share of the rest that is inside, the load and seconds."""
    past, fresh = np.split(table, [len(table) * 3 // 4])
    seconds, policy = timed(jaxalp.fit, lorry(past, is_box), 1)
    return 1 - policy.score(fresh).outside, policy.value, seconds


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m experiments.coverage", description=__doc__)
    arguments.add_counts(parser, ("--shuffles", 30, "of the days, which make them exchangeable"))
    rng, rows, count = np.random.default_rng(0), [], parser.parse_args(argv).shuffles
    for name, table in tables():
        shuffles = [rng.permutation(table) for _ in range(count)]
        for kind, is_box in (("covering", False), ("box", True)):
            inside, load, seconds = np.mean([measured(one, is_box) for one in shuffles], axis=0)
            figures = {"inside, shuffled": f"{inside:.1%}", "load": round(load), "seconds": seconds}
            later = {"inside, later days": f"{measured(table, is_box)[0]:.1%}"}
            rows.append({"data": f"{name}, {table.shape}", "set": kind} | figures | later)
    print(markdown.table(rows))


if __name__ == "__main__":
    main()
