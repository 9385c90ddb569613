"""For a table: choose the menu as k-medians does, by swapping plans and refitting them to rows."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from jaxalp.arrays import BATCH, Floats, Ints
from jaxalp.menus.medians import Medians
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.menus.table import Table
from jaxalp.parameters import MENUS, SCHEDULE
from jaxalp.plans.lattice import lattice
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.labelling import Labelling, alternated, plans_for, refitted
from jaxalp.search.pool import Pool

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
        self.table = Table(context.form, self.task.points, context.clock)
        self.medians = Medians(self.table, self.task, context.K, context.clock)
        every = lattice(context.form)
        self.has_every_plan = every is not None and len(every) * len(self.task.points) <= BATCH
        if every is not None and self.has_every_plan:
            self.table.add_plans(every)

    def findings(self) -> Findings:
        pool, context, table = self.pool, self.context, self.table
        table.add_plans(pool.plans)
        menu = [] if pool.best is None else table.add_plans(pool.best.plans).tolist()
        if len(menu) < context.K:
            self._add_plans_near_rows(max(3 * context.K, 30), 1)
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
        if not self.has_every_plan and len(context.form.constraints) and rng.random() < 0.5:
            labelling = self._labelled(menu)
            groups = {
                k: np.delete(own, table.excess(menu[k], own, np.inf).argmax())
                for k, own in labelling.groups.items()
            }
            eased = refitted(context, labelling, groups)
            return table.add_plans(np.array(list(eased.values()))).tolist()
        self._add_plans_near_rows(2, max(len(self.task.points) // context.K, 2))
        kept = rng.permutation(menu)[rng.integers(1, 3) :].tolist()
        return [*kept, int(rng.integers(len(table.plans)))]

    def _add_plans_near_rows(self, count: int, size: int) -> None:
        """The best plans for the neighbours of `count` random rows: about `size` for each."""
        if self.has_every_plan:
            return
        context, points = self.context, self.table.scenarios

        def neighbours(row: int) -> Ints:
            nearest = np.argsort(((points - points[row]) ** 2).sum(1))
            return np.sort(nearest[: context.rng.integers(1, 2 * size)])

        centres = context.rng.permutation(len(self.task.points))[:count]
        found = plans_for(context, points, self._weights, [neighbours(row) for row in centres])
        plans = [plan for plan in found if plan is not None]
        self.table.add_plans(np.reshape(plans, (-1, context.form.size)))

    def _labelled(self, menu: list[int]) -> Labelling:
        table = self.table
        plans, costs = table.plans[menu], table.costs[menu]
        return Labelling.priced(self.context, table.resident, self._weights, plans, costs)

    @property
    def _weights(self) -> Floats:
        return np.pad(self.task.weights, (0, len(self.table.scenarios) - len(self.task.weights)))
