"""Menu first: choose K plans that cover the scenarios seen so far, then find one that they miss.

With few, lumpy integer decisions the relaxation says little about where boundaries belong.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.geometry.sampling import sample
from jaxalp.menus.cheapest_feasible import is_writable
from jaxalp.menus.coverage import Coverage, TooManyCells
from jaxalp.menus.set_cover import choose
from jaxalp.menus.table import Table
from jaxalp.plans.lattice import lattice, neighbours
from jaxalp.plans.subproblem import Subproblem
from jaxalp.pricing.pricers import cost_table
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.search.diagnosis import refuse_scenario
from jaxalp.solvers.milp import QUICK

FIRST_SCENARIOS = 64

CLIMBS, KEPT = 3, 3
"""Steps of a walk among neighbouring plans, and how many plans of each step join the pool."""

MOST_CLIMBED = 100
"""Integer decisions. The neighbours of a plan grow with their square."""


def applies(task: Task) -> bool:
    return task.has_uncertain_constraints and not task.is_sampled and is_writable(task)


def turns(pool: Pool) -> Iterator[None]:
    search, covering = pool.search, _Covering(pool)
    limit = search.work + TURN_WORK
    with suppress(TooManyCells):
        for _ in covering.steps():
            if search.work > limit:
                yield
                limit = search.work + TURN_WORK


class _Covering:
    """Bisects on the cost: at each level a set cover picks the menu, and `Coverage` checks it."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.search, form = pool, pool.search, pool.search.form
        rng, clock = pool.search.rng, pool.search.clock
        self.table = Table(form, sample(form.uncertainty, FIRST_SCENARIOS, rng, clock), clock)
        whole = (form.integer | (form.lb == form.ub)).all() and form.size <= MOST_CLIMBED
        self._climbs = whole and np.isinf(form.row_lb).all()  # single steps keep no equality
        every = lattice(form)
        self.complete = every is not None
        self.table.add_plans(np.zeros((0, form.size)) if every is None else every)

    def steps(self) -> Iterator[None]:
        search, table, known = self.search, self.table, 0
        if (best := self.pool.best) is not None and len(best.plans) > 1:
            self._adopt(best.plans, max(search.bound, self._floor(best.plans)))
        while True:
            table.add_plans(np.reshape(self.pool.plans[known:], (-1, search.form.size)))
            known = len(self.pool.plans)
            self._reply_to(np.flatnonzero(np.isinf(table.costs).all(0)))
            prices = yield from self._bisect()
            if self.complete or prices is None:
                self.pool.is_exhausted = prices is not None
                return
            self._enrich(prices)
            yield

    def _bisect(self) -> Generator[None, None, Floats | None]:
        """Find the table's best menu. Return each scenario's price in the cover that then fails."""
        search, failed, reach = self.search, -np.inf, 0.0
        while not search.meets_bound:
            just_better = self._just_better
            lowest = max(failed, search.bound, self.table.costs.min(0, initial=np.inf).max())
            level = just_better
            if lowest < just_better < np.inf:
                level -= reach * (just_better - lowest)
            members, prices = choose(self.table.serves(level), search.K, search.clock)
            if members is None:
                if level == just_better:
                    return prices
                failed, reach = level, 0.0
                continue
            plans = self.table.plans[members]
            if misses := Coverage(search.form, plans, search.clock).misses(level):
                new = self.table.add_scenarios(np.array(misses))
                self._reply_to(new[~self.table.serves(level)[:, new].any(0)])
            elif self._adopt(plans, self._floor(plans)):
                reach = 0.5
            else:
                break
            yield
        return None

    @property
    def _just_better(self) -> float:
        precision = 2 * tolerances.OPTIMALITY if self.complete else tolerances.REGION_GAP
        return self.search.value - self.search.task.tolerance(self.search.value, precision)

    def _floor(self, plans: Floats) -> float:
        """A menu's worst cost on the scenarios so far."""
        members = self.table.add_plans(plans)
        return float(self.table.costs[members].min(0).max())

    def _adopt(self, plans: Floats, level: float) -> bool:
        search = self.search
        candidate = Coverage(search.form, plans, search.clock).candidate(level, search.value)
        return candidate is not None and self.pool.offer(candidate)

    def _reply_to(self, scenarios: Ints) -> None:
        """Add the best plan for each of these scenarios, which also raises the bound."""
        search, points = self.search, self.table.scenarios[scenarios]
        subproblems = [Subproblem.on(WorstCase(), point[None], np.ones(1)) for point in points]
        for point, reply in zip(points, search.solve(subproblems, QUICK), strict=True):
            if reply.status == "infeasible":
                refuse_scenario(search, point)
            search.bound = max(search.bound, reply.bound)
            if reply.x is not None:
                self.table.add_plans(reply.x[None])

    def _enrich(self, prices: Floats) -> None:
        """Column generation for the cover: seek plans that serve more of the dear scenarios."""
        search, table, rng = self.search, self.table, self.search.rng
        serves = table.serves(level := self._just_better)
        dear = np.flatnonzero(prices > tolerances.FEASIBILITY)
        earnings = serves @ prices * rng.uniform(0.8, 1.0, len(serves))
        subproblems, richest = [], np.argsort(-earnings)[: 2 * search.K]
        for plan in richest[: len(richest) // (4 if self._climbs else 1) + 1]:
            own, others = dear[serves[plan, dear]], dear[~serves[plan, dear]]
            if len(others):
                distances = table.excess(plan, others, level) * rng.uniform(0.3, 1, len(others))
                points = table.scenarios[np.append(own, others[distances.argmin()])]
                subproblems.append(Subproblem.on(WorstCase(), points, np.ones(len(points))))
        for solution in search.solve(subproblems, QUICK):
            if solution.x is not None:
                table.add_plans(solution.x[None])
        for plan in table.plans[richest] if self._climbs else ():
            self._climb(plan, dear, prices, level)

    def _climb(self, plan: Floats, dear: Ints, prices: Floats, level: float) -> None:
        """Walk from a plan to neighbours that earn more, and keep the best met on the way."""
        form, table, earned = self.search.form, self.table, 0.0
        for _ in range(CLIMBS):
            near = neighbours(form, plan)
            costs = cost_table(form, near, table.scenarios[dear], self.search.clock)
            earnings = ((costs <= level) & (costs < np.inf)) @ prices[dear]
            order = np.argsort(-earnings * self.search.rng.uniform(0.9, 1, len(near)))
            table.add_plans(near[order[:KEPT][earnings[order[:KEPT]] > 0.8]])
            if not len(order) or earnings[order[0]] < earned:
                return
            plan, earned = near[order[0]], earnings[order[0]]
