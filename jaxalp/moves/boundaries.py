"""Move the boundaries of a partition: for relaxed plans, or for plans whose integers are chosen."""

from __future__ import annotations

from copy import copy

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.boundaries.polish import can_polish, normalised, polished, with_penalty
from jaxalp.parameters import BOUNDARIES, SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK
from jaxalp.solvers.work import COMPILE_WORK


def developed(pool: Pool, start: Partition, assignment: Ints | None = None) -> Findings:
    """A start, briefly polished. Until something has gained, it is yielded as it is first.

    Regions with the same number in `assignment` share a plan; by default none do.
    """
    layout = pool.relaxation.layout(normalised(start), assignment)
    if pool.value == np.inf or (pool.best is not None and len(pool.best.plans) == 1):
        yield layout
    yield briefly_polished(pool, layout)


def briefly_polished(pool: Pool, layout: Layout) -> Layout:
    """The layout after a turn of the trust region, or less if it cannot become the best."""
    if "polish_boundaries" in pool.without:
        return layout
    rival = pool.layouts[0].merit if pool.layouts else np.inf
    negligible = SCHEDULE.negligible * pool.span
    return polished(pool.relaxation, layout, work=SCHEDULE.turn, negligible=negligible, rival=rival)


def polish_boundaries(pool: Pool) -> Findings:
    """Take the best layout towards its local optimum, by trust-region LPs."""
    converged = None
    while True:
        if pool.layouts and (best := pool.layouts[0]) is not converged:
            noise = pool.rounding_loss / 10  # a smaller gain would be lost in the rounding
            yield (found := polished(pool.relaxation, best, work=pool.turn_work, negligible=noise))
            if best.merit - found.merit < SCHEDULE.negligible * pool.span:
                converged = found
        yield PAUSE


def train_boundaries(pool: Pool) -> Findings:
    """On a table, train the best layout with Adam through the duals.

    It waits until the search has taken as much work as JAX needs to start, which a small problem
    never does.
    """
    trained = None
    while True:
        is_worthwhile = pool.spent + pool.context.difficulty > COMPILE_WORK
        if is_worthwhile and pool.layouts and (best := pool.layouts[0]) is not trained:
            yield (trained := _trained(pool, best))
        yield PAUSE


def _trained(pool: Pool, layout: Layout) -> Layout:
    from jaxalp.boundaries.descent import descend  # loads JAX

    steps = int(np.clip(2 * pool.turn_work / layout.work, *BOUNDARIES.steps))
    # On a copy, since the risk's distribution leans towards this layout as it is trained.
    return descend(copy(pool.relaxation), layout, steps, pool.span)


def fit_boundaries(pool: Pool) -> Findings:
    """Move the boundaries to suit plans whose integers are chosen, and solve the regions again."""
    context, integer = pool.context, pool.context.form.integer
    if pool.value == np.inf:
        return
    relaxation = Relaxation(with_penalty(context.task, pool.whole), context.clock)
    done: list[Candidate] = []

    def is_open(candidate: Candidate) -> bool:
        is_relaxed = bool(candidate.solutions) and not integer.any()
        # A menu of integer plans has its best rule already, and many cells to solve.
        is_menu = integer.all() and len(candidate.partition) > 2 * context.K
        is_small = can_polish(relaxation, candidate.partition)
        return is_small and not (candidate in done or is_relaxed or is_menu)

    while True:
        if (candidate := next(filter(is_open, pool.candidates), None)) is not None:
            fixed, assignment = relaxation.integers_of(candidate.plans), candidate.assignment
            layout = relaxation.layout(normalised(candidate.partition), assignment, fixed)
            layout = polished(relaxation, layout, fixed=fixed, work=SCHEDULE.turn)
            found = settle(context, layout.partition, assignment, candidate.plans, QUICK)
            has_gained = found.value < candidate.value - SCHEDULE.negligible * pool.span
            done += [candidate] if has_gained else [candidate, found]
            yield found
        yield PAUSE
