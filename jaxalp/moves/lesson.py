"""Rules and their plans, learned from the signals in a table: clusters, trees and scores."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.geometry.forecast import ridge
from jaxalp.learners.classifiers import cheapest, logistic
from jaxalp.learners.features import Features
from jaxalp.learners.menu_rules import as_counted
from jaxalp.learners.regrets import capped
from jaxalp.learners.thresholds import Grower, Loss, Splitting, grouped, least_cost, squared_error
from jaxalp.moves.training_rows import Outcomes
from jaxalp.parameters import LEARNING, SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.replies import Replies
from jaxalp.pricing.resident import Resident
from jaxalp.search.context import Context
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK, Effort

FULL_LEAF = 200
"""Rows from which a leaf's plan is steady, however long the table is."""

PRIOR_ROWS = 5
"""The penalty on a classifier's slopes weighs as much as so many rows."""

MOST_LEAVES = 200
"""The most leaves of a tree whose leaves share plans. Grouping takes the cube of their number."""

FAMILIES = {
    "one": "one plan",
    "outcomes": "tree of {} on outcomes",
    "costs": "tree of {} on costs",
    "shared": "shared leaves",
    "forecast": "nearest forecast",
    "clusters": "classified clusters",
    "scores": "scores",
}
"""Of rules, from least to most prone to overfit; and their names in a policy's history."""


class Kind(NamedTuple):
    family: str
    setting: float = 0  # a tree's leaves, or the penalty under which Optax has trained the scores

    def __str__(self) -> str:
        if self.is_soft:
            return f"soft scores {self.setting:g}"
        if self == CLASSIFIED:
            return "classified costs"
        return FAMILIES[self.family].format(self.setting)

    @property
    def is_soft(self) -> bool:
        return self.family == "scores" and self.setting > 0


REGRESSED, CLASSIFIED = Kind("scores"), Kind("scores", -1)
"""The two kinds of scores that need no Optax. They compete with the soft ones as one family."""


Learnable = dict[Kind, Callable[[], Candidate | None]]
"""A rule is learned when it is called, and is None if that leads nowhere."""


