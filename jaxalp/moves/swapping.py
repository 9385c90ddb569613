"""Menus for one uncertain row: the objective, or else a single constraint."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.menus.game import Menu
from jaxalp.menus.rule import MenuRule
from jaxalp.menus.swaps import Swaps
from jaxalp.parameters import MENUS, SCHEDULE
from jaxalp.problem.form import Form
from jaxalp.search.bounds import by_columns
from jaxalp.search.findings import PAUSE, Bound, Findings
from jaxalp.search.pool import Pool
from jaxalp.solvers.milp import QUICK


def swap_plans(pool: Pool) -> Findings:
    """Replace one plan of the menu at a time. When that gains no more, shake it, and go on."""
    if pool.best is None:
        return
    swaps = pool.swaps
    menu = swaps.filled(swaps.members(pool.best.plans))
    yield from with_its_rule(pool, menu)
    yield PAUSE
    while True:
        yield from with_its_rule(pool, menu := swaps.descended(menu))
        if "restarts" in pool.without or pool.best is None:
            return
        yield PAUSE
        best = swaps.game.menu(swaps.members(pool.best.plans))
        menu = swaps.shaken(best if pool.context.rng.random() < 0.7 else menu)


def add_replies(pool: Pool, plans: Floats | None = None) -> Findings:
    """Column generation from the best policy, or else these plans. It gives the bound too."""
    context, swaps = pool.context, pool.swaps
    if pool.best is not None:
        plans = pool.best.plans
    if plans is None or not len(plans):
        return
    menu, limit = swaps.game.menu(swaps.members(plans)), context.work + 2 * SCHEDULE.turn
    for found in by_columns(context, swaps, plans, pool.bound):
        if isinstance(found, Bound):
            yield found
        else:
            menu = found
        if not pool.is_open:
            return
        if context.work > limit:
            yield from with_its_rule(pool, swaps.descended(swaps.reduced(menu)))
            yield PAUSE
            limit = context.work + 2 * SCHEDULE.turn
    yield Bound(pool.bound, is_final=True)
    yield from with_its_rule(pool, swaps.descended(swaps.reduced(menu)))


def with_its_rule(pool: Pool, menu: Menu) -> Findings:
    """The policy of a menu from `pool.swaps`, if that would be the best."""
    context = pool.context
    if context.improves(menu.value, pool.value):
        rule = MenuRule(context.task, pool.swaps.game.plans(menu.members), context.clock)
        yield from filter(None, [rule.candidate()])


def lower_cost_level(pool: Pool) -> Findings:
    """Where one constraint is all that is uncertain: fix the cost, and minimise the violation.

    That is the search for a menu under uncertain costs, with the constraint in their place.
    """
    context, form = pool.context, pool.context.form
    step = MENUS.step * (pool.value - max(pool.whole.value, pool.bound))
    while np.inf > step > context.task.tolerance(pool.value, QUICK.gap):
        at_level = _at_level(form, pool.value - step)
        swaps = Swaps(at_level, context.K, context.rng, context.clock, context.improves)
        first = swaps.replies.best(np.zeros(form.dimension), QUICK).x
        menu = None if first is None else swaps.filled([swaps.game.add(first)])
        if menu is None or (menu := swaps.descended(menu, goal=0.0)).value > 0:
            step /= 2
        else:
            plans = swaps.game.plans(menu.members)
            cost = max(form.objective(plan, menu.scenario)[0] for plan in plans)
            before = pool.value
            yield from filter(None, [MenuRule(context.task, plans, context.clock).candidate(cost)])
            step /= 1 if pool.value < before else 2
        yield PAUSE


def _at_level(form: Form, level: float) -> Form:
    """The form that minimises the violation, among the plans that cost at most `level`."""
    costs, constant = form.objective.at_scenario(np.zeros(form.dimension))
    return replace(
        form,
        rows=form.constraints,
        offset=0.0,
        matrix=sp.vstack([form.matrix, costs], format="csr"),
        row_lb=np.append(form.row_lb, -np.inf),
        row_ub=np.append(form.row_ub, level - constant),
    )
