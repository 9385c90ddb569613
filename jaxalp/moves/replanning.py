"""Search harder for the integer plan of the worst region, which alone sets a policy's value."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from jaxalp.plans.candidate import Candidate
from jaxalp.search.context import Context
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.regions import assembled, subproblems_of
from jaxalp.solvers.milp import THOROUGH, Effort

BRISK = replace(THOROUGH, gap=Effort.gap, enough=0.0, cores=0, neighbourhoods=0)
NEARBY = Effort(full_nodes=0, enough=0.0, cores=0, neighbourhoods=1)
"""A plan's second search covers all of its program; each other one, a random neighbourhood."""

AT_ONCE = 2
"""Plans that are searched side by side. It must not follow the cores, or the policy would."""


def replan_worst(pool: Pool) -> Findings:
    """The best candidate first, and the next ones once its worst plan has had many searches."""
    tried: Counter[tuple[bytes, int]] = Counter()  # by partition and plan

    def searches(candidate: Candidate, k: int) -> tuple[bytes, int]:
        return candidate.partition.theta.tobytes(), k

    while True:
        if hopeful := [candidate for candidate in pool.candidates if _may_win(pool, candidate)]:
            counts = np.array([tried[searches(one, _dearest(one)[0])] for one in hopeful])
            delays = np.arange(1, len(hopeful) + 1) ** 2 * (1 + counts)
            candidate, limit = hopeful[delays.argmin()], pool.context.work + pool.turn_work
            for _ in candidate.plans:
                keys = {k: searches(candidate, k) for k in _dearest(candidate)[:AT_ONCE]}
                candidate = _replanned(pool.context, candidate, {k: tried[keys[k]] for k in keys})
                tried.update(keys.values())
                if pool.context.work > limit or not _may_win(pool, candidate):
                    break
            yield candidate
        yield PAUSE


def _dearest(candidate: Candidate) -> list[int]:
    """The numbers of its plans, the worst first."""
    return np.argsort([-solution.value for solution in candidate.solutions], kind="stable").tolist()


def _may_win(pool: Pool, candidate: Candidate) -> bool:
    floor = max((solution.bound for solution in candidate.solutions), default=np.inf)
    return floor < pool.value - pool.context.task.tolerance(pool.value, 2 * BRISK.gap)


def _replanned(context: Context, candidate: Candidate, tries: dict[int, int]) -> Candidate:
    """Search again for these plans, each of which has had so many searches."""
    rng, plans, solutions = context.rng, candidate.plans, list(candidate.solutions)
    subproblems = subproblems_of(context, candidate.partition, candidate.assignment)
    # Half of the neighbourhoods lie around the plan itself, and half around any region's.
    guides = [plans[k if rng.integers(2) else rng.integers(len(plans))] for k in tries]
    jobs = [
        replace(subproblems[k], start=plans[k], guide=g) for k, g in zip(tries, guides, strict=True)
    ]
    is_second = next(iter(tries.values())) == 1
    effort = BRISK if is_second else replace(NEARBY, seed=int(rng.integers(2**32)))
    for k, found in zip(tries, context.solve(jobs, effort), strict=True):
        better = min(solutions[k], found, key=lambda solution: solution.value)
        solutions[k] = replace(better, bound=max(solutions[k].bound, found.bound))
    return assembled(context, candidate.partition, candidate.assignment, solutions)
