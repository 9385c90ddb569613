"""Give each combination of categories its own region, and let those with like plans share one.

The other moves see mixtures of the categories, which can be far dearer than any real case.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from jaxalp.boundaries.growth import greedy
from jaxalp.geometry.cases import separated
from jaxalp.moves.boundaries import developed
from jaxalp.plans.candidate import Candidate
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK

TRIALS = 40
"""About so many regions are solved to choose one merger."""


def split_categories(pool: Pool) -> Findings:
    context = pool.context
    found = settle(context, separated(context.task), effort=QUICK)
    if len(found.partition) < context.K:
        yield found
        yield PAUSE
        yield from developed(pool, greedy(pool.relaxation, found.partition, context.K))
        return
    while len(found.plans) > context.K and found.value < np.inf:
        found = min(_mergers(pool, found), key=lambda one: one.value)
    yield found


def _mergers(pool: Pool, found: Candidate) -> Iterator[Candidate]:
    """A candidate for each of the pairs of plans that differ least, with that pair merged."""
    plans, assignment = found.plans, found.assignment
    pairs = sorted(
        combinations(range(len(plans)), 2), key=lambda kl: abs(plans[kl[0]] - plans[kl[1]]).sum()
    )
    for kept, merged in pairs[: max(TRIALS // len(plans), 2)]:
        shared = np.where(assignment == merged, kept, assignment)
        yield settle(pool.context, found.partition, shared, plans, QUICK)
