"""Menu first: choose K plans that cover the scenarios seen so far, then find one that they miss.

With few, lumpy integer decisions the relaxation says little about where boundaries belong.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.methods.cells.exploration import penalty_for
from jaxalp.methods.cells.layout import Judge
from jaxalp.methods.cells.rounding import Refit
from jaxalp.methods.diagnosis import refuse_scenario
from jaxalp.methods.menus.cover import Cover, TooManyCells
from jaxalp.methods.menus.set_cover import choose
from jaxalp.methods.menus.table import VALUES_PER_UNIT, Table
from jaxalp.methods.search import QUICK, Search
from jaxalp.partition import Partition
from jaxalp.problem.risk import WorstCase
from jaxalp.regions.duty import Duty
from jaxalp.regions.lattice import cost_table, lattice, neighbours
from jaxalp.scenarios.sampling import sample

WORK = 4_000
"""In all, for a pool that has to be grown."""

IDLE_WORK = 1_200
"""Such a search also ends after this much work without a better menu; with no integers, a third."""

COMPLETE_WORK = 6_000
"""For a pool that holds every plan, with which the search ends by itself at the best menu."""

FIRST_SCENARIOS = 64

CLIMBS, KEPT = 3, 3
"""Steps of a walk among neighbouring plans, and how many plans of each step join the pool."""

PATIENCE = 12
"""Rounds of new plans in a row that lead to no better menu, after which the search ends."""


class CoveringSearch:
    """Bisects on the cost: at each level, a set cover picks the menu and a `Cover` checks it."""

    def __init__(self, search: Search, seeds: Sequence[Floats] = (), polish: bool = True) -> None:
        self.search, self._work, self._solved = search, 0.0, search.work
        form, self._last_gain = search.form, 0.0
        self.table = Table(
            form, sample(form.uncertainty, FIRST_SCENARIOS, search.rng, search.clock)
        )
        whole = Judge(search.task, search.clock).layout(Partition.whole(form.dimension))
        has_continuous = (~form.integer & (form.lb < form.ub)).any()
        self.refit = Refit(search, penalty_for(whole), 0) if polish and has_continuous else None
        self._climbs = (
            not has_continuous and np.isinf(form.row_lb).all()
        )  # single steps keep no equality
        every = lattice(form)
        self.complete = every is not None
        self.table.add_plans(every if every is not None else np.reshape(seeds, (-1, form.size)))

    @property
    def work(self) -> float:
        refitting = 0.0 if self.refit is None else self.refit.judge.work
        return self._work + refitting + self.table.work + self.search.work - self._solved

    @property
    def _goes_on(self) -> bool:
        if self.search.meets_bound:
            return False
        if self.complete or self.search.best is None:
            return self.work < COMPLETE_WORK
        idle = IDLE_WORK if self.search.form.integer.any() else IDLE_WORK / 3
        return self.work < min(WORK, self._last_gain + idle)

    def run(self) -> None:
        search = self.search
        with suppress(TooManyCells):
            if search.best is not None:
                self._adopt(search.best.plans, max(search.bound, self._floor(search.best.plans)))
            self._reply_to(np.flatnonzero(np.isinf(self.table.costs).all(0)))
            stale = 0
            while stale < PATIENCE:
                before, prices = search.value, self._bisect()
                stale = 0 if search.improves(search.value, before) else stale + 1
                if self.complete or prices is None:
                    break
                self._enrich(prices)

    def _bisect(self) -> Floats | None:
        """Find the pool's best menu. Return each scenario's price in the cover that then fails."""
        search, failed, reach = self.search, -np.inf, 0.0
        while self._goes_on:
            just_better = self._just_better
            lowest = max(failed, search.bound, self.table.costs.min(0, initial=np.inf).max())
            level = just_better
            if lowest < just_better < np.inf:
                level -= reach * (just_better - lowest)
            members, prices, work = choose(self.table.serves(level), search.K, search.clock)
            self._work += work
            if members is None:
                if level == just_better:
                    return prices
                failed, reach = level, 0.0
                continue
            plans = self.table.plans[members]
            cover = Cover(search.form, plans, search.clock)
            if misses := cover.misses(level):
                new = self.table.add_scenarios(np.array(misses))
                self._reply_to(new[~self.table.serves(level)[:, new].any(0)])
            elif self._adopt(plans, self._floor(plans)):
                reach = 0.5
            else:
                return None
            self._work += cover.work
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
        cover = Cover(search.form, plans, search.clock)
        candidate = cover.candidate(level, search.value)
        self._work += cover.work
        if candidate is None:
            return False
        self._work += 3 * len(candidate.partition)
        if not search.offer(candidate, "menu first"):
            return False
        if self.refit is not None:  # a set cover cannot fine-tune continuous decisions
            self.table.add_plans(self.refit.improved(candidate).plans)
        self._last_gain = self.work
        return True

    def _reply_to(self, scenarios: Ints) -> None:
        """Add the best plan for each of these scenarios, which also raises the bound."""
        search, points = self.search, self.table.scenarios[scenarios]
        duties = [Duty.on(WorstCase(), point[None], np.ones(1)) for point in points]
        for point, reply in zip(points, search.solve(duties, QUICK), strict=True):
            if reply.status == "infeasible":
                refuse_scenario(search, point)
            search.bound = max(search.bound, reply.bound)
            if reply.plan is not None:
                self.table.add_plans(reply.plan[None])

    def _enrich(self, prices: Floats) -> None:
        """Column generation for the cover: seek plans that serve more of the dear scenarios."""
        search, table, rng = self.search, self.table, self.search.rng
        serves = table.serves(level := self._just_better)
        dear = np.flatnonzero(prices > tolerances.FEASIBILITY)
        earnings = serves @ prices * rng.uniform(0.8, 1.0, len(serves))
        duties, richest = [], np.argsort(-earnings)[: 2 * search.K]
        for plan in richest[: len(richest) // (4 if self._climbs else 1) + 1]:
            own, others = dear[serves[plan, dear]], dear[~serves[plan, dear]]
            if len(others):
                distances = table.excess(plan, others, level) * rng.uniform(0.3, 1, len(others))
                points = table.scenarios[np.append(own, others[distances.argmin()])]
                duties.append(Duty.on(WorstCase(), points, np.ones(len(points))))
        for outcome in search.solve(duties, QUICK):
            if outcome.plan is not None:
                table.add_plans(outcome.plan[None])
        for plan in table.plans[richest] if self._climbs else ():
            self._climb(plan, dear, prices, level)

    def _climb(self, plan: Floats, dear: Ints, prices: Floats, level: float) -> None:
        """Walk from a plan to neighbours that earn more, and keep the best met on the way."""
        form, table, earned = self.search.form, self.table, 0.0
        for _ in range(CLIMBS):
            near = neighbours(form, plan)
            costs = cost_table(form, near, table.scenarios[dear])
            earnings = ((costs <= level) & (costs < np.inf)) @ prices[dear]
            self._work += 0.5 + near.size * len(form.rows) / VALUES_PER_UNIT
            order = np.argsort(-earnings * self.search.rng.uniform(0.9, 1, len(near)))
            table.add_plans(near[order[:KEPT][earnings[order[:KEPT]] > 0.8]])
            if not len(order) or earnings[order[0]] < earned:
                return
            plan, earned = near[order[0]], earnings[order[0]]
