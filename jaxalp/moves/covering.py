"""Menu first: choose K plans that cover the scenarios seen so far, then find one that they miss.

With few, lumpy integer decisions the relaxation says little about where boundaries belong.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.geometry.sampling import sample
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.menus.set_cover import choose
from jaxalp.menus.table import Table
from jaxalp.parameters import MENUS, SCHEDULE
from jaxalp.plans.lattice import lattice, neighbours
from jaxalp.plans.subproblem import Subproblem
from jaxalp.pricing.direct import cost_table
from jaxalp.problem.risk import WorstCase
from jaxalp.search.diagnosis import refuse_scenario
from jaxalp.search.findings import PAUSE, Bound, Exhausted, Finding, Findings
from jaxalp.search.pool import Pool
from jaxalp.solvers.milp import QUICK

CLIMBS = 3
"""Steps of a walk among neighbouring plans. As many of each step's best plans join the table."""

MOST_CLIMBED = 100
"""Integer decisions. The neighbours of a plan grow with their square."""


def cover_scenarios(pool: Pool) -> Findings:
    with suppress(TooManyCells):
        yield from _Covering(pool).findings()


class _Covering:
    """Bisects on the cost: at each level a set cover picks the menu, and `MenuRule` checks it."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.context, form = pool, pool.context, pool.context.form
        rng, clock = pool.context.rng, pool.context.clock
        self.table = Table(
            pool.context.pricer, sample(form.uncertainty, MENUS.scenarios, rng, clock)
        )
        whole = (form.integer | (form.lb == form.ub)).all() and form.size <= MOST_CLIMBED
        self._climbs = whole and np.isinf(form.row_lb).all()  # single steps keep no equality
        every = lattice(form)
        self.complete = every is not None
        self.table.add_plans(np.zeros((0, form.size)) if every is None else every)

    def findings(self) -> Findings:
        pool, table = self.pool, self.table
        while True:
            table.add_plans(pool.plans)
            yield from self._replies_to(np.flatnonzero(np.isinf(table.costs).all(0)))
            if (prices := (yield from self._bisected())) is None:
                return
            if self.complete:
                yield Exhausted()
                return
            self._enrich(prices)
            yield PAUSE

    def _bisected(self) -> Generator[Finding | None, None, Floats | None]:
        """Find the table's best menu. Return each scenario's price in the cover that then fails."""
        pool, context, table, failed, reach = self.pool, self.context, self.table, -np.inf, 0.0
        limit = context.work + SCHEDULE.turn
        while pool.is_open:
            level = just_better = self._just_better
            lowest = max(failed, pool.bound, table.costs.min(0, initial=np.inf).max())
            if lowest < just_better < np.inf:
                level -= reach * (just_better - lowest)
            members, prices = choose(table.serves(level), context.K, context.clock)
            if members is None:
                if level == just_better:
                    return prices
                failed, reach = level, 0.0
                continue
            plans, before = table.plans[members], pool.value
            if misses := (rule := MenuRule(context.task, plans, context.clock)).misses(level):
                new = table.add_scenarios(np.array(misses))
                yield from self._replies_to(new[~table.serves(level)[:, new].any(0)])
            else:
                floor = float(table.costs[members].min(0).max())
                yield from filter(None, [rule.candidate(floor, before)])
                if pool.value == before:  # it was not certified, and would only be chosen again
                    break
                reach = 0.5
            if context.work > limit:
                yield PAUSE
                limit = context.work + SCHEDULE.turn
        return None

    @property
    def _just_better(self) -> float:
        precision = 2 * tolerances.OPTIMALITY if self.complete else tolerances.REGION_GAP
        return self.pool.value - self.context.task.tolerance(self.pool.value, precision)

    def _replies_to(self, scenarios: Ints) -> Findings:
        """Add the best plan for each of these scenarios, which also raises the bound."""
        context, points = self.context, self.table.scenarios[scenarios]
        subproblems = [Subproblem.on(WorstCase(), point[None], np.ones(1)) for point in points]
        for point, reply in zip(points, context.solve(subproblems, QUICK), strict=True):
            if reply.status == "infeasible":
                refuse_scenario(context, point)
            yield Bound(reply.bound)
            if reply.x is not None:
                self.table.add_plans(reply.x[None])

    def _enrich(self, prices: Floats) -> None:
        """Column generation for the cover: seek plans that serve more of the dear scenarios."""
        context, table, rng = self.context, self.table, self.context.rng
        serves = table.serves(level := self._just_better)
        dear = np.flatnonzero(prices > tolerances.FEASIBILITY)
        earnings = serves @ prices * rng.uniform(0.8, 1.0, len(serves))
        subproblems, richest = [], np.argsort(-earnings)[: 2 * context.K]
        for plan in richest[: len(richest) // (4 if self._climbs else 1) + 1]:
            own, others = dear[serves[plan, dear]], dear[~serves[plan, dear]]
            if len(others):
                distances = table.excess(plan, others, level) * rng.uniform(0.3, 1, len(others))
                points = table.scenarios[np.append(own, others[distances.argmin()])]
                subproblems.append(Subproblem.on(WorstCase(), points, np.ones(len(points))))
        for solution in context.solve(subproblems, QUICK):
            if solution.x is not None:
                table.add_plans(solution.x[None])
        for plan in table.plans[richest] if self._climbs else ():
            self._climb(plan, dear, prices, level)

    def _climb(self, plan: Floats, dear: Ints, prices: Floats, level: float) -> None:
        """Walk from a plan to neighbours that earn more, and keep the best met on the way."""
        form, table, earned = self.context.form, self.table, 0.0
        for _ in range(CLIMBS):
            near = neighbours(form, plan)
            costs = cost_table(form, near, table.scenarios[dear], self.context.clock)
            earnings = ((costs <= level) & (costs < np.inf)) @ prices[dear]
            order = np.argsort(-earnings * self.context.rng.uniform(0.9, 1, len(near)))
            table.add_plans(near[order[:CLIMBS][earnings[order[:CLIMBS]] > 0.8]])
            if not len(order) or earnings[order[0]] < earned:
                return
            plan, earned = near[order[0]], earnings[order[0]]
