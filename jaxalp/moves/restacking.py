"""Move the first stage and the plans together, in one program, with the rule held fixed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.auto.commitment import Commitment
from jaxalp.auto.pool import Pool
from jaxalp.boundaries.grouping import nearest_point_cells
from jaxalp.moves import cheapest
from jaxalp.partition import Cell
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.program import best_plan
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.search.first_stage import STACKED
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import Effort

NEARBY = Effort(lean_nodes=600, full_nodes=0, enough=0.0, cores=1, neighbourhoods=3)


def applies(task: Task) -> bool:
    """Under uncertain costs alone, `commitments` finds whole values sooner."""
    first = task.form.first
    return bool((first & ~task.form.integer if cheapest.applies(task) else first).any())


def turns(pool: Pool) -> Iterator[None]:
    search, points = pool.search, pool.search.task.points
    if 1 < len(points) <= search.K and not (search.task.thresholds or search.task.is_forecast):
        cells = nearest_point_cells(points * search.task.problem.seen)  # the extensive form
        pool.offer(settle(search, cells, effort=STACKED))
        yield
    done = None
    while True:
        if (best := search.best) is not None and best is not done:
            effort = replace(NEARBY, seed=int(search.rng.integers(2**32)))
            if cheapest.applies(search.task):
                _remix(pool, best, effort)
            elif len(best.plans) > 1:
                pool.offer(settle(search, best.partition, best.assignment, best.plans, effort))
            done = None if search.form.integer.any() else best
        yield


def _remix(pool: Pool, best: Candidate, effort: Effort) -> None:
    """Under uncertain costs, a menu is as good as the best mixture of its plans."""
    search, commitment = pool.search, Commitment.of_best(pool)
    assert commitment is not None
    with commitment.entered() as own:
        game = own.swaps.game
    menu = game.menu([game.add(plan) for plan in best.plans])
    used = menu.weights > tolerances.SOLVER
    form, columns = _mixture(search.form, menu.weights[used])
    start = np.zeros(form.size)
    start[columns] = game.plans(menu.members)[used]
    job = Subproblem((Cell.whole(form.dimension),), start=start), effort
    if (found := best_plan(form, job, search.clock).x) is None:
        return
    with Commitment.to(pool, (plans := found[columns])[0]).entered() as own:
        menu = own.swaps.filled([own.swaps.game.add(plan) for plan in plans])
        cheapest.offer(own, own.swaps.descended(menu))


def _mixture(form: Form, weights: Floats) -> tuple[Form, Ints]:
    """The form of several plans around one first stage, at their mean cost; and their columns."""
    count, n = len(weights), form.size
    every = np.arange(n) + n * np.arange(count)[:, None] * ~form.first
    kept, columns = np.unique(every, return_inverse=True)
    columns, source = columns.reshape(count, n), kept % n
    rows, entries = form.objective, sp.coo_array(form.matrix)
    objective = BiAffine.from_terms(
        (1, len(kept), form.dimension),
        np.tile(rows.row, count),
        np.pad(columns, ((0, 0), (0, 1)), constant_values=ONE)[:, rows.decision].ravel(),
        np.tile(rows.uncertain, count),
        np.outer(weights, rows.coef).ravel(),
    )
    shape = len(form.row_ub), len(kept)
    copies = [sp.csr_array((entries.data, (entries.row, y[entries.col])), shape) for y in columns]
    names = "lb", "ub", "integer", "first", "recourse"
    fields: dict[str, Any] = {name: getattr(form, name)[source] for name in names}
    fields |= {name: np.tile(getattr(form, name), count) for name in ("row_lb", "row_ub")}
    return replace(form, rows=objective, matrix=sp.vstack(copies, format="csr"), **fields), columns
