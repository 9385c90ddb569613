"""On a table: give each scenario its cheapest feasible plan, and fit the plans to their regions."""

from __future__ import annotations

from collections.abc import Iterator

from jaxalp import tolerances
from jaxalp.auto.pool import Pool
from jaxalp.menus.cheapest_feasible import cheapest_feasible, is_writable
from jaxalp.problem.task import Task
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK


def applies(task: Task) -> bool:
    return task.is_sampled and is_writable(task)


def turns(pool: Pool) -> Iterator[None]:
    search, done = pool.search, None
    if "menus" in pool.without and search.task.has_uncertain_constraints:
        return
    while True:
        if (best := search.best) is not None and best is not done:
            found = cheapest_feasible(search.task, best.plans, search.clock) or best
            if found.value < best.value - search.task.tolerance(best.value, tolerances.REGION_GAP):
                pool.offer(found)
            pool.offer(settle(search, found.partition, found.assignment, found.plans, QUICK))
            if search.value > best.value - search.task.tolerance(best.value, 3 * QUICK.gap):
                done = search.best
        yield
