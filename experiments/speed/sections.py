"""The benchmark's sections. Each yields the rows of a table, and says what they show."""

from __future__ import annotations

import multiprocessing
import resource
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import jaxalp
from experiments.problems import Workload, knapsack
from experiments.records import Record
from experiments.speed.models import Depots, Network, Portfolio
from experiments.timing import medians, timed

Data = Depots | Network | Portfolio

TIME_LIMIT = 300
"""Seconds for a fit at scale, so that a slow one shows in its status and the run still ends."""

KERNEL_REPEATS = 3
"""Kernels take milliseconds, so they get this many times the repeats."""


@dataclass(frozen=True, kw_only=True)
class Sizes:
    kernels: tuple[tuple[int, int, int], ...]  # scenarios, dimension, uncertain rows
    nodes: int
    projects: int
    arcs: int
    regions: int
    sites: int
    K: int


USUAL = Sizes(
    kernels=((1_000_000, 4, 1), (20_000, 50, 100), (8_000, 2_970, 0)),
    nodes=100,
    projects=5_000,
    arcs=3_000,
    regions=64,
    sites=10,
    K=10,
)
TINY = Sizes(
    kernels=((500, 4, 2), (100, 9, 0)), nodes=30, projects=10, arcs=12, regions=3, sites=2, K=2
)


def kernels(sizes: Sizes, repeats: int) -> Iterator[Record]:
    """`jaxalp.assign` for ten plans, after compilation, against matrix products in NumPy."""
    for scenarios, dimension, rows in sizes.kernels:
        load = Workload.random(scenarios, dimension, rows)
        assign = partial(jaxalp.assign, load.problem(), load.plans, load.scenarios)
        first = timed(assign)
        # Not in turns: after a product, BLAS's threads spin on the cores that JAX would use.
        (ours,) = medians(assign, repeats=KERNEL_REPEATS * repeats)
        versions = partial(_plain_assign, load), partial(_numpy_assign, load)
        plain, numpy = medians(*versions, repeats=KERNEL_REPEATS * repeats)
        yield {
            "scenarios × dimension × rows": f"{scenarios:,} × {dimension:,} × {rows}",
            "assign, ms": 1e3 * ours.seconds,
            "plain NumPy / assign": plain.seconds / ours.seconds,
            "tuned NumPy / assign": numpy.seconds / ours.seconds,
            "first call, ms": 1e3 * first.seconds,
            "same plan, %": 100
            * float(np.mean((numpy.result == ours.result) & (plain.result == ours.result))),
        }


def rsome(sizes: Sizes, repeats: int) -> Iterator[Record]:
    """Building and fitting a model, against RSOME's one plan, by its default solver."""
    cases: dict[str, Data] = {
        f"{sizes.nodes:,} nodes": Network.dense(sizes.nodes),
        f"{sizes.projects:,} projects": Portfolio.random(sizes.projects),
        f"{sizes.sites:,} depots": Depots.random(sizes.sites),
    }
    for name, data in cases.items():
        solvers = {"RSOME": partial(_rsome_value, data)} | {
            f"jaxalp, K = {K}": partial(_jaxalp_value, data, K) for K in (1, sizes.K)
        }
        timings = medians(*solvers.values(), repeats=repeats)
        for solver, (seconds, value) in zip(solvers, timings, strict=True):
            row = {"problem": name, "solver": solver, "value": f"{value:.6g}", "seconds": seconds}
            yield row | {"RSOME's time / this": timings[0].seconds / seconds}


