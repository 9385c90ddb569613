"""For a table: choose the menu as k-medians does, by swapping plans and refitting them to rows."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxalp.arrays import BATCH, Floats, Ints
from jaxalp.menus.medians import Medians
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.menus.table import Table
from jaxalp.moves.training_rows import Outcomes
from jaxalp.parameters import MENUS, SCHEDULE
from jaxalp.plans.lattice import lattice
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.labelling import Labelling, alternated, plans_for, refitted
from jaxalp.search.pool import Pool
from jaxalp.solvers.milp import QUICK, ROUGH, Effort

MOST_GUARDS = 100
"""Scenarios without a plan that join the table at once."""


def cluster_rows(pool: Pool) -> Findings:
    with suppress(TooManyCells):
        yield from _Clustering(pool).findings()


class _Clustering:
    """The table holds the rows that count, and then *guards*: scenarios that only need a plan."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.context = pool, (context := pool.context)
        self.task = context.task.thinned(context.rng, MENUS.rows)
        self.table = Table(context.pricer, self.task.points)
        self.medians = Medians(self.table, self.task, context.K, context.clock)
        self._unplanned = context.rng.permutation(len(self.task.points))  # rows without an own plan
        every = lattice(context.form)
        self.has_every_plan = every is not None and len(every) * len(self.task.points) <= BATCH
        if every is not None and self.has_every_plan:
            self.table.add_plans(every)

    def findings(self) -> Findings:
        pool, context, table = self.pool, self.context, self.table
        table.add_plans(pool.plans)
        menu = [] if pool.best is None else table.add_plans(pool.best.plans).tolist()
        if len(menu) < context.K and not self.has_every_plan:
            yield from self._first_plans()
        best, least = menu, np.inf
        while len(table.plans):
            menu = self._descended(menu)
            if context.improves(merit := self.medians.merit(menu), least):
                rule = MenuRule(context.task, table.plans[sorted(set(menu))], context.clock)
                if merit < np.inf and len(guards := rule.misses()):
                    table.add_scenarios(context.rng.permutation(guards)[:MOST_GUARDS])
                    yield from [] if self.has_every_plan else [PAUSE]
                    continue
                best, least = menu, merit
                is_estimate = len(self.task.points) < len(context.task.points)
                if is_estimate or context.improves(self.medians.risk(menu), pool.value):
                    yield from filter(None, [rule.candidate()])
            if "restarts" in pool.without:
                return
            known = pool.best
            yield PAUSE
            if pool.best is not None and pool.best is not known:  # another move has gained
                menu = table.add_plans(pool.best.plans).tolist()
            else:
                menu = self._shaken(best or menu)

    def _first_plans(self) -> Findings:
        """Those of clusters, which are a policy at once; and those of some single rows.

        If Ξ asks more than the rows do, the static plan takes one place, and serves the rest of it.
        """
        context, task = self.context, self.task
        menu: list[int] = []
        if task.risk.robust and len(task.form.constraints) and context.static:
            menu += self.table.add_plans(context.static.plans).tolist()
        own = replace(context, task=task, K=context.K - len(menu))
        labels = Outcomes(own).nearest_centres().route(task.points)
        menu += self._add_plans_for([np.flatnonzero(labels == k) for k in np.unique(labels)], ROUGH)
        if menu and context.improves(self.medians.risk(menu), self.pool.value):
            rule = MenuRule(context.task, self.table.plans[sorted(set(menu))], context.clock)
            yield from filter(None, [rule.candidate()])
        self._add_own_plans(max(3 * context.K, MENUS.library))

    def _add_own_plans(self, count: int) -> None:
        """The best plans for so many more single rows."""
        rows, self._unplanned = np.split(self._unplanned, [count])
        self._add_plans_for(rows[:, None])

    def _descended(self, menu: list[int]) -> list[int]:
        """Swap plans, and refit them, while that gains and the turn lasts."""
        context, table = self.context, self.table
        menu, limit = self.medians.swapped(menu), context.work + SCHEDULE.turn

        def assign(plans: Floats) -> Labelling:
            return self._labelled(self.medians.swapped(table.add_plans(plans).tolist()))

        if self.has_every_plan:
            return menu
        for found in alternated(context, self._labelled(menu), assign):
            menu = table.add_plans(found.plans).tolist()
            if context.work > limit:
                break
        return menu

    def _shaken(self, menu: list[int]) -> list[int]:
        """Refit each plan without the row that presses on it most; or replace a few at random."""
        context, table, rng = self.context, self.table, self.context.rng
        if not self.has_every_plan and 0 < len(self._unplanned) <= MENUS.short_table:
            limit = context.work + 2 * SCHEDULE.turn
            while len(self._unplanned) and context.work < limit:
                self._add_own_plans(MENUS.library)
            return self.medians.searched(menu, rng, SCHEDULE.turn / 2)
        if not self.has_every_plan and len(context.form.constraints) and rng.random() < 0.5:
            labelling = self._labelled(menu)
            groups = {
                k: np.delete(own, table.excess(menu[k], own, np.inf).argmax())
                for k, own in labelling.groups.items()
            }
            eased = refitted(context, labelling, groups)
            return table.add_plans(np.array(list(eased.values()))).tolist()
        if not self.has_every_plan:
            self._add_plans_for(
                [self._neighbours(row) for row in rng.permutation(len(self.task.points))[:2]]
            )
        return self.medians.searched(self.medians.shaken(menu, rng), rng, SCHEDULE.turn / 8)

    def _neighbours(self, row: int) -> Ints:
        """About as many of the rows nearest to this one as a plan serves."""
        points, most = self.table.scenarios, 2 * max(len(self.task.points) // self.context.K, 2)
        nearest = np.argsort(((points - points[row]) ** 2).sum(1))
        return np.sort(nearest[: self.context.rng.integers(1, most)])

    def _add_plans_for(self, groups: Iterable[Ints], effort: Effort = QUICK) -> list[int]:
        """Give the table the best plan for each group of rows. Return their numbers."""
        context, points = self.context, self.table.scenarios
        found = plans_for(context, points, self._weights, list(groups), effort=effort)
        plans = np.reshape([plan for plan in found if plan is not None], (-1, context.form.size))
        return sorted(set(self.table.add_plans(plans).tolist()))

    def _labelled(self, menu: list[int]) -> Labelling:
        table = self.table
        plans, costs = table.plans[menu], table.costs[menu]
        return Labelling.priced(self.context, table.resident, self._weights, plans, costs)

    @property
    def _weights(self) -> Floats:
        return np.pad(self.task.weights, (0, len(self.table.scenarios) - len(self.task.weights)))
