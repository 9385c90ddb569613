"""For a table of scenarios: choose the menu as k-medians does, by swaps and by refitting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.methods.menus.cheapest_feasible import cheapest_feasible
from jaxalp.methods.menus.cover import Cover, TooManyCells
from jaxalp.methods.menus.table import VALUES_PER_UNIT, Table
from jaxalp.methods.search import QUICK, Search
from jaxalp.methods.settle import settle
from jaxalp.regions.duty import Duty, Share
from jaxalp.regions.lattice import cost_table, lattice

TRAINING_SCENARIOS = 4_000
"""Of a longer table, this many choose the menu."""

MOST_VALUES = 4_000_000
"""Plans × scenarios in the table at the start."""

WORK = 2_000
"""For swaps, refits and restarts together."""

PATIENCE = 10
"""Restarts in a row that find nothing better, after which the search ends."""

ALTERNATIONS = 4
"""Of routing and refitting on the whole table. The first makes nearly all of the gain."""

TRIALS = 3
"""Plans, best first by an estimate, whose risk in a slot is computed exactly."""

TIE_BREAK = 1e-3
"""Weight of the mean beside a risk that looks at few scenarios, so that plateaus have a slope."""


class MedianSearch:
    """The table's first scenarios are weighted. Later ones are guards: they only need a plan."""

    def __init__(self, search: Search, seeds: Sequence[Floats] = ()) -> None:
        self.search, self.rng, form = search, search.rng, search.form
        self.task = search.task.thinned(TRAINING_SCENARIOS, search.rng)
        self.weights, self.count = self.task.weights, len(self.task.points)
        self.table = Table(form, self.task.points)
        self._work, self._solved = 0.0, search.work
        self._refitted: set[bytes] = set()
        every = lattice(form)
        self.complete = every is not None and len(every) * self.count <= MOST_VALUES
        if every is not None and self.complete:
            self.table.add_plans(every)
        self.table.add_plans(np.reshape(seeds, (-1, form.size)))

    @property
    def work(self) -> float:
        return self._work + self.table.work + self.search.work - self._solved

    def run(self, restarts: bool = True) -> None:
        search = self.search
        menu = [] if search.best is None else self.table.add_plans(search.best.plans).tolist()
        self._add_neighbourhoods(max(3 * search.K, 30), 1)
        best, least, stale = menu, np.inf, 0
        while self.work < WORK and stale < PATIENCE and len(self.table.plans):
            menu, stale = self._descended(menu), stale + 1
            merit = self._merit(self._capped()[menu].min(0))
            if search.improves(merit, least):
                if self._add_guards(menu):
                    stale -= 1
                    continue
                best, least, stale = menu, merit, 0
                self._offer(best)
            if search.meets_bound or not restarts:
                break
            self._add_neighbourhoods(2, max(self.count // search.K, 2))
            kept = self.rng.permutation(best)[self.rng.integers(1, 3) :].tolist()
            menu = [*kept, int(self.rng.integers(len(self.table.plans)))]

    def _descended(self, menu: list[int]) -> list[int]:
        while True:
            menu = self._swapped(menu)
            before = self._merit(self._capped()[menu].min(0))
            if self.complete or self.work > WORK or not len(refit := self._refit(menu)):
                return menu
            costs = self._capped()
            menu = min(menu, refit, key=lambda members: self._merit(costs[members].min(0)))
            menu = self._swapped(menu)
            if self._merit(costs[menu].min(0)) > before - self.task.tolerance(
                before, QUICK.gap / 10
            ):
                return menu

    def _swapped(self, menu: list[int]) -> list[int]:
        """Fill the empty slots, then put the pool's best plan in each slot until none changes."""
        costs, K = self._capped(), self.search.K
        menu, merit, settled, slot = list(menu), np.inf, 0, len(menu) % K
        while settled < K and self.work < 2 * WORK:
            self.search.clock.check()
            rest = costs[menu[:slot] + menu[slot + 1 :]].min(0, initial=costs.max())
            trials = np.minimum(costs, rest)
            self._work += 0.2 + costs.size / VALUES_PER_UNIT / 2
            now = np.minimum(rest, costs[menu[slot]]) if slot < len(menu) else rest
            merit = self._merit(now) if slot < len(menu) else np.inf
            options = np.argsort(self._estimates(trials, now), kind="stable")[:TRIALS].tolist()
            found, plan = min((self._merit(trials[plan]), plan) for plan in options)
            settled += 1
            if self.search.improves(found, merit):
                menu[slot : slot + 1], settled = [plan], 1
            slot = (slot + 1) % K
        return menu

    def _capped(self) -> Floats:
        """The costs, with infeasibility dearer than anything that could be gained by it."""
        costs = self.table.costs
        finite = costs[np.isfinite(costs)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        self._ceiling = high + (high - low + 1) / self.weights.min()
        self._work += costs.size / VALUES_PER_UNIT
        return np.minimum(costs, self._ceiling)

    def _merit(self, costs: Floats) -> float:
        if unserved := int((costs >= self._ceiling).sum()):
            return 1e30 * unserved
        own = costs[: self.count]
        value = self.task.risk.value(own, self.weights)
        return value + TIE_BREAK * (float(own @ self.weights) - value)

    def _estimates(self, trials: Floats, now: Floats) -> Floats:
        """For each row of costs, a number that orders them much as the merit does."""
        own, q = (
            trials[:, : self.count],
            self.task.risk.distribution(now[: self.count], self.weights),
        )
        estimates = own @ self.weights + (trials[:, self.count :] >= self._ceiling).sum(1) * abs(
            self._ceiling
        )
        if q.all():
            return estimates
        threshold = now[: self.count][q > 0].min()
        threshold -= self.task.tolerance(threshold, QUICK.gap)
        return np.maximum(own - threshold, 0) @ self.weights + TIE_BREAK**2 * estimates

    def _refit(self, menu: list[int]) -> list[int]:
        """Each plan fitted to the scenarios that choose it, and also to all but its hardest one."""
        table, costs = self.table, self.table.costs[menu]
        labels = costs.argmin(0)
        if len(lost := np.flatnonzero(np.isinf(costs.min(0)))):
            labels[lost] = np.argmin([table.excess(plan, lost, np.inf) for plan in menu], axis=0)
        groups = {slot: np.flatnonzero(labels == slot) for slot in range(len(menu))}
        found = self._fitted(list(groups.values()), [table.plans[plan] for plan in menu])
        if all(new is None for new in found):
            return []
        return [old if new is None else new for old, new in zip(menu, found, strict=True)]

    def _add_neighbourhoods(self, count: int, most: int) -> None:
        """Add the best plans for the nearest neighbours of some scenarios."""
        if self.complete:
            return
        points, groups = self.table.scenarios, []
        for centre in self.rng.permutation(self.count)[:count]:
            distances = ((points - points[centre]) ** 2).sum(1)
            groups.append(np.sort(np.argsort(distances)[: self.rng.integers(1, 2 * most)]))
        self._fitted(groups, [None] * len(groups))

    def _fitted(self, groups: list[Ints], starts: Sequence[Floats | None]) -> list[int | None]:
        """The number of each group's best plan; None if it has none, or was fitted before."""
        duties = {}
        for k, (group, start) in enumerate(zip(groups, starts, strict=True)):
            own = group[group < self.count]
            if len(own) and group.tobytes() not in self._refitted:
                self._refitted.add(group.tobytes())
                share = Share(self.task.risk, self.task.points[own], self.weights[own])
                duties[k] = Duty((), self.table.scenarios[group], share, start)
        outcomes = self.search.solve(list(duties.values()), QUICK)
        plans = {k: o.plan for k, o in zip(duties, outcomes, strict=True) if o.plan is not None}
        numbers = self.table.add_plans(np.reshape(list(plans.values()), (-1, self.task.form.size)))
        found = dict(zip(plans, numbers.tolist(), strict=True))
        return [found.get(k) for k in range(len(groups))]

    def _add_guards(self, menu: list[int]) -> bool:
        """Add scenarios that need a plan and have none in this menu. Return whether any exist."""
        task, plans = self.search.task, self.table.plans[menu]
        if not len(task.form.constraints) or np.isinf(self.table.costs[menu].min(0)).any():
            return False
        if task.risk.robust:
            cover = Cover(task.form, plans, self.search.clock)
            try:
                misses = np.array(cover.misses(np.inf))
            except TooManyCells:
                self._work = np.inf
                return True
            self._work += cover.work
        else:
            misses = task.points[np.isinf(cost_table(task.form, plans, task.points).min(0))]
            misses = self.rng.permutation(misses)[:100]
            self._work += len(task.points) * len(plans) / VALUES_PER_UNIT
        if len(misses):
            self.table.add_scenarios(misses)
        return bool(len(misses))

    def _offer(self, menu: list[int]) -> None:
        search, costs = self.search, self.table.costs[menu].min(0)
        estimate = self.task.risk.value(costs[: self.count], self.weights)
        if self.count == len(search.task.points) and not search.improves(estimate, search.value):
            return
        if candidate := cheapest_feasible(
            search.task, self.table.plans[sorted(set(menu))], search.clock
        ):
            self._work += 5 * len(candidate.partition) + len(search.task.points) / 1_000
            search.offer(candidate, "menu search")


def alternate(search: Search) -> None:
    """Give each scenario its cheapest feasible plan, fit the plans to their regions, and repeat."""
    with search.step():
        _alternate(search)


def _alternate(search: Search) -> None:
    for _ in range(ALTERNATIONS):
        if (best := search.best) is None or search.meets_bound:
            return
        found = cheapest_feasible(search.task, best.plans, search.clock) or best
        if found.value < best.value - search.task.tolerance(best.value, tolerances.REGION_GAP):
            search.offer(found, "cheapest feasible plan")
        search.offer(
            settle(search, found.partition, found.assignment, found.plans, QUICK), "regions"
        )
        if search.value > best.value - search.task.tolerance(best.value, 3 * QUICK.gap):
            return
