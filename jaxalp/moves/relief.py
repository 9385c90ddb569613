"""While the best policy has plans to spare, give new ones the scenarios in which it is dearest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.auto.pool import Pool
from jaxalp.geometry.polytope import Polytope, pruned
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.subproblem import Subproblem
from jaxalp.problem.task import Task
from jaxalp.search.state import Search
from jaxalp.solvers.milp import QUICK

STEPS = 0.02, 0.15
"""The level to reach lies below the value by such a share of the gap to the bound, at random."""

THOROUGH = replace(QUICK, neighbourhoods=4)


def applies(task: Task) -> bool:
    uncertain_costs = bool(task.form.objective.is_uncertain.any())
    return (
        task.has_uncertain_constraints
        and uncertain_costs
        and not task.is_sampled
        and task.has_free_rules
    )


def turns(pool: Pool) -> Iterator[None]:
    search = pool.search
    while True:
        if (best := search.best) is not None and 1 < len(best.plans) < search.K:
            gap = min(search.value - search.bound, pool.span)
            pool.offer(_relieved(search, best, search.value - gap * search.rng.uniform(*STEPS)))
        yield


def _relieved(search: Search, best: Candidate, level: float) -> Candidate:
    """Cut off what costs more than `level` under the dearest plans, and give each part a plan."""
    form, partition, assignment = search.form, best.partition, best.assignment.tolist()
    costs = form.objective.at_plans(best.plans)[:, 0]
    peaks = np.array(
        [
            Polytope(form.uncertainty, cell, search.clock).farthest(cost[:-1]).value + cost[-1]
            for cell, cost in zip(partition.cells, costs[assignment], strict=True)
        ]
    )
    worst = np.array([peaks[best.assignment == k].max() for k in range(len(costs))])
    order, spare = np.argsort(-worst, kind="stable"), search.K - len(costs)
    level = max([level, *worst[order[spare:]]])
    subproblems: list[Subproblem] = []
    for k in order[worst[order] > level]:
        first, plane = len(partition), costs[k] - np.append(np.zeros(form.dimension), level)
        for region in np.flatnonzero((best.assignment == k) & (peaks > level)).tolist():
            partition = partition.split(region, plane)
            assignment.append(len(costs) + len(subproblems))
        subproblems.append(Subproblem(tuple(partition.cells[first:]), start=best.plans[k]))
    found = search.solve(subproblems, replace(THOROUGH, seed=int(search.rng.integers(2**32))))
    plans = [solution.x for solution in found if solution.x is not None]
    if not found or len(plans) < len(found):
        return best
    value = max(level, *(solution.value for solution in found))
    partition, kept = pruned(partition, form.uncertainty, search.clock)
    return Candidate(partition, np.array(assignment)[kept], np.vstack([best.plans, plans]), value)
