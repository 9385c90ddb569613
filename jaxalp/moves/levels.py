"""Where one constraint is all that is uncertain: fix a level of cost, and minimise the violation.

The best rule then takes the plan that has most slack. So this is the search for a menu under
uncertain costs, with the constraint in the objective's place.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.auto.pool import Pool
from jaxalp.geometry.polytope import pruned
from jaxalp.menus.swaps import Swaps
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.solvers.milp import QUICK

FIRST_STEP = 0.3
"""The first level lies this share of the way from the best value to the relaxation's."""


def applies(task: Task) -> bool:
    form = task.form
    certain_costs = not form.objective.is_uncertain.any()
    return (
        len(form.constraints) == 1 and certain_costs and not task.is_sampled and task.has_free_rules
    )


def turns(pool: Pool) -> Iterator[None]:
    search, form = pool.search, pool.search.form
    if search.best is None or not form.integer.any():
        return
    step = FIRST_STEP * (search.value - max(pool.whole.value, search.bound))
    while step > search.task.tolerance(search.value, QUICK.gap):
        level = search.value - step
        swaps = Swaps(_at_level(form, level), search.K, search.rng, search.clock, search.improves)
        first = swaps.replies.best(np.zeros(form.dimension), QUICK).x
        menu = None if first is None else swaps.filled([swaps.game.add(first)])
        if menu is None or (menu := swaps.descended(menu, goal=0.0)).value > 0:
            step /= 2
        else:
            partition = Partition.best_response(swaps.game.scores(menu.members))
            partition, kept = pruned(partition, form.uncertainty, search.clock)
            plans = swaps.game.plans(menu.members)
            value = max(form.objective(plan, menu.scenario)[0] for plan in plans[kept])
            search.offer(Candidate(partition, kept, plans, value), pool.stage)
        yield


def _at_level(form: Form, level: float) -> Form:
    costs, constant = form.objective.at_scenario(np.zeros(form.dimension))
    return replace(
        form,
        rows=form.constraints,
        offset=0.0,
        matrix=sp.vstack([form.matrix, costs], format="csr"),
        row_lb=np.append(form.row_lb, -np.inf),
        row_ub=np.append(form.row_ub, level - constant),
    )
