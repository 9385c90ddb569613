"""Local search over the menus of a `Game`: replace one plan at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.menus.blends import Blends
from jaxalp.menus.game import Game, Menu
from jaxalp.parameters import MENUS
from jaxalp.partition import Cell
from jaxalp.plans.program import best_plan
from jaxalp.plans.replies import Replies
from jaxalp.plans.subproblem import Subproblem
from jaxalp.plans.thresholds import Separable
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import QUICK
from jaxalp.solvers.work import VALUES_PER_UNIT


class Swaps:
    """Proposes plans for the slots of a menu of K, and tries those that its game has met."""

    def __init__(
        self,
        form: Form,
        K: int,
        rng: np.random.Generator,
        clock: Clock,
        improves: Callable[[float, float], bool],
    ) -> None:
        self.form, self.K, self.rng, self.clock, self.improves = form, K, rng, clock, improves
        self.game, self.replies = Game(form, clock), Replies(form, clock)
        self.separable = Separable.of(form)

    def members(self, plans: Floats) -> list[int]:
        """The numbers of these plans in the game."""
        return [self.game.add(plan) for plan in plans]

    def reduced(self, menu: Menu) -> Menu:
        """Drop the least useful plan until K remain."""
        while len(menu.members) > self.K:
            order = np.argsort(menu.weights, kind="stable")
            # Far from K, the weights are guide enough.
            surplus = max(len(order) - 2 * self.K, 0) // 3
            if idle := max(int((menu.weights <= tolerances.SOLVER).sum()), surplus):
                drop = order[: min(idle, len(order) - self.K)]
                menu = self.game.menu(np.delete(menu.members, drop).tolist())
            else:
                trials = (self.game.menu(_without(menu, slot)) for slot in order[:4])
                menu = min(trials, key=lambda trial: trial.value)
        return menu

    def filled(self, members: list[int]) -> Menu:
        """Add a good reply to the worst scenario until there are K plans."""
        menu = self.game.menu(members)
        for _ in range(self.K - len(menu.members)):
            reply = self.replies.best(menu.scenario, QUICK).x
            if reply is not None:
                menu = self.game.menu([*menu.members, self.game.add(reply)])
        return menu

    def shaken(self, menu: Menu) -> Menu:
        """Replace a few plans: one at random from the game, the rest by replies."""
        count = int(self.rng.integers(1, min(len(menu.members), 3) + 1))
        kept = self.rng.permutation(menu.members)[count:].tolist()
        return self.filled([*kept, int(self.rng.integers(len(self.game)))])

    def descended(self, menu: Menu, goal: float = -np.inf) -> Menu:
        """Replace one plan at a time until no slot can be improved, or the value is `goal`."""
        failures, slot = 0, int(self.rng.integers(len(menu.members)))
        blends = self._blends(menu)
        while failures < len(menu.members) and menu.value > goal:
            slot = (slot + 1) % len(menu.members)
            found, failures = self._blended(menu, slot, blends), failures + 1
            if not self.improves(found.value, menu.value):
                found = self._replaced(menu, slot)
            if self.improves(found.value, menu.value):
                menu, failures = self.filled(list(found.members)), 0
        return menu

    def enriched(self, menu: Menu) -> Menu:
        """Add blends of a menu's plans, even beyond K, while one lowers its worst case."""
        game, own = self.game, menu.members
        if (blends := self._blends(menu)) is None:
            return menu
        for _ in range(2 * MENUS.blends):
            costs = blends.costs(menu.scenario)
            if not self.improves(costs.min(), menu.value):
                break
            menu = game.menu([*menu.members, game.add(blends.plan(int(costs.argmin())))])
        used = np.array(menu.members)[menu.weights > tolerances.SOLVER]
        return game.menu([*own, *used.tolist()])

    def _blends(self, menu: Menu) -> Blends | None:
        if self.replies.hardest is None:  # no reply has needed an integer search
            return None
        plans = self.game.plans(menu.members)
        return Blends.of(self.form, plans, menu.weights, self.replies.hardest, self.rng, self.clock)

    def _blended(self, menu: Menu, slot: int, blends: Blends | None) -> Menu:
        """The best blend for a slot. It must be cheap wherever an earlier trial was dear."""
        game, rest = self.game, _without(menu, slot)
        if blends is None or not rest:
            return menu
        floor = blends.costs(game.menu(rest).scenario)
        for _ in range(MENUS.blends):
            if not self.improves(floor.min(), menu.value):
                break
            trial = game.menu([*rest, game.add(blends.plan(int(floor.argmin())))])
            floor = np.maximum(floor, blends.costs(trial.scenario))
            menu = min(menu, trial, key=lambda one: one.value)
        return menu

    def _replaced(self, menu: Menu, slot: int) -> Menu:
        game, rest = self.game, _without(menu, slot)
        for plan in self._proposals(menu, slot):
            game.add(plan)
        best, tried = menu, [*menu.members]
        for _ in range(MENUS.trials):
            # No menu does better than it does on the bank, so most plans need no LP.
            goal = best.value - tolerances.OPTIMALITY * abs(best.value)
            self.clock.spend(0.1 + game.costs.size / VALUES_PER_UNIT / 4)
            covered = game.costs[rest].min(0, initial=np.inf)
            exposed = covered >= goal
            floor = np.minimum(game.costs[:, exposed], covered[exposed]).max(1, initial=-np.inf)
            floor[tried] = np.inf
            if floor.min() >= goal:
                break
            tried.append(int(floor.argmin()))
            best = min(best, game.menu([*rest, tried[-1]]), key=lambda trial: trial.value)
        return best

    def _proposals(self, menu: Menu, slot: int) -> list[Floats]:
        """The best plan for a slot, with the weights of the mixture held near their values."""
        even = 1 / len(menu.members)
        weight = min(max(menu.weights[slot], even / 2) * self.rng.uniform(0.7, 1.4), 0.9)
        mixture = np.delete(menu.weights, slot) + tolerances.SOLVER
        scores = np.delete(self.game.scores(menu.members), slot, axis=0)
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
        form, rows = self.form, self.form.objective
        d = form.dimension
        mixed = BiAffine.from_terms(
            rows.shape,
            np.zeros(len(rows.coef) + d),
            np.r_[rows.decision, np.full(d, ONE)],
            np.r_[rows.uncertain, np.arange(d)],
            np.r_[rows.coef, others / weight],
        )
        job = Subproblem((Cell.whole(d),)), QUICK
        return best_plan(replace(form, rows=mixed), job, self.clock).x


def _without(menu: Menu, slot: int) -> list[int]:
    return [member for k, member in enumerate(menu.members) if k != slot]
