"""Move the boundaries to suit plans whose integers are chosen, and solve the regions again."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.boundaries.polish import can_polish, normalised, polished, with_penalty
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not (task.is_sampled or task.has_recourse)


def turns(pool: Pool) -> Iterator[None]:
    search = pool.search
    if search.best is None or "polish" in pool.without:
        return
    relaxation = Relaxation(with_penalty(search.task, pool.whole), search.clock)
    done: list[Candidate] = []

    def is_open(candidate: Candidate) -> bool:
        is_relaxed = bool(candidate.solutions) and not search.form.integer.any()
        # A menu of integer plans has its best rule already, and many cells to solve.
        is_menu = search.form.integer.all() and len(candidate.partition) > 2 * search.K
        is_small = can_polish(relaxation, candidate.partition)
        return is_small and not (candidate in done or is_relaxed or is_menu)

    while True:
        limit, candidate = search.work + 4 * TURN_WORK, next(filter(is_open, pool.candidates), None)
        while candidate is not None and search.work < limit:
            done.append(candidate)
            found = _refitted(pool, relaxation, candidate)
            if found.value > candidate.value - pool.NEGLIGIBLE * pool.span:
                search.offer(found, pool.stage)
                break
            pool.candidates = [other for other in pool.candidates if other is not candidate]
            pool.offer(candidate := found)
        yield


def _refitted(pool: Pool, relaxation: Relaxation, candidate: Candidate) -> Candidate:
    fixed = np.pad(candidate.plans, ((0, 0), (0, 1)))
    layout = relaxation.layout(normalised(candidate.partition), candidate.assignment, fixed)
    layout = polished(relaxation, layout, fixed=fixed, work=TURN_WORK)
    return settle(pool.search, layout.partition, candidate.assignment, candidate.plans, QUICK)
