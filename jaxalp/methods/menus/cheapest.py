"""Where only the objective is uncertain: search for the menu, and always take its cheapest plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.methods.menus.pool import Menu, Pool
from jaxalp.methods.search import EXACT, QUICK, Candidate, Search
from jaxalp.partition import Cell, Partition
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.regions.duty import Duty
from jaxalp.regions.polytope import pruned
from jaxalp.regions.program import best_plan
from jaxalp.regions.replies import Replies
from jaxalp.regions.thresholds import Separable

MOST_COLUMNS = 400
"""Rounds of column generation. If they run out, the bound is still valid, but not exact."""

GENERATION_WORK = 10_000
"""The same limit for problems whose replies are dear."""

SEARCH_WORK = 1_800
"""Work for the local search, restarts included, on a tiny problem ..."""

SEARCH_REPLIES = 600
"""... and how many replies' worth more a larger one gets, up to `MOST_WORK`."""

MOST_WORK = 4_000

PATIENCE = 60
"""Restarts in a row that find nothing better, after which the search ends."""

SWAP_TRIALS = 6
"""Pool plans tried in a slot, in the order of their value on the banked scenarios."""


class CheapestPlanSearch:
    """Column generation for the bound and a pool; then a local search over menus from the pool."""

    def __init__(self, search: Search) -> None:
        assert search.best is not None, "the search starts from a plan"
        self.search, self.rng = search, search.rng
        self.pool, self.replies = (
            Pool(search.form, search.clock),
            Replies(search.form, search.clock),
        )
        self.separable = Separable.of(search.form)
        self.start = [self.pool.add(plan) for plan in search.best.plans]
        self._integer_work = 0.0

    @property
    def work(self) -> float:
        return self.pool.work + self.replies.work + self._integer_work

    def generate(self) -> Menu:
        """Add the best reply to the worst scenario until none helps. Raises `search.bound`."""
        search, pool = self.search, self.pool
        menu = pool.menu(self.start)
        for _ in range(MOST_COLUMNS):
            reply = self.replies.best(menu.scenario, EXACT)
            search.bound = max(search.bound, reply.bound)
            if reply.plan is None or not search.improves(reply.value, menu.value):
                break
            menu = pool.menu([*menu.members, pool.add(reply.plan)])
            if self.work > GENERATION_WORK or not search.improves(search.bound, menu.value):
                break
        search.bound_is_final = True
        return menu

    def run(self, restarts: bool = True) -> None:
        search, stale = self.search, 0
        best = self._reduced(self.generate())
        self._offer(best)
        per_reply = self.replies.work / len(self.pool)
        limit = self.work + min(SEARCH_WORK + SEARCH_REPLIES * per_reply, MOST_WORK)
        current = min(best, self._filled(self.start), key=lambda menu: menu.value)
        while not search.meets_bound and self.work < limit and stale < PATIENCE:
            stale += 1
            with search.step():
                current = self._descended(current, limit)
            if search.improves(current.value, best.value):
                best, stale = current, 0
                self._offer(best)
            if not restarts:
                break
            with search.step():
                current = self._shaken(best if self.rng.random() < 0.7 else current)

    def _reduced(self, menu: Menu) -> Menu:
        """Drop the least useful plan until K remain."""
        while len(menu.members) > self.search.K:
            order = np.argsort(menu.weights, kind="stable")
            if idle := int((menu.weights <= tolerances.SOLVER).sum()):
                drop = order[: min(idle, len(order) - self.search.K)]
                menu = self.pool.menu(np.delete(menu.members, drop).tolist())
            else:
                trials = (self.pool.menu(_without(menu, slot)) for slot in order[:4])
                menu = min(trials, key=lambda trial: trial.value)
        return menu

    def _filled(self, members: list[int]) -> Menu:
        """Add a good reply to the worst scenario until there are K plans."""
        menu = self.pool.menu(members)
        for _ in range(self.search.K - len(menu.members)):
            reply = self.replies.best(menu.scenario, QUICK).plan
            if reply is not None:
                menu = self.pool.menu([*menu.members, self.pool.add(reply)])
        return menu

    def _shaken(self, menu: Menu) -> Menu:
        """Replace a few plans: one at random from the pool, the rest by replies."""
        count = int(self.rng.integers(1, min(len(menu.members), 3) + 1))
        kept = self.rng.permutation(menu.members)[count:].tolist()
        return self._filled([*kept, int(self.rng.integers(len(self.pool)))])

    def _descended(self, menu: Menu, limit: float) -> Menu:
        """Replace one plan at a time until no slot can be improved."""
        failures, slot = 0, int(self.rng.integers(len(menu.members)))
        while failures < len(menu.members) and self.work < limit:
            slot = (slot + 1) % len(menu.members)
            found = self._replaced(menu, slot)
            better = self.search.improves(found.value, menu.value)
            menu, failures = (
                (self._filled(list(found.members)), 0) if better else (menu, failures + 1)
            )
        return menu

    def _replaced(self, menu: Menu, slot: int) -> Menu:
        pool, rest = self.pool, _without(menu, slot)
        for plan in self._proposals(menu, slot):
            pool.add(plan)
        best, tried = menu, [*menu.members]
        for _ in range(SWAP_TRIALS):
            # No menu does better than it does on the bank, so most plans need no LP.
            goal = best.value - self.search.task.tolerance(best.value)
            covered = pool.costs[rest].min(0, initial=np.inf)
            exposed = covered >= goal
            floor = np.minimum(pool.costs[:, exposed], covered[exposed]).max(1, initial=-np.inf)
            floor[tried] = np.inf
            if floor.min() >= goal:
                break
            tried.append(int(floor.argmin()))
            best = min(best, pool.menu([*rest, tried[-1]]), key=lambda trial: trial.value)
        return best

    def _proposals(self, menu: Menu, slot: int) -> list[Floats]:
        """The best plan for a slot, with the weights of the mixture held near their values."""
        even = 1 / len(menu.members)
        weight = min(max(menu.weights[slot], even / 2) * self.rng.uniform(0.7, 1.4), 0.9)
        mixture = np.delete(menu.weights, slot) + tolerances.SOLVER
        scores = np.delete(self.pool.scores(menu.members), slot, axis=0)
        others = ((1 - weight) * mixture / mixture.sum() @ scores)[:-1]
        if self.separable is None:
            plan = self._robust_reply(weight, others)
        else:
            prices = menu.prices * self.rng.uniform(0.7, 1.3)
            costs = self.separable.priced(prices, weight, others)[0] / weight
            plan = self.replies.cheapest(costs, QUICK)
        return [] if plan is None else [plan]

    def _robust_reply(self, weight: float, others: Floats) -> Floats | None:
        """Minimise the worst case of weight · f(y, ξ) + others · ξ."""
        form, rows = self.search.form, self.search.form.objective
        d = form.dimension
        mixed = BiAffine.from_terms(
            rows.shape,
            np.zeros(len(rows.coef) + d),
            np.r_[rows.decision, np.full(d, ONE)],
            np.r_[rows.uncertain, np.arange(d)],
            np.r_[rows.coef, others / weight],
        )
        job = Duty((Cell.whole(d),)), QUICK
        outcome = best_plan(replace(form, rows=mixed), job, self.search.clock)
        self._integer_work += outcome.work
        return outcome.plan

    def _offer(self, menu: Menu) -> None:
        search = self.search
        if search.improves(menu.value, search.value):
            partition = Partition.best_response(self.pool.scores(menu.members))
            partition, kept = pruned(partition, search.form.uncertainty, search.clock)
            plans = self.pool.plans(menu.members)
            search.offer(Candidate(partition, kept, plans, menu.value), "menu search")


def _without(menu: Menu, slot: int) -> list[int]:
    return [member for k, member in enumerate(menu.members) if k != slot]
