"""Learnable and their plans, learned from the rows of a table: threshold trees, and soft scores."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property, partial
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.geometry.forecast import Forecast, ridge
from jaxalp.learners.base import Features
from jaxalp.learners.thresholds import Grower, Loss, Splitting, grouped, least_cost, squared_error
from jaxalp.parameters import LEARNING, SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.replies import Replies
from jaxalp.pricing.resident import Resident
from jaxalp.problem.risk import Expectation
from jaxalp.search.context import Context
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK

FULL_LEAF = 200
"""Rows from which a leaf's plan is steady, however long the table is."""

MOST_LEAVES = 200
"""The most leaves of a tree whose leaves share plans. Grouping takes the cube of their number."""

Learnable = dict[str, Callable[[], Candidate | None]]
"""By name. A rule is learned when it is called, and is None if that leads nowhere."""


KINDS = "outcomes", "costs", "shared", "scores"
"""Kinds of rule, from least to most prone to overfit. A rule's name holds one of these words."""


class Lesson:
    """Learns rules from the table of its context, each with plans that are fitted to its rows.

    `known` are plans worth a try. If the rows are a sample, and so the rule will be judged on
    others, `is_sample` keeps its leaves from becoming too small.
    """

    def __init__(self, context: Context, known: Floats, is_sample: bool) -> None:
        self._context, self._task, self.known = context, (task := context.task), known
        assert task.rows is not None
        self._counts = np.bincount(task.rows.scenarios)
        self._sample_size = len(task.rows.scenarios) if is_sample else 0
        self._grower = Grower(task, context.clock)

    def trees(self, sizes: Sequence[int]) -> Learnable:
        """Grown on the outcomes, which is steadier on few rows; and on the decision's cost."""
        steady = cache(lambda: self._grown(self._outcomes, squared_error, is_steady=True))
        sharp = cache(lambda: self._grown(self._library_costs(), least_cost))

        def tree(grown: Callable[[], list[Partition]], size: int) -> Candidate | None:
            return self._fitted(grown()[: size - 1][-1]) if grown() else None

        rules: Learnable = {f"tree of {n} on outcomes": partial(tree, steady, n) for n in sizes}
        rules["shared leaves"] = self._shared_leaves
        return rules | {f"tree of {n} on costs": partial(tree, sharp, n) for n in sizes}

    def scores(self, penalties: Sequence[float], without: Collection[str]) -> Learnable:
        """A regression of the plans' costs, and what Optax makes of it under each penalty."""
        if self._task.thresholds or "regression" in without:
            return {}
        trained = cache(lambda: self._trained(penalties))

        def soft(number: int) -> Candidate | None:
            return self._fitted(trained()[number]) if trained() else None

        names = [] if "training" in without else [f"soft scores {one:g}" for one in penalties]
        rules: Learnable = {"scores": lambda: self._regression}
        return rules | {name: partial(soft, number) for number, name in enumerate(names)}

    def one_plan(self) -> Candidate | None:
        return self._fitted(Partition.whole(self._task.form.dimension))

    def _fitted(self, partition: Partition, shared: Ints | None = None) -> Candidate | None:
        """The partition with its best plans, or None. Equal `shared` numbers share a plan."""
        if (found := settle(self._context, partition, shared, effort=QUICK)).value == np.inf:
            return None
        self.known = np.vstack([self.known, found.plans])
        return found

    def _grown(
        self, targets: Floats, loss: Loss, is_steady: bool = False, leaves: int = 0
    ) -> list[Partition]:
        """Trees with two leaves, three, and so on up to K or `leaves`."""
        K, count = self._context.K, self._sample_size
        fewest = max(int(np.sqrt(count) / 2), 1)
        if is_steady:
            fewest = max(int(min(LEARNING.leaf_share * count / K, FULL_LEAF)), fewest)
        trees = self._grower.trees(self._summable(targets), Splitting(loss, fewest, not is_steady))
        return list(islice(trees, (leaves or K) - 1)) if targets.size else []

    def _shared_leaves(self) -> Candidate | None:
        """More leaves than plans. Those with like outcomes share one."""
        K, leaves = self._context.K, LEARNING.leaves_per_plan * self._context.K
        grown = leaves <= MOST_LEAVES and self._grown(self._outcomes, squared_error, leaves=leaves)
        if not grown:
            return None
        routed, table = grown[-1].route(self._task.points), self._summable(self._outcomes)
        totals = np.array([table[routed == k, :-1].sum(0) for k in range(len(grown[-1]))])
        return self._fitted(grown[-1], grouped(totals[:, :-1], totals[:, -1], K))

    @cached_property
    def _regression(self) -> Candidate | None:
        if not len(self._library) or not len(self._features.columns):
            return None
        first = self._fitted(self._features.restored(self._regressed(self._menu())[0]))
        # Plans that suit predictions ignore the spread around them, so regress on the fitted ones.
        return first and self._fitted(self._features.restored(self._regressed(first.plans)[0]))

    def _trained(self, penalties: Sequence[float]) -> list[Partition]:
        context, features, regression = self._context, self._features, self._regression
        if regression is None or len(regression.plans) == 1:
            return []
        from jaxalp.learners.anchored import anchored  # loads JAX

        start, regrets = self._regressed(regression.plans)
        data = features.values, regrets * self._task.weights[:, None]
        found = anchored(start, *data, penalties, context.K, context.clock)
        return [features.restored(partition) for partition in found]

    @cached_property
    def _features(self) -> Features:
        return Features.of(self._task.points * self._task.problem.seen)

    def _library_costs(self) -> Floats:
        return (
            self._table(self._library, self._task.points)
            if len(self._library)
            else np.zeros((1, 0))
        )

    def _summable(self, targets: Floats) -> Floats:
        weights = self._task.weights
        return np.column_stack([targets * weights[:, None], weights, self._counts])

    @cached_property
    def _predicted(self) -> Floats:
        """Some rows, with predictions in place of what is not seen."""
        task, count = self._task, LEARNING.predictions // self._context.pricer.relative_cost
        rows = self._context.rng.choice(len(task.points), count, p=task.weights)
        return Forecast.of(task.points, task.weights, task.problem.seen)(task.points[rows])

    @cached_property
    def _library(self) -> Floats:
        """The plans met so far and, for as long as a turn lasts, the best for some predictions."""
        context, replies = self._context, Replies(self._context.form, self._context.clock)
        plans, limit = list(self.known), context.work + SCHEDULE.turn
        count = LEARNING.library * context.K // context.pricer.relative_cost
        for point in context.rng.permutation(np.unique(self._predicted, axis=0))[:count]:
            if context.work < limit and (plan := replies.best(point, QUICK).x) is not None:
                plans.append(plan)
        plans = [np.where(context.form.recourse, 0.0, plan) for plan in plans]
        return np.unique(np.reshape(plans, (-1, context.form.size)), axis=0)

    def _menu(self) -> Floats:
        """The library's K plans that suit the predictions best: greedily, then by swaps."""
        costs, K = self._table(self._library, self._predicted), self._context.K
        menu: list[int] = []
        for _ in range(3 * K):
            others = costs[:, (menu := menu[len(menu) >= K :])].min(1, initial=costs.max())
            menu.append(int(np.minimum(costs, others[:, None]).sum(0).argmin()))
        return self._library[np.unique(menu)]

    def _regressed(self, plans: Floats) -> tuple[Partition, Floats]:
        """Scores that predict the plans' costs, and the regrets, both scaled for training."""
        costs, weights = self._table(plans, self._task.points), self._task.weights
        features, regrets = self._features, costs - costs.min(1, keepdims=True)
        theta = ridge(features.values, costs - costs.mean(1, keepdims=True), weights)
        scores = np.sort(features.values @ theta[:, :-1].T + theta[:, -1])
        lead = weights @ np.ptp(scores[:, :2], axis=1)  # of the best score over the next
        scale = weights @ regrets.mean(1)
        return Partition.best_response(2 * theta / (lead or 1.0)), regrets / (scale or 1.0)

    def _table(self, plans: Floats, points: Floats) -> Floats:
        """Rows × plans: finite costs. Differences that the risk does not count are made small."""
        costs = capped(self._context.pricer.table(plans, Resident(points)).T)
        if isinstance(risk := self._task.risk, Expectation):
            return costs
        least = costs.min(1)
        floor = least[risk.distribution(least, np.full(len(least), 1 / len(least))) > 0].min()
        return np.maximum(costs, floor) + 0.01 * costs

    @cached_property
    def _outcomes(self) -> Floats:
        """The values that bear on the cost, each times about what a unit of it is worth."""
        form, points = self._task.form, self._task.points
        single = self._context.static or self.one_plan()
        plan = np.clip(0.0, form.lb, form.ub) if single is None else single.plans[0]
        worth = self._context.pricer.relevance(plan, points[:: len(points) // FULL_LEAF + 1])
        return (outcomes := points * worth)[:, outcomes.any(0)]


def capped(costs: Floats) -> Floats:
    """The costs, with infeasibility twice as bad as the worst of them."""
    finite = costs[np.isfinite(costs)]
    return np.minimum(costs, finite.max() + (np.ptp(finite) or 1.0) if len(finite) else 0.0)
