"""Search harder for the integer plan of the worst region, which alone sets a policy's value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.methods.auto.pool import Pool
from jaxalp.methods.search.settle import assembled, subproblems_of
from jaxalp.problem.task import Task
from jaxalp.regions.candidate import Candidate
from jaxalp.solvers.milp import Effort

BRISK = Effort(lean_nodes=1_000, full_nodes=400, enough=0.0, search="brisk", cores=0)
NEARBY = Effort(full_nodes=0, enough=0.0, cores=0, neighbourhoods=1)
"""The further searches for a plan: once all of its program, and else a random neighbourhood."""

TRIES = 3
"""Searches in a row that do not improve one plan, after which the turn ends."""


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not task.is_sampled and bool(task.form.integer.any())


def turns(pool: Pool) -> Iterator[None]:
    search, rng = pool.search, pool.search.rng
    tried: Counter[tuple[int, int]] = Counter()  # by partition and plan

    def key(candidate: Candidate) -> tuple[int, int]:
        worst = int(np.argmax([solution.value for solution in candidate.solutions]))
        return hash(candidate.partition.theta.tobytes()), worst

    def is_open(candidate: Candidate) -> bool:
        floor = max((solution.bound for solution in candidate.solutions), default=np.inf)
        return floor < search.value - search.task.tolerance(search.value, 2 * BRISK.gap)

    while True:
        hopeful = list(filter(is_open, pool.candidates))
        if hopeful:
            candidate = min(
                hopeful, key=lambda one: (1 + hopeful.index(one)) ** 2 * (1 + tried[key(one)])
            )
            failures = 0
            for _ in range(len(candidate.plans) + TRIES):
                worst, count = key(candidate)[1], tried[key(candidate)]
                tried[key(candidate)] += 1
                guide = candidate.plans[
                    worst if rng.random() < 0.6 else rng.integers(len(candidate.plans))
                ]
                effort = replace(NEARBY, seed=int(rng.integers(2**32))) if count != 1 else BRISK
                before, candidate = candidate, _replanned(pool, candidate, worst, guide, effort)
                failures = (
                    0
                    if search.improves(candidate.solutions[worst].value, before.value)
                    else failures + 1
                )
                if failures == TRIES or not is_open(candidate):
                    break
            pool.offer(candidate)
        yield


def _replanned(
    pool: Pool, candidate: Candidate, k: int, guide: np.ndarray, effort: Effort
) -> Candidate:
    search, solutions = pool.search, list(candidate.solutions)
    subproblem = subproblems_of(search.task, candidate.partition, candidate.assignment)[k]
    (found,) = search.solve([replace(subproblem, start=candidate.plans[k], guide=guide)], effort)
    better = min(solutions[k], found, key=lambda solution: solution.value)
    solutions[k] = replace(better, bound=max(solutions[k].bound, found.bound))
    return assembled(search, candidate.partition, candidate.assignment, solutions)
