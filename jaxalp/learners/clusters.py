"""Groups of scenarios that lie close together."""

from __future__ import annotations

import numpy as np
from scipy.cluster.vq import vq

from jaxalp.arrays import Floats, Ints, sparse
from jaxalp.parameters import SCHEDULE
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

STARTS, ROUNDS = 20, 30
"""Of k-means. It seldom needs more rounds, and later ones move few scenarios."""


def k_means(
    points: Floats,
    weights: Floats,
    count: int,
    rng: np.random.Generator,
    clock: Clock,
    starts: int = STARTS,
) -> Floats:
    """Up to `count` centres. SciPy's k-means takes no weights, and scikit-learn is slow to load."""
    best, least, limit = points[:1], np.inf, clock.work + SCHEDULE.turn / 8
    for _ in range(starts if np.ptp(points, axis=0).any() else 0):
        if clock.work > limit:
            break
        labels = far_apart(points, weights, count, rng)[1]
        for _ in range(ROUNDS):
            clock.check()
            clock.spend(0.2 + points.size * count / 10 / VALUES_PER_UNIT)
            centres, before = means(points, weights, labels), labels
            labels, distances = vq(points, centres, check_finite=False)
            if np.array_equal(labels, before):
                break
        if (error := weights @ distances**2) < least:
            best, least = centres, error
    return best


def means(points: Floats, weights: Floats, labels: Ints) -> Floats:
    """The mean scenario of each label that occurs."""
    used, labels = np.unique(labels, return_inverse=True)
    members = sparse(weights, labels, np.arange(len(labels)), (len(used), len(labels)))
    return members @ points / members.sum(1)[:, None]


def far_apart(
    scenarios: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> tuple[list[int], Ints]:
    """Up to `count` scenarios drawn far apart (k-means++), and the nearest of them to each."""
    points = scenarios[:, np.ptp(scenarios, axis=0) > 0]
    nearest, distance, odds = np.zeros(len(points), int), np.full(len(points), np.inf), weights
    seeds: list[int] = []
    while len(seeds) < count and odds.any():
        seeds.append(rng.choice(len(points), p=odds / odds.sum()))
        to_seed = ((points - points[seeds[-1]]) ** 2).sum(1)
        nearest[to_seed < distance] = len(seeds) - 1
        distance = np.minimum(distance, to_seed)
        odds = weights * distance
    return seeds, nearest
