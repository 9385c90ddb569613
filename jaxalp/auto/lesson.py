"""Rules and their plans, learned from some rows of a table: threshold trees, and soft scores."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, sums
from jaxalp.auto.learned import Learned, Planner
from jaxalp.geometry.forecast import Forecast, ridge
from jaxalp.learners.base import Features
from jaxalp.learners.thresholds import Grower, Splitting, grouped, least_cost, squared_error
from jaxalp.partition import Partition
from jaxalp.pricing.pricers import cost_table
from jaxalp.pricing.responses import Responses
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.risk import Expectation
from jaxalp.problem.task import Task
from jaxalp.search.state import Search

MOST_ROWS = 20_000
"""Of a longer table, this many train the rule. The plans are fitted to all of it."""

REPLIES, REPLY_WORK = 12, 600
"""Plans that suit single rows: so many for each that is wanted, or as many as this work buys.
With recourse, whose plans are dear to price, a quarter as many."""

PREDICTED_ROWS = 2_000
"""On which the first menu is chosen; with recourse, an eighth of them."""

LEAF_SHARE, MOST_LEAF_ROWS = 0.3, 200
"""A leaf of the steadiest trees has this share of an even part of the rows, but needs no more."""

LEAVES_PER_PLAN, MOST_LEAVES = 3, 200
"""Of a tree whose leaves share plans. Grouping them takes the cube of their number."""

ONE_PLAN = "one plan"


class Lesson:
    """Learns from the rows of the task's table, but for those `held` back.

    `known` are plans worth a try.
    """

    def __init__(
        self,
        search: Search,
        task: Task,
        grower: Grower,
        held: Bools | None = None,
        known: Sequence[Floats] = (),
    ) -> None:
        assert task.rows is not None
        scenarios, weights = (part if held is None else part[~held] for part in task.rows)
        self.search, self.task, self._grower, self._known = search, task, grower, list(known)
        self.weights = sums(scenarios, weights / weights.sum(), len(task.points))
        self._counts = np.bincount(scenarios, minlength=len(task.points))
        self._rows = np.flatnonzero(self._counts)
        self._planner = Planner(search, task, self._rows, self.weights)

    @cached_property
    def single(self) -> Learned | None:
        return self._planner.fitted(ONE_PLAN, Partition.whole(self.task.form.dimension))

    def schemes(
        self, sizes: Sequence[int], penalties: Sequence[float], without: Collection[str]
    ) -> list[Iterator[Learned]]:
        """Trees of these sizes; and scores under these penalties, where the task allows them."""
        if self.task.thresholds or "scores" in without:
            return [self._trees(sizes)]
        return [self._trees(sizes), self._scores(() if "training" in without else penalties)]

    def _trees(self, sizes: Sequence[int]) -> Iterator[Learned]:
        """Grown on the outcomes, which is steadier on few rows; and then on the decision's cost."""
        task, count = self.task, self._counts.sum() * self.task.is_forecast
        fewest = max(int(np.sqrt(count) / 2), 1)
        steady = max(int(min(LEAF_SHARE * count / self.search.K, MOST_LEAF_ROWS)), fewest)
        outcomes = task.points * self._relevance()
        outcomes, fine = outcomes[:, outcomes.any(0)], Splitting(squared_error, fewest, sets=True)
        yield from self._grown("outcomes", outcomes, Splitting(squared_error, steady, False), sizes)
        yield from self._shared(outcomes, fine)
        if len(self._library):
            costs = self._table(self._library, task.points)
            yield from self._grown("costs", costs, fine._replace(loss=least_cost), sizes)

    def _shared(self, outcomes: Floats, rule: Splitting) -> Iterator[Learned]:
        """More leaves than plans. Those with like outcomes share one."""
        K, table = self.search.K, self._summable(outcomes)
        if not outcomes.size or LEAVES_PER_PLAN * K > MOST_LEAVES:
            return
        if grown := list(islice(self._grower.trees(table, rule), LEAVES_PER_PLAN * K - 1)):
            routed = grown[-1].route(self.task.points)
            totals = np.array([table[routed == k, :-1].sum(0) for k in range(len(grown[-1]))])
            groups = grouped(totals[:, :-1], totals[:, -1], K)
            yield from filter(None, [self._planner.fitted("shared leaves", grown[-1], groups)])

    def _scores(self, penalties: Sequence[float]) -> Iterator[Learned]:
        """A regression of the plans' costs, and what Optax makes of it under each penalty."""
        features = Features.of(self.task.points * self.task.problem.seen)
        if not len(self._library) or not len(features.columns):
            return
        plans = self._menu()
        for _ in range(2):  # plans that suit predictions ignore the spread around them
            start, regrets = self._regressed(features, plans)
            if (regressed := self._planner.fitted("scores", features.restored(start))) is None:
                return
            plans = regressed.plans
        yield from filter(None, [regressed])
        if penalties and len(plans) > 1:
            from jaxalp.learners.anchored import trained  # loads JAX

            start, regrets = self._regressed(features, plans)
            data = features.values, regrets * self.weights[:, None]
            found = trained(start, *data, penalties, self.search.K, self.search.clock)
            for penalty, partition in zip(penalties, found, strict=True):
                name = f"soft scores {penalty:g}"
                yield from filter(None, [self._planner.fitted(name, features.restored(partition))])

    def _grown(
        self, name: str, targets: Floats, rule: Splitting, sizes: Sequence[int]
    ) -> Iterator[Learned]:
        trees = self._grower.trees(self._summable(targets), rule)
        grown = list(islice(trees, max(sizes) - 1)) if targets.size else []
        for size in sizes if grown else ():
            if learned := self._planner.fitted(f"tree of {size} on {name}", grown[: size - 1][-1]):
                self._known += list(learned.plans)
                yield learned

    def _summable(self, targets: Floats) -> Floats:
        return np.column_stack([targets * self.weights[:, None], self.weights, self._counts])

    @cached_property
    def _predicted(self) -> Floats:
        """Some rows, with predictions in place of what is not seen."""
        task, count = self.task, PREDICTED_ROWS // (8 if self.task.has_recourse else 1)
        rows = self.search.rng.choice(len(self.weights), count, p=self.weights)
        return Forecast.of(task.points, self.weights, task.problem.seen)(task.points[rows])

    @cached_property
    def _library(self) -> Floats:
        """The plans met so far, and the best for some predictions."""
        search, K = self.search, self.search.K
        plans, limit = list(self._known), search.work + REPLY_WORK
        count = REPLIES * K // (4 if self.task.has_recourse else 1)
        points = search.rng.permutation(np.unique(self._predicted, axis=0))[:count]
        for batch in np.split(points, range(2 * K, len(points), 2 * K)):
            if search.work < limit:
                plans += self._planner.replies(batch)
        plans = [np.where(search.form.recourse, 0.0, plan) for plan in plans]
        return np.unique(np.reshape(plans, (-1, search.form.size)), axis=0)

    def _menu(self) -> Floats:
        """Of the library, the K plans that suit the predictions best: greedily, then by swaps."""
        costs, K = self._table(self._library, self._predicted), self.search.K
        menu: list[int] = []
        for _ in range(3 * K):
            others = costs[:, (menu := menu[len(menu) >= K :])].min(1, initial=costs.max())
            menu.append(int(np.minimum(costs, others[:, None]).sum(0).argmin()))
        return self._library[np.unique(menu)]

    def _regressed(self, features: Features, plans: Floats) -> tuple[Partition, Floats]:
        """Scores that predict the plans' costs, and the regrets, both scaled for training."""
        costs = self._table(plans, self.task.points)
        regrets = costs - costs.min(1, keepdims=True)
        theta = ridge(features.values, costs - costs.mean(1, keepdims=True), self.weights)
        scores = np.sort(features.values @ theta[:, :-1].T + theta[:, -1])
        lead = self.weights @ np.ptp(scores[:, :2], axis=1)  # of the best score over the next
        scale = self.weights @ regrets.mean(1)
        return Partition.best_response(2 * theta / (lead or 1.0)), regrets / (scale or 1.0)

    def _table(self, plans: Floats, points: Floats) -> Floats:
        """Rows × plans: finite costs, in which what the risk does not count makes little odds."""
        costs = capped(cost_table(self.task.form, plans, points, self.search.clock).T)
        if isinstance(risk := self.task.risk, Expectation):
            return costs
        least = costs.min(1)
        floor = least[risk.distribution(least, np.full(len(least), 1 / len(least))) > 0].min()
        return np.maximum(costs, floor) + 0.01 * costs

    def _relevance(self) -> Floats:
        """About what a unit of each uncertain value is worth."""
        form, rows = self.task.form, self.task.form.rows
        if self.task.has_recourse and self.single is not None:
            responses, plan = Responses(form, self.search.clock), self.single.plans[0]
            found = responses.to(plan, self.task.points[self._rows[:: len(self._rows) // 200 + 1]])
            slopes = responses.second.rows.at_plan(np.where(form.recourse, 0.0, plan))[0]
            if (worth := abs(found.multipliers @ slopes).mean(0)).max() > tolerances.SOLVER:
                return worth
        terms: Ints = np.flatnonzero(rows.uncertain != ONE)
        return np.sqrt(sums(rows.uncertain[terms], rows.coef[terms] ** 2, form.dimension))


def capped(costs: Floats) -> Floats:
    """The costs, with infeasibility twice as bad as the worst of them."""
    finite = costs[np.isfinite(costs)]
    return np.minimum(costs, finite.max() + (np.ptp(finite) or 1.0) if len(finite) else 0.0)
