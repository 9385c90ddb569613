"""Start from K-way scores: group the uncertain values, and pick the group with the least sum.

Under a budget Γ, the least of G sums is at most Γ / G, so its plan can neglect that group.
"""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.boundaries.growth import greedy
from jaxalp.moves.boundaries import developed
from jaxalp.partition import Partition
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool

MOST_VALUES = 1_000
"""Uncertain values that are grouped: those that press hardest on the static plan."""


def group_values(pool: Pool) -> Findings:
    relaxation, rng, d = pool.relaxation, pool.context.rng, pool.context.form.dimension
    if (static := pool.whole.plans[0]).plan is None:
        return
    slopes = relaxation.form.rows.at_plan(static.plan)[0]
    pull = static.duals[0].weights @ slopes[static.duals[0].rows]
    harm = np.where(np.where(pull != 0, pull, slopes.sum(0)) < 0, -1.0, 1.0)
    values = np.argsort(-abs(pull), kind="stable")[:MOST_VALUES]
    likeness = _likeness(pool, values)
    most = min(pool.context.K, d)
    sizes = sorted({*range(most, most // 2, -max(most // 8, 1))} - {1})

    def scored(groups: Ints) -> Partition:
        theta = np.zeros((groups.max() + 1, d + 1))
        theta[groups, values] = harm[values]
        theta[:, -1] = -theta.clip(max=0).sum(1)  # each sum counts from the harmless end
        return Partition.best_response(relaxation.forecast.pulled(theta))

    while True:
        tour = _tour(likeness, rng)
        groupings = [_dealt(abs(pull[values]), size, rng) for size in sizes]
        groupings += [np.argsort(tour) * size // len(tour) for size in sizes]
        layouts = [relaxation.layout(scored(groups)) for groups in groupings]
        best = min(layouts, key=lambda layout: (layout.merit, len(layout.plans)))
        yield from developed(pool, best.partition)
        yield PAUSE
        if len(best.plans) < pool.context.K:
            yield from developed(pool, greedy(relaxation, best.partition, pool.context.K, rng))
            yield PAUSE


def _likeness(pool: Pool, values: Ints) -> Floats:
    """The cosines between values, by the decisions that share a constraint with each."""
    decisions, uncertain = pool.context.form.constraints.incidence()
    reach = uncertain.T[values] @ decisions
    products = (reach @ reach.T).toarray()
    lengths = np.sqrt(products.diagonal()).clip(min=1.0)
    return products / np.outer(lengths, lengths)


def _tour(likeness: Floats, rng: np.random.Generator) -> Ints:
    """An order of the values: a random one first, and then always the most alike that is left."""
    noisy, tour = likeness + 1e-6 * rng.random(likeness.shape), [int(rng.integers(len(likeness)))]
    while len(tour) < len(noisy):
        noisy[:, tour[-1]] = -np.inf
        tour.append(int(noisy[tour[-1]].argmax()))
    return np.array(tour)


def _dealt(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Groups of about equal weight: the heaviest value first, each to the lightest group."""
    weights = (weights + 1e-6) * rng.uniform(0.8, 1.2, len(weights))
    groups, loads = np.zeros(len(weights), np.int64), np.zeros(count)
    for value in np.argsort(-weights):
        groups[value] = loads.argmin()
        loads[groups[value]] += weights[value]
    return groups