def workers(sizes: Sizes, repeats: int) -> Iterator[Record]:
    """One thread against two, on a decision tree's regions for a shortest path."""
    problem = jaxalp.testbeds.shortest_path(sizes.nodes // 2).compile()
    labeler = jaxalp.AAO(scenarios=200, rounds=1)
    method = jaxalp.ALP(labeler=labeler, learner=jaxalp.DecisionTree(max_regions=sizes.regions))

    def fit(threads: int) -> jaxalp.Policy:
        with ThreadPoolExecutor(threads) as executor:
            return jaxalp.fit(problem, sizes.K, method=method, executor=executor, progress=False)

    timings = medians(partial(fit, 1), partial(fit, 2), repeats=repeats)
    for threads, (seconds, policy) in enumerate(timings, 1):
        learned = next(step.seconds for step in policy.history if step.stage == "DecisionTree")
        yield {
            "workers": threads,
            "regions": len(policy.regions),
            "value": f"{policy.value:.6g}",
            "seconds": seconds,
            "of which Steps 1 and 2": learned,
            "speed-up": timings[0].seconds / seconds,
        }


def restarts(sizes: Sizes, repeats: int) -> Iterator[Record]:
    """One process against two, on four restarts of `auto` for a knapsack. Start-up is included."""
    problem, method = knapsack(sizes.nodes // 3).compile(), jaxalp.Auto(effort=4)

    def fit(processes: int) -> jaxalp.Policy:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as executor:
            return jaxalp.fit(problem, sizes.K, method=method, executor=executor, progress=False)

    timings = medians(partial(fit, 1), partial(fit, 2), repeats=repeats)
    for processes, (seconds, policy) in enumerate(timings, 1):
        row = {"processes": processes, "value": f"{policy.value:.8g}", "seconds": seconds}
        yield row | {"speed-up": timings[0].seconds / seconds}


def scale(sizes: Sizes, repeats: int) -> Iterator[Record]:
    """The usual size and ten times it, each fit in a new process. Only K = 1 is repeated."""
    cases: list[tuple[str, Callable[[int], Any], int]] = [
        ("projects", Portfolio.random, sizes.projects),
        ("arcs of roads", Network.roads, sizes.arcs),
    ]
    for unit, draw, usual in cases:
        for K, count in [(1, repeats), (sizes.K, 1)]:
            small, large = (_isolated(draw(size), K, count) for size in (usual, 10 * usual))
            growth = {
                "time ×": large["seconds"] / small["seconds"],
                "memory ×": large["peak MB"] / small["peak MB"],
            }
            yield {"problem": unit, **small}
            yield {"problem": unit, **large, **growth}


SECTIONS = {section.__name__: section for section in (kernels, rsome, workers, restarts, scale)}


def _plain_assign(load: Workload) -> np.ndarray:
    """Contract the plans into coefficients of ξ; then one product for costs, one for rows."""
    rows = load.plans[:, : len(load.load), None] * load.load
    values = load.scenarios @ rows.reshape(-1, load.scenarios.shape[1]).T
    broken = (values.reshape(len(values), *rows.shape[:2]) > 1).any(2)
    costs = np.where(broken, np.inf, load.scenarios @ (load.plans @ load.cost).T)
    return np.where(broken.all(1), -1, costs.argmin(1))


def _numpy_assign(load: Workload) -> np.ndarray:
    """The same, tuned: plan by plan and in place, with the scenarios along the fast axis."""
    costs = (load.plans @ load.cost) @ load.scenarios.T
    for cost, plan in zip(costs, load.plans if len(load.load) else [], strict=False):
        rows = plan[: len(load.load), None] * load.load
        cost[(rows @ load.scenarios.T > 1).any(0)] = np.inf
    return np.where(np.isinf(costs.min(0)), -1, costs.argmin(0))


def _rsome_value(data: Data) -> float:
    model = data.for_rsome()
    model.solve(display=False)
    return model.get()


def _jaxalp_value(data: Data, K: int) -> float:
    return jaxalp.fit(data.for_jaxalp(), K, progress=False).value


def _isolated(data: Data, K: int, repeats: int) -> Record:
    # A spawned process would inherit this one's peak memory; a fork server's children do not.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        runs = [pool.submit(_footprint, data, K).result() for _ in range(repeats)]
    return runs[0] | {name: median(run[name] for run in runs) for name in ("seconds", "peak MB")}


def _footprint(data: Data, K: int) -> Record:
    fit = partial(jaxalp.fit, K=K, time_limit=TIME_LIMIT, progress=False)
    seconds, policy = timed(lambda: fit(data.for_jaxalp()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "size": policy.plans.shape[1],
        "K": K,
        "plans": len(policy.plans),
        "status": policy.status,
        "gain, %": 100 * abs(policy.value / policy.static_value - 1),
        "seconds": seconds,
        "peak MB": peak // (2**20 if sys.platform == "darwin" else 2**10),
    }