class Lesson:
    """Learns rules from the table of its context, each with plans that are fitted to its rows.

    `known` are plans worth a try.
    """

    def __init__(self, context: Context, known: Floats, effort: Effort) -> None:
        self._effort = effort
        self._context, self._task, self.known = context, (task := context.task), known
        assert task.rows is not None
        self._counts = np.bincount(task.rows.scenarios)
        self._sample_size = len(task.rows.scenarios)
        self._grower = Grower(task, context.clock)

    def clusters(self, without: Collection[str]) -> Learnable:
        """Of the outcomes' forecasts; and of the outcomes, with a classifier that predicts them."""
        if self._task.thresholds or "regression" in without or not len(self._features.columns):
            return {}

        def classified() -> Candidate | None:
            labels, penalty = self._outcomes.labels(), PRIOR_ROWS / self._sample_size
            data = self._features.values, labels, labels.max() + 1, self._task.weights
            scores = logistic(*data, penalty, self._context.clock)
            return self._fitted(self._features.restored(Partition.best_response(scores)))

        def forecast() -> Candidate | None:
            return self._fitted(self._outcomes.nearest_centres())

        return {Kind("forecast"): forecast, Kind("clusters"): classified}

    def trees(self) -> Learnable:
        """Grown on the outcomes, which is steadier on few rows; and on the decision's cost.

        They have K leaves, half as many, and so on.
        """
        steady = cache(lambda: self._grown(self._outcomes.values, squared_error, is_steady=True))
        sharp = cache(lambda: self._grown(self._library_costs(), least_cost))

        def tree(grown: Callable[[], list[Partition]], size: int) -> Candidate | None:
            return self._fitted(grown()[: size - 1][-1]) if grown() else None

        sizes = [self._context.K]
        while sizes[-1] > 2:
            sizes.append(-(-sizes[-1] // 2))
        rules: Learnable = {Kind("outcomes", n): partial(tree, steady, n) for n in sizes}
        rules[Kind("shared")] = self._shared_leaves
        return rules | {Kind("costs", n): partial(tree, sharp, n) for n in sizes}

    def scores(self, without: Collection[str]) -> Learnable:
        """A regression of the plans' costs, and what Optax makes of it under each penalty."""
        if self._task.thresholds or "regression" in without:
            return {}
        trained = cache(lambda: self._trained(LEARNING.penalties))

        def soft(number: int) -> Candidate | None:
            return self._fitted(trained()[number]) if trained() else None

        rules: Learnable = {REGRESSED: lambda: self._regression, CLASSIFIED: self._classified}
        penalties = () if "training" in without else LEARNING.penalties
        return rules | {Kind("scores", one): partial(soft, k) for k, one in enumerate(penalties)}

    def one_plan(self) -> Candidate | None:
        return self._fitted(Partition.whole(self._task.form.dimension))

    def _fitted(self, partition: Partition, shared: Ints | None = None) -> Candidate | None:
        """The partition with its best plans, or None. Equal `shared` numbers share a plan."""
        if (found := settle(self._context, partition, shared, effort=self._effort)).value == np.inf:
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
        if leaves > MOST_LEAVES:
            return None
        if not (grown := self._grown(self._outcomes.values, squared_error, leaves=leaves)):
            return None
        routed, table = grown[-1].route(self._task.points), self._summable(self._outcomes.values)
        totals = np.array([table[routed == k, :-1].sum(0) for k in range(len(grown[-1]))])
        return self._fitted(grown[-1], grouped(totals[:, :-1], totals[:, -1], K))

    @cached_property
    def _regression(self) -> Candidate | None:
        if not len(self._library) or not len(self._features.columns):
            return None
        plans = self._menu()
        # Plans that suit predictions ignore the spread around them, so regress on fitted ones.
        # Where pricing is dear, the library has few others.
        for _ in range(2 if self._context.pricer.relative_cost == 1 else 1):
            found = self._fitted(self._features.restored(self._regressed(plans)[0]))
            if found is None:
                break
            plans = found.plans
        return found

    def _classified(self) -> Candidate | None:
        """The regression's plans, picked by a classifier. A few huge costs mislead that less."""
        if (regression := self._regression) is None or len(regression.plans) == 1:
            return None
        task, costs = self._task, self._table(regression.plans, self._task.points)
        data = self._features.values, costs, task.weights, PRIOR_ROWS / self._sample_size
        scores = cheapest(*data, self._context.clock)
        partition = self._features.restored(Partition.best_response(scores))
        chosen = partition.route(task.points)
        own = self._context.pricer.chosen(regression.plans, task.points, chosen)
        value = task.risk.value(own, task.weights)
        if self._effort.only_guides and value < np.inf:
            return Candidate(partition, np.arange(len(partition)), regression.plans, value)
        return self._fitted(partition)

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
        if not len(self._library):
            return np.zeros((1, 0))
        return self._table(self._library, self._task.points)

    def _summable(self, targets: Floats) -> Floats:
        weights = self._task.weights
        return np.column_stack([targets * weights[:, None], weights, self._counts])

    @cached_property
    def _predicted(self) -> Floats:
        """Some rows, with predictions in place of what is not seen."""
        task, count = self._task, LEARNING.predictions // self._context.pricer.relative_cost
        rows = self._context.rng.choice(len(task.points), count, p=task.weights)
        return self._outcomes.forecast(task.points[rows])

    @cached_property
    def _library(self) -> Floats:
        """The plans met so far and, for as long as a turn lasts, the best for some predictions."""
        context, replies = self._context, Replies(self._context.form, self._context.clock)
        plans, limit = list(self.known[-4 * context.K :]), context.work + SCHEDULE.turn
        # Each plan is priced many times over, so dear pricing shrinks the library faster still.
        count = LEARNING.library * context.K // context.pricer.relative_cost**2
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
        costs = self._context.pricer.table(plans, Resident(points)).T
        return as_counted(self._task.risk, capped(costs))

    @cached_property
    def _outcomes(self) -> Outcomes:
        return Outcomes(self._context)
