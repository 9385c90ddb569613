"""Search harder for the integer plan of the worst region, which alone sets a policy's value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.auto.pool import Pool
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.task import Task
from jaxalp.search.settle import assembled, subproblems_of
from jaxalp.search.state import Search
from jaxalp.solvers.milp import Effort

BRISK = Effort(lean_nodes=1_000, full_nodes=400, enough=0.0, search="brisk", cores=0)
NEARBY = Effort(full_nodes=0, enough=0.0, cores=0, neighbourhoods=1)
"""The further searches for a plan: once all of its program, and else a random neighbourhood."""

TRIES = 3
"""Searches in a row that do not improve one plan, after which the turn ends."""

OWN_GUIDE = 0.6
"""The share of neighbourhoods that lie around the plan itself, not around another region's."""


def applies(task: Task) -> bool:
    return (
        task.has_uncertain_constraints
        and not (task.is_sampled or task.has_recourse)
        and bool(task.form.integer.any())
    )


def turns(pool: Pool) -> Iterator[None]:
    search = pool.search
    tried: Counter[tuple[bytes, int]] = Counter()
    while True:
        hopeful = [candidate for candidate in pool.candidates if _may_win(search, candidate)]
        # The best candidate first, and the next ones once its worst plan has had many searches.
        delays = [rank**2 * (1 + tried[_worst(one)]) for rank, one in enumerate(hopeful, 1)]
        if hopeful:
            candidate, failures = hopeful[int(np.argmin(delays))], 0
            for _ in range(len(candidate.plans) + TRIES):
                worst, before = _worst(candidate), candidate.value
                candidate = _replanned(search, candidate, worst[1], is_brisk=tried[worst] == 1)
                tried[worst] += 1
                has_gained = search.improves(candidate.solutions[worst[1]].value, before)
                failures = 0 if has_gained else failures + 1
                if failures == TRIES or not _may_win(search, candidate):
                    break
            pool.offer(candidate)
        yield


def _worst(candidate: Candidate) -> tuple[bytes, int]:
    """A name for the partition, and the number of its worst plan."""
    values = [solution.value for solution in candidate.solutions]
    return candidate.partition.theta.tobytes(), int(np.argmax(values))


def _may_win(search: Search, candidate: Candidate) -> bool:
    floor = max((solution.bound for solution in candidate.solutions), default=np.inf)
    return floor < search.value - search.task.tolerance(search.value, 2 * BRISK.gap)


def _replanned(search: Search, candidate: Candidate, k: int, is_brisk: bool) -> Candidate:
    rng, plans, solutions = search.rng, candidate.plans, list(candidate.solutions)
    guide = plans[k if rng.random() < OWN_GUIDE else rng.integers(len(plans))]
    effort = BRISK if is_brisk else replace(NEARBY, seed=int(rng.integers(2**32)))
    subproblem = subproblems_of(search, candidate.partition, candidate.assignment)[k]
    (found,) = search.solve([replace(subproblem, start=plans[k], guide=guide)], effort)
    better = min(solutions[k], found, key=lambda solution: solution.value)
    solutions[k] = replace(better, bound=max(solutions[k].bound, found.bound))
    return assembled(search, candidate.partition, candidate.assignment, solutions)
