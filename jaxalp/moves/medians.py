"""For a table of scenarios: choose the menu as k-medians does, by swaps and by refitting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.menus.cheapest_feasible import cheapest_feasible, is_writable
from jaxalp.menus.coverage import Coverage, TooManyCells
from jaxalp.menus.table import Table
from jaxalp.plans.lattice import lattice
from jaxalp.plans.subproblem import Subproblem, TableRisk
from jaxalp.pricing.pricers import cost_table
from jaxalp.problem.task import Task
from jaxalp.solvers.milp import QUICK
from jaxalp.solvers.work import VALUES_PER_UNIT

TRAINING_SCENARIOS = 4_000
"""Of a longer table, this many choose the menu."""

MOST_VALUES = 4_000_000
"""Plans × scenarios in the table at the start."""

TRIALS = 3
"""Plans, best first by an estimate, whose risk in a slot is computed exactly."""

TIE_BREAK = 1e-3
"""Weight of the mean beside a risk that looks at few scenarios, so that plateaus have a slope."""


def applies(task: Task) -> bool:
    return task.is_sampled and is_writable(task)


def turns(pool: Pool) -> Iterator[None]:
    if "menus" not in pool.without or not pool.search.task.has_uncertain_constraints:
        with suppress(TooManyCells):
            yield from _Medians(pool).restarts()


class _Medians:
    """The table's first scenarios are weighted. Later ones are guards: they only need a plan."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.search = pool, (search := pool.search)
        self.rng, self.clock = search.rng, search.clock
        self.task = search.task.thinned(search.rng, TRAINING_SCENARIOS)
        self.weights, self.count = self.task.weights, len(self.task.points)
        self.table = Table(search.form, self.task.points, search.clock)
        self._refitted: set[bytes] = set()
        every = lattice(search.form)
        self.complete = every is not None and len(every) * self.count <= MOST_VALUES
        if every is not None and self.complete:
            self.table.add_plans(every)

    def restarts(self) -> Iterator[None]:
        search, table = self.search, self.table
        table.add_plans(np.reshape(self.pool.plans, (-1, search.form.size)))
        menu = [] if self.pool.best is None else table.add_plans(self.pool.best.plans).tolist()
        self._add_neighbourhoods(max(3 * search.K, 30) if len(menu) < search.K else 2, 1)
        best, least = menu, np.inf
        while len(table.plans):
            menu = self._descended(menu)
            merit = self._merit(self._capped()[menu].min(0))
            if search.improves(merit, least):
                if self._add_guards(menu):
                    if not self.complete:
                        yield
                    continue
                best, least = menu, merit
                self._offer(best)
            if "restarts" in self.pool.without:
                return
            yield
            self._add_neighbourhoods(2, max(self.count // search.K, 2))
            kept = self.rng.permutation(best)[self.rng.integers(1, 3) :].tolist()
            menu = [*kept, int(self.rng.integers(len(table.plans)))]

    def _descended(self, menu: list[int]) -> list[int]:
        limit = self.clock.work + TURN_WORK
        while True:
            menu = self._swapped(menu)
            before = self._merit(self._capped()[menu].min(0))
            if self.complete or self.clock.work > limit or not len(refit := self._refit(menu)):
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
        while settled < K:
            self.search.clock.check()
            rest = costs[menu[:slot] + menu[slot + 1 :]].min(0, initial=costs.max())
            trials = np.minimum(costs, rest)
            self.clock.spend(0.2 + costs.size / VALUES_PER_UNIT / 2)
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
        self.clock.spend(costs.size / VALUES_PER_UNIT)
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
        subproblems = {}
        for k, (group, start) in enumerate(zip(groups, starts, strict=True)):
            own = group[group < self.count]
            if len(own) and group.tobytes() not in self._refitted:
                self._refitted.add(group.tobytes())
                share = TableRisk(self.task.risk, self.task.points[own], self.weights[own])
                subproblems[k] = Subproblem((), self.table.scenarios[group], share, start)
        solutions = self.search.solve(list(subproblems.values()), QUICK)
        plans = {k: o.x for k, o in zip(subproblems, solutions, strict=True) if o.x is not None}
        numbers = self.table.add_plans(np.reshape(list(plans.values()), (-1, self.task.form.size)))
        found = dict(zip(plans, numbers.tolist(), strict=True))
        return [found.get(k) for k in range(len(groups))]

    def _add_guards(self, menu: list[int]) -> bool:
        """Add scenarios that need a plan and have none in this menu. Return whether any exist."""
        task, plans = self.search.task, self.table.plans[menu]
        if not len(task.form.constraints) or np.isinf(self.table.costs[menu].min(0)).any():
            return False
        if task.risk.robust:
            misses = np.array(Coverage(task.form, plans, self.clock).misses(np.inf))
        else:
            costs = cost_table(task.form, plans, task.points, self.clock)
            misses = task.points[np.isinf(costs.min(0))]
            misses = self.rng.permutation(misses)[:100]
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
            self.pool.offer(candidate)
