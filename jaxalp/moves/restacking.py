"""Move the first stage and the plans together, in one program, with the rule held fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.moves.swapping import with_its_rule
from jaxalp.partition import Cell
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.program import best_plan
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK, Effort

NEARBY = replace(QUICK, gap=Effort.gap, enough=0.0, neighbourhoods=3)
"""The effort for a stack: a quick search, and then a few random neighbourhoods."""


def restack_plans(pool: Pool) -> Findings:
    """Search the stack of the best policy."""
    return _repeated(pool, _restacked)


def restack_mixture(pool: Pool) -> Findings:
    """Under uncertain costs, a menu is as good as the best mixture of its plans."""
    return _repeated(pool, _remixed)


def _repeated(pool: Pool, improve: Callable[[Pool, Candidate, Effort], Findings]) -> Findings:
    """On each new best policy; and again, in other neighbourhoods, if there are integers."""
    context, done = pool.context, None
    while True:
        if (best := pool.best) is not None and best is not done:
            yield from improve(pool, best, replace(NEARBY, seed=int(context.rng.integers(2**32))))
            done = None if context.form.integer.any() else best
        yield PAUSE


def _restacked(pool: Pool, best: Candidate, effort: Effort) -> Findings:
    stacked = min((one.value for one in pool.candidates if one.is_stacked), default=np.inf)
    if len(best.plans) > 1 and (stacked == np.inf or pool.context.improves(best.value, stacked)):
        yield settle(
            pool.context,
            best.partition,
            best.assignment,
            best.plans,
            effort,
        )


def _remixed(pool: Pool, best: Candidate, effort: Effort) -> Findings:
    context, swaps = pool.context, pool.committed().swaps
    menu = swaps.game.menu(swaps.members(best.plans))
    used = menu.weights > tolerances.SOLVER
    form, columns = _mixture(context.form, menu.weights[used])
    start = np.zeros(form.size)
    start[columns] = swaps.game.plans(menu.members)[used]
    job = Subproblem((Cell.whole(form.dimension),), start=start), effort
    if (found := best_plan(form, job, context.clock).x) is not None:
        own = pool.committed((plans := found[columns])[0])
        menu = own.swaps.descended(own.swaps.filled(own.swaps.members(plans)))
        yield from own.sifted(with_its_rule(own, menu))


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
