"""While the best policy has plans to spare, give new ones the scenarios in which it is dearest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp.geometry.polytope import Polytope, pruned
from jaxalp.parameters import MENUS
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.subproblem import Subproblem
from jaxalp.search.context import Context
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.solvers.milp import QUICK


def use_spare_plans(pool: Pool) -> Findings:
    context = pool.context
    while True:
        if (best := pool.best) is not None and 1 < len(best.plans) < context.K:
            gap = min(pool.value - pool.bound, pool.span)
            yield _relieved(
                context, best, pool.value - gap * context.rng.uniform(0.05, 0.5) * MENUS.step
            )
        yield PAUSE


def _relieved(context: Context, best: Candidate, level: float) -> Candidate:
    """Cut off what costs more than `level` under the dearest plans, and give each part a plan."""
    form, partition, assignment = context.form, best.partition, best.assignment.tolist()
    costs = form.objective.at_plans(best.plans)[:, 0]
    peaks = np.array(
        [
            Polytope(form.uncertainty, cell, context.clock).farthest(cost[:-1]).value + cost[-1]
            for cell, cost in zip(partition.cells, costs[assignment], strict=True)
        ]
    )
    worst = np.array([peaks[best.assignment == k].max() for k in range(len(costs))])
    order, spare = np.argsort(-worst, kind="stable"), context.K - len(costs)
    level = max([level, *worst[order[spare:]]])
    subproblems: list[Subproblem] = []
    for k in order[worst[order] > level]:
        first, plane = len(partition), costs[k] - np.append(np.zeros(form.dimension), level)
        for region in np.flatnonzero((best.assignment == k) & (peaks > level)).tolist():
            partition = partition.split(region, plane)
            assignment.append(len(costs) + len(subproblems))
        subproblems.append(Subproblem(tuple(partition.cells[first:]), start=best.plans[k]))
    found = context.solve(
        subproblems, replace(QUICK, neighbourhoods=4, seed=int(context.rng.integers(2**32)))
    )
    plans = [solution.x for solution in found if solution.x is not None]
    if not found or len(plans) < len(found):
        return best
    value = max(level, *(solution.value for solution in found))
    partition, kept = pruned(partition, form.uncertainty, context.clock)
    return Candidate(partition, np.array(assignment)[kept], np.vstack([best.plans, plans]), value)
