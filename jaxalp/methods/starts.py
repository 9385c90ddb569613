"""The plans that AAO starts from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.methods.search import QUICK, Search
from jaxalp.methods.settle import duties_of
from jaxalp.partition import Partition
from jaxalp.regions.duty import Duty


def by_elimination(search: Search) -> list[Floats]:
    """Up to K best static plans, each cut off in turn by Σ_j |y_j − ȳ_j| ≥ 1 over the binaries."""
    if search.static is None:
        return []
    task, form = search.task, search.form
    plans = list(search.static.plans)
    binary = form.integer & (form.ub - form.lb == 1)
    duties = duties_of(task, Partition.whole(form.dimension), np.zeros(1, int))
    while len(plans) < search.K and binary.any():
        away = binary * np.where(plans[-1] > form.lb + 0.5, -1.0, 1.0)
        form = replace(
            form,
            matrix=sp.vstack([form.matrix, sp.csr_array(away[None])], format="csr"),
            row_lb=np.append(form.row_lb, 1 + away @ plans[-1]),
            row_ub=np.append(form.row_ub, np.inf),
        )
        (outcome,) = replace(search, task=replace(task, form=form)).solve(duties, QUICK)
        if outcome.plan is None:
            break
        plans.append(outcome.plan)
    return plans


def by_replies(search: Search, scenarios: Floats, weights: Floats, count: int) -> list[Floats]:
    """The best plan for each of `count` clusters, or for its middle if no plan serves all of it."""
    groups = clusters(scenarios, weights, count, search.rng)
    plans: list[Floats] = []
    for size in (None, 1):
        duties = [Duty.on(search.task.risk, scenarios[g[:size]], weights[g[:size]]) for g in groups]
        outcomes = search.solve(duties, QUICK)
        plans += [outcome.plan for outcome in outcomes if outcome.plan is not None]
        groups = [group for group, o in zip(groups, outcomes, strict=True) if o.plan is None]
    return plans


def clusters(
    scenarios: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> list[Ints]:
    """At most `count` groups of scenarios, around seeds drawn far apart (k-means++), seed first."""
    points = scenarios[:, np.ptp(scenarios, axis=0) > 0]
    nearest, distance, odds = np.full(len(points), -1), np.full(len(points), np.inf), weights
    for k in range(count):
        if not odds.any():
            break
        seed = points[rng.choice(len(points), p=odds / odds.sum())]
        to_seed = ((points - seed) ** 2).sum(1)
        nearest[to_seed < distance] = k
        distance = np.minimum(distance, to_seed)
        odds = weights * distance
    order = np.argsort(distance, kind="stable")
    return [order[nearest[order] == k] for k in range(nearest.max() + 1)]
