"""Menu first: choose K plans that cover the scenarios seen so far, then find one that they miss.

With few, lumpy integer decisions the relaxation says little about where boundaries belong.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.methods.diagnosis import refuse_scenario
from jaxalp.methods.menus.cover import Cover, TooManyCells
from jaxalp.methods.menus.table import Table
from jaxalp.methods.search import QUICK, Search
from jaxalp.problem.risk import WorstCase
from jaxalp.regions.duty import Duty
from jaxalp.regions.lattice import lattice
from jaxalp.scenarios.sampling import sample
from jaxalp.solvers import scip
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Program
from jaxalp.solvers.work import work_of

WORK = 3_000
"""For a pool that has to be grown; a complete pool, with which the search is exact, gets twice that."""

FIRST_SCENARIOS = 64

COVER_NODES = 300
"""Of branch and bound, to decide whether K plans cover the scenarios."""

PATIENCE = 12
"""Rounds of new plans in a row that lead to no better menu, after which the search ends."""


class CoveringSearch:
    """Bisects on the cost: at each level, a set cover picks the menu and a `Cover` checks it."""

    def __init__(self, search: Search, seeds: Sequence[Floats] = ()) -> None:
        self.search, self._work, self._solved = search, 0.0, search.work
        form = search.form
        self.table = Table(form, sample(form.uncertainty, FIRST_SCENARIOS, search.rng))
        every = lattice(form)
        self.complete = every is not None
        self.table.add_plans(every if every is not None else np.reshape(seeds, (-1, form.size)))

    @property
    def work(self) -> float:
        return self._work + self.table.work + self.search.work - self._solved

    def run(self) -> None:
        search, limit = self.search, WORK * (1 + self.complete)
        try:
            if search.best is not None:
                self.table.add_plans(search.best.plans)
                self._adopt(search.best.plans, max(search.bound, self._floor(search.best.plans)))
            self._reply_to(np.flatnonzero(np.isinf(self.table.costs).all(0)))
            stale = 0
            while self.work < limit and not search.meets_bound and stale < PATIENCE:
                before = search.value
                prices = self._bisect(limit)
                stale = 0 if search.improves(search.value, before) else stale + 1
                if self.complete or prices is None:
                    break
                self._enrich(prices)
        except TooManyCells:
            return

    def _bisect(self, limit: float) -> Floats | None:
        """Find the pool's best menu. Return each scenario's price in the cover that then fails."""
        search, failed, reach = self.search, -np.inf, 0.0
        while self.work < limit and not search.meets_bound:
            just_better = search.value - search.task.tolerance(search.value, self._precision)
            lowest = max(failed, search.bound, self.table.costs.min(0).max())
            level = just_better
            if lowest < just_better < np.inf:
                level -= reach * (just_better - lowest)
            members, prices = self._choose(self.table.serves(level))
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
    def _precision(self) -> float:
        return 2 * tolerances.OPTIMALITY if self.complete else tolerances.REGION_GAP

    def _floor(self, plans: Floats) -> float:
        """A menu's worst cost on the scenarios so far."""
        return float(self.table.costs[self.table.add_plans(plans)].min(0).max())

    def _adopt(self, plans: Floats, level: float) -> bool:
        search = self.search
        cover = Cover(search.form, plans, search.clock)
        candidate = cover.candidate(level, search.value)
        self._work += cover.work
        if candidate is None:
            return False
        self._work += 3 * len(candidate.partition)
        return search.offer(candidate, "menu first")

    def _choose(self, serves: Bools) -> tuple[Ints | None, Floats]:
        """At most K plans that serve every scenario, if there are any; and the scenarios' prices."""
        search = self.search
        if not serves.any(0).all():
            return None, 1.0 * ~serves.any(0)
        plans = _undominated(serves)
        scenarios = _undominated(~serves[plans].T)
        matrix = sp.csr_array(serves[np.ix_(plans, scenarios)].T, dtype=float)
        (height, width), prices = matrix.shape, np.zeros(serves.shape[1])
        ones = np.ones(width)
        program = Program(
            ones,
            matrix,
            np.ones(height),
            np.full(height, np.inf),
            0 * ones,
            ones * np.inf,
            ones > 0,
        )
        relaxed = LP(program, search.clock).solve()
        assert relaxed.x is not None
        prices[scenarios] = relaxed.duals
        self._work += 2 * work_of(program) + serves.size / 50_000
        if relaxed.value > search.K + tolerances.FEASIBILITY:
            return None, prices
        chosen = _greedy_cover(serves[np.ix_(plans, scenarios)], relaxed.x)
        if len(chosen) > search.K:
            settings = scip.Settings(
                nodes=COVER_NODES, first=False, lean=True, cutoff=search.K + 0.5, gap=search.K
            )
            found = scip.solve(program, settings, search.clock)
            self._work += found.work
            if found.x is None or found.value > search.K + 0.5:
                return None, prices
            chosen = np.flatnonzero(found.x > 0.5).tolist()
        return plans[chosen], prices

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
        """For some of the best-paid plans, add one that also serves a dear scenario near it."""
        search, table, rng = self.search, self.table, self.search.rng
        serves = table.serves(search.value - search.task.tolerance(search.value, self._precision))
        dear = np.flatnonzero(prices > tolerances.FEASIBILITY)
        earnings = serves @ prices * rng.uniform(0.8, 1.0, len(serves))
        duties = []
        for plan in np.argsort(-earnings)[: 2 * search.K]:
            own, others = dear[serves[plan, dear]], dear[~serves[plan, dear]]
            if len(others):
                distances = table.excess(plan, others, search.value) * rng.uniform(
                    0.3, 1, len(others)
                )
                points = table.scenarios[np.append(own, others[distances.argmin()])]
                duties.append(Duty.on(WorstCase(), points, np.ones(len(points))))
        found = [
            outcome.plan for outcome in search.solve(duties, QUICK) if outcome.plan is not None
        ]
        table.add_plans(np.reshape(found, (-1, search.form.size)))


def _undominated(sets: Bools) -> Ints:
    """The rows that no other row contains; of equal rows, the first."""
    distinct = np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)[1]
    rows = sets[distinct].astype(np.float32)
    contained = rows @ rows.T >= rows.sum(1, keepdims=True)
    return np.sort(distinct[contained.sum(1) == 1])


def _greedy_cover(serves: Bools, preference: Floats) -> list[int]:
    chosen, open_ = [], np.ones(serves.shape[1], bool)
    while open_.any():
        chosen.append(int((serves[:, open_].sum(1) * (0.05 + preference)).argmax()))
        open_ &= ~serves[chosen[-1]]
    return chosen
