"""Rules and their plans, learned from some rows of a table: threshold trees, and soft scores."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, sums
from jaxalp.learners.base import Features
from jaxalp.learners.thresholds import Grower, Splitting, least_cost, squared_error
from jaxalp.methods.search.settle import settle, stack_height
from jaxalp.methods.search.state import Search
from jaxalp.partition import Cell, Partition
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.risk import Expectation
from jaxalp.problem.task import Task
from jaxalp.recourse.responses import Responses
from jaxalp.regions.candidate import Candidate
from jaxalp.regions.subproblem import Subproblem, TableRisk
from jaxalp.scenarios.forecast import Forecast, ridge
from jaxalp.scenarios.pricing import chosen_costs, cost_table
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import QUICK, Effort

MOST_ROWS = 20_000
"""Of a longer table, this many train the rule. The plans are fitted to all of it."""

REPLIES, REPLY_WORK = 12, 600
"""Plans that suit single rows: so many for each that is wanted, or as many as this work buys.
With recourse, whose plans are dear to price, a quarter as many."""

PREDICTED_ROWS = 2_000
"""On which the first menu is chosen; with recourse, an eighth of them."""

LEAF_SHARE, MOST_LEAF_ROWS = 0.3, 200
"""A leaf of the steadiest trees has this share of an even part of the rows, but needs no more."""

LEAVES_PER_PLAN = 3

ONE_PLAN = "one plan"


class Learned(NamedTuple):
    name: str
    partition: Partition
    assignment: Ints
    plans: Floats

    def costs(self, task: Task, clock: Clock, rows: Ints) -> Floats:
        """Of these rows of the task's table."""
        chosen = np.full(len(task.points), -1)
        chosen[rows] = self.assignment[self.partition.route(task.points[rows])]
        return chosen_costs(task, self.plans, chosen, clock)[rows]

    def value(self, task: Task, clock: Clock) -> float:
        return task.risk.value(self.costs(task, clock, np.arange(len(task.points))), task.weights)

    def settled(self, search: Search, effort: Effort | None = None) -> Candidate:
        """With the plans fitted to the whole table, and to Ξ."""
        return settle(search, self.partition, self.assignment, self.plans, effort)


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
        self._fits: dict[bytes, Floats | None] = {}
        # Plans must suit all of Ξ, on which no signal has any bearing.
        is_robust = task.is_forecast and task.risk.robust and len(task.problem.strict) > 0
        self._cells = (Cell.whole(task.form.dimension),) * is_robust

    @cached_property
    def single(self) -> Learned | None:
        return self._fitted(ONE_PLAN, Partition.whole(self.task.form.dimension))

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
        """More leaves than plans. Those with like outcomes share one, by Ward's method."""
        K, table = self.search.K, self._summable(outcomes)
        for partition in list(islice(self._grower.trees(table, rule), LEAVES_PER_PLAN * K - 1))[
            -1:
        ]:
            routed = partition.route(self.task.points)
            totals = np.array([table[routed == k, :-1].sum(0) for k in range(len(partition))])
            groups = _grouped(totals[:, :-1], totals[:, -1], K)
            yield from filter(None, [self._fitted("shared leaves", partition, groups)])

    def _scores(self, penalties: Sequence[float]) -> Iterator[Learned]:
        """A regression of the plans' costs, and what Optax makes of it under each penalty."""
        features = Features.of(self.task.points * self.task.problem.seen)
        if not len(self._library) or not len(features.columns):
            return
        plans = self._menu()
        for _ in range(2):  # plans that suit predictions ignore the spread around them
            start, regrets = self._regressed(features, plans)
            if (regressed := self._fitted("scores", features.restored(start))) is None:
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
                yield from filter(None, [self._fitted(name, features.restored(partition))])

    def _grown(
        self, name: str, targets: Floats, rule: Splitting, sizes: Sequence[int]
    ) -> Iterator[Learned]:
        trees = self._grower.trees(self._summable(targets), rule)
        grown = list(islice(trees, max(sizes) - 1)) if targets.size else []
        for size in sizes if grown else ():
            if learned := self._fitted(f"tree of {size} on {name}", grown[: size - 1][-1]):
                self._known += list(learned.plans)
                yield learned

    def _summable(self, targets: Floats) -> Floats:
        return np.column_stack([targets * self.weights[:, None], self.weights, self._counts])

    def _fitted(
        self, name: str, partition: Partition, shared: Ints | None = None
    ) -> Learned | None:
        """With the best plan for each region, or `shared` number, or None if one has no plan."""
        routed = partition.route(self.task.points[self._rows])
        shared = np.arange(len(partition)) if shared is None else shared
        used, assignment = np.unique(shared[np.unique(routed)], return_inverse=True)
        groups = [self._rows[shared[routed] == k] for k in used]
        is_coupled = self.task.form.first.any() and len(groups) > 1
        found = self._together(groups) if is_coupled else self._apart(groups)
        if len(plans := [plan for plan in found if plan is not None]) < len(groups):
            return None
        partition = partition.without(set(range(len(partition))) - set(routed.tolist()))
        return Learned(name, partition, assignment, np.array(plans))

    def _apart(self, groups: list[Ints]) -> list[Floats | None]:
        """Smaller trees share leaves with larger ones, so the plans are remembered."""
        new = [rows for rows in groups if rows.tobytes() not in self._fits]
        found = self._solved([self._of_rows(rows) for rows in new])
        self._fits |= {rows.tobytes(): plan for rows, plan in zip(new, found, strict=True)}
        return [self._fits[rows.tobytes()] for rows in groups]

    def _together(self, groups: list[Ints]) -> list[Floats | None]:
        """Around the first stage that suits them all, or the static plan's if they are too many."""
        search, stack = self.search, [self._of_rows(rows) for rows in groups]
        plans = None if search.static is None else search.static.plans
        if plans is None or len(stack) <= stack_height(search.form):
            plans = search.solve_stacked(stack, QUICK, relaxed=True).x
        if plans is None:
            return [None]
        with search.pinning(plans[0]):
            return self._solved(stack)

    def _of_rows(self, rows: Ints) -> Subproblem:
        return self._of_table(self.task.points[rows], self.weights[rows])

    def _of_table(self, points: Floats, weights: Floats) -> Subproblem:
        start = None if self.search.static is None else self.search.static.plans[0]
        return Subproblem(self._cells, points, TableRisk(self.task.risk, points, weights), start)

    def _solved(self, subproblems: list[Subproblem]) -> list[Floats | None]:
        return [solution.x for solution in self.search.solve(subproblems, QUICK)]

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
        points = search.rng.permutation(np.unique(self._predicted, axis=0))[
            : REPLIES * K // (4 if self.task.has_recourse else 1)
        ]
        for batch in np.split(points, range(2 * K, len(points), 2 * K)):
            if search.work < limit:
                found = self._solved([self._of_table(point[None], np.ones(1)) for point in batch])
                plans += [plan for plan in found if plan is not None]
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


def _grouped(totals: Floats, weights: Floats, count: int) -> Ints:
    """Merge the two groups whose union adds least to the squared error, until `count` are left."""
    groups = np.arange(len(weights))
    while len(live := np.unique(groups)) > count:
        members = groups == live[:, None]
        mass = members @ weights
        means = members @ totals / mass[:, None]
        added = cdist(means, means, "sqeuclidean") / np.add.outer(1 / mass, 1 / mass)
        np.fill_diagonal(added, np.inf)
        kept, merged = divmod(int(added.argmin()), len(live))
        groups[members[merged]] = live[kept]
    return groups


def capped(costs: Floats) -> Floats:
    """The costs, with infeasibility twice as bad as the worst of them."""
    finite = costs[np.isfinite(costs)]
    return np.minimum(costs, finite.max() + (np.ptp(finite) or 1.0) if len(finite) else 0.0)
