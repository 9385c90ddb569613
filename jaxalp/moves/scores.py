"""Start from K-way scores: group the uncertain values, and pick the group with the least sum.

Under a budget Γ, the least of G sums is at most Γ / G, so its plan can neglect that group.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.auto.pool import Pool
from jaxalp.boundaries.growth import greedy
from jaxalp.partition import Partition
from jaxalp.problem.task import Task

MOST_VALUES = 1_000
"""Of more uncertain values, those that press hardest on the static plan are grouped."""


def applies(task: Task) -> bool:
    uncertainty = task.form.uncertainty
    is_shared = not uncertainty.is_box and uncertainty.size > 2
    return (
        task.has_uncertain_constraints and is_shared and not (task.thresholds or task.is_forecast)
    )


def turns(pool: Pool) -> Iterator[None]:
    relaxation, rng, d = pool.relaxation, pool.search.rng, pool.search.form.dimension
    if (static := pool.whole.plans[0]).plan is None:
        return
    slopes = relaxation.form.rows.at_plan(static.plan)[0]
    pull = static.duals[0].weights @ slopes[static.duals[0].rows]
    harm = np.where(np.where(pull != 0, pull, slopes.sum(0)) < 0, -1.0, 1.0)
    values = np.argsort(-abs(pull), kind="stable")[:MOST_VALUES]
    likeness = _likeness(pool, values)
    most = min(pool.search.K, d)
    sizes = sorted({*range(most, most // 2, -max(most // 8, 1))} - {1})

    def scored(groups: Ints) -> Partition:
        theta = np.zeros((groups.max() + 1, d + 1))
        theta[groups, values] = harm[values]
        theta[:, -1] = -theta.clip(max=0).sum(1)  # each sum counts from the harmless end
        return Partition.best_response(relaxation.forecast.pulled(theta))

    for _ in count():
        tour = _tour(likeness, rng)
        groupings = [_dealt(abs(pull[values]), size, rng) for size in sizes]
        groupings += [np.argsort(tour) * size // len(tour) for size in sizes]
        layouts = [relaxation.layout(scored(groups)) for groups in groupings]
        best = min(layouts, key=lambda layout: (layout.merit, len(layout.plans)))
        pool.develop(best.partition)
        yield
        if len(best.plans) < pool.search.K:
            pool.develop(greedy(relaxation, best.partition, pool.search.K, rng))
            yield


def _likeness(pool: Pool, values: Ints) -> Floats:
    """The cosines between values, by the decisions that share a constraint with each."""
    decisions, uncertain = pool.search.form.constraints.incidence()
    reach = uncertain.T[values] @ decisions
    products = (reach @ reach.T).toarray()
    lengths = np.sqrt(products.diagonal()).clip(min=1.0)
    return products / np.outer(lengths, lengths)


def _tour(likeness: Floats, rng: np.random.Generator) -> Ints:
    """From a random value, always to the most alike of those that are left."""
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
