"""The swaps of k-medians: choose K plans of a `Table`, so that its rows cost least."""

from __future__ import annotations

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.menus.table import Table
from jaxalp.parameters import MENUS
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import QUICK
from jaxalp.solvers.work import VALUES_PER_UNIT

TIE_BREAK = 1e-3
"""Weight of the mean beside a risk that looks at few scenarios, so that plateaus have a slope."""


class Medians:
    """A menu lists numbers of the table's plans.

    The table begins with the task's rows. Any later scenarios need a plan, but cost nothing.
    The first `held` slots of a menu stay as they are.
    """

    def __init__(self, table: Table, task: Task, K: int, clock: Clock, held: int = 0) -> None:
        self._held = held
        self._table, self._task, self._K, self._clock = table, task, K, clock
        self._weights, self._count = task.weights, len(task.weights)

    def risk(self, menu: list[int]) -> float:
        return self._task.risk.value(self._table.costs[menu, : self._count].min(0), self._weights)

    def merit(self, menu: list[int]) -> float:
        """The risk with its ties broken; inf if some scenario has no plan."""
        unserved, merit = self._rank(self._table.costs[menu].min(0), np.inf)
        return np.inf if unserved else merit

    def swapped(self, menu: list[int]) -> list[int]:
        """Fill the empty slots, then put the best plan in each slot until none changes."""
        (costs, ceiling), K = self._capped(), self._K
        held = self._held
        menu, settled, slot = list(menu), 0, max(len(menu) % K, held)
        while settled < K - held:
            self._clock.check()
            rest = costs[menu[:slot] + menu[slot + 1 :]].min(0, initial=costs.max())
            trials = np.minimum(costs, rest)
            self._clock.spend(0.2 + costs.size / VALUES_PER_UNIT / 2)
            now = trials[menu[slot]] if slot < len(menu) else rest
            unserved, merit = self._rank(now, ceiling) if slot < len(menu) else (np.inf, np.inf)
            order = np.argsort(self._estimates(trials, now, ceiling), kind="stable")
            rank, plan = min((self._rank(trials[k], ceiling), k) for k in order[: MENUS.trials])
            settled += 1
            if rank < (unserved, merit - self._task.tolerance(merit)):
                menu[slot : slot + 1], settled = [int(plan)], 1
            slot = max((slot + 1) % K, held)
        return menu

    def shaken(self, menu: list[int], rng: np.random.Generator) -> list[int]:
        """Without one or two of its plans, and with a random one."""
        kept = rng.permutation(menu[self._held :])[rng.integers(1, 3) :].tolist()
        return [*menu[: self._held], *kept, int(rng.integers(len(self._table.plans)))]

    def searched(self, menu: list[int], rng: np.random.Generator, work: float) -> list[int]:
        """Shake the menu and swap again, which is cheap beside a solve, for at most this work."""
        limit, menu = self._clock.work + work, self.swapped(menu)
        for _ in range(MENUS.trials * self._K):
            if self._clock.work < limit:
                menu = min(self.swapped(self.shaken(menu, rng)), menu, key=self.merit)
        return menu

    def _capped(self) -> tuple[Floats, float]:
        """The costs, and a ceiling for infeasibility that outweighs any gain from it."""
        costs = self._table.costs
        finite = costs[np.isfinite(costs)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
        ceiling = high + (high - low + 1) / self._weights.min()
        self._clock.spend(costs.size / VALUES_PER_UNIT)
        return np.minimum(costs, ceiling), ceiling

    def _rank(self, costs: Floats, ceiling: float) -> tuple[float, float]:
        """The scenarios that have no plan and then, if there are none, the merit."""
        if unserved := int((costs >= ceiling).sum()):
            return unserved, 0.0
        own = costs[: self._count]
        value = self._task.risk.value(own, self._weights)
        return 0, value + TIE_BREAK * (float(own @ self._weights) - value)

    def _estimates(self, trials: Floats, now: Floats, ceiling: float) -> Floats:
        """For each row of costs, a quick number that orders them much as `_rank` does."""
        own, unguarded = trials[:, : self._count], (trials[:, self._count :] >= ceiling).sum(1)
        estimates = own @ self._weights + unguarded * abs(ceiling)
        q = self._task.risk.distribution(now[: self._count], self._weights)
        if q.all():
            return estimates
        threshold = now[: self._count][q > 0].min()
        threshold -= self._task.tolerance(threshold, QUICK.gap)
        return np.maximum(own - threshold, 0) @ self._weights + TIE_BREAK**2 * estimates
