"""The best rule for plans that are fixed, whatever the problem's structure."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.geometry.cases import separated
from jaxalp.keeping.carving import ROOM, Carving, Uncovered
from jaxalp.learners.examples import Examples
from jaxalp.learners.menu_rules import MenuRules, Rule
from jaxalp.learners.regrets import capped
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.moves.training_rows import for_training, with_rows_nearby
from jaxalp.parameters import GROUNDWORK, LEARNING
from jaxalp.partition import Cell, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.pricing.resident import Resident
from jaxalp.search.context import Context
from jaxalp.search.regions import occupied
from jaxalp.search.structure import FEWEST_HELD_BACK, Structure
from jaxalp.solvers.clock import OutOfTime

ANCHORS = 3
"""Rows of a region at which its best plan is tried, if that plan does not suit all of it."""


class Ruling:
    """`best()` is the menu's best policy. If that is None, `misses` are scenarios to blame."""

    def __init__(self, context: Context, plans: Floats) -> None:
        self._context, self._task, self._plans = context, context.task, plans
        self.misses: list[Floats] = []
        self.held_back = np.nan  # the risk of a learned rule on rows held back

    def best(self, ceiling: float = np.inf) -> Candidate | None:
        """Under the worst case over Ξ, a policy that is not below `ceiling` does not count."""
        task = self._task
        if not task.form.dimension:
            return self._cheapest()
        if Structure.of(task).compares_plans:
            with suppress(TooManyCells):
                rule = MenuRule(task, self._plans, self._context.clock)
                self.misses = rule.misses(np.inf if task.is_sampled else ceiling)
                return None if self.misses else rule.candidate(self._context.floor, ceiling)
        try:
            return self._on_table() if task.is_sampled else self._over_the_set(ceiling)
        except Uncovered as error:
            self.misses = error.scenarios
            return None

    def by(self, rule: Rule) -> Candidate | None:
        """On a table: the policy of this rule, cut further where Ξ asks for that."""
        task, found = self._task, Candidate(*rule, self._plans, np.inf)
        if task.risk.robust and (task.has_uncertain_constraints or task.has_recourse):
            try:
                start = separated(task).refined(occupied(self._context, rule.partition)[0])
                found = Carving(self._context, self._plans).carved(start, wishes=self._wishes)
            except Uncovered as error:
                self.misses = error.scenarios
                return None
        own = Rule(found.partition, found.assignment).costs(task.points, self._costs)
        self.misses = list(task.points[np.isinf(own)])
        return None if self.misses else replace(found, value=task.risk.value(own, task.weights))

    def _cheapest(self) -> Candidate | None:
        """Where nothing is uncertain."""
        costs = self._context.pricer.table(self._plans, Resident(np.zeros((1, 0))))[:, 0]
        best = Candidate(
            Partition.whole(0), costs.argmin(0, keepdims=True), self._plans, costs.min()
        )
        return best if best.value < np.inf else None

    def _over_the_set(self, ceiling: float) -> Candidate:
        """Halve the gap between a level that the plans keep, and one that they do not."""
        context, start = self._context, separated(self._task)
        carving, limit = Carving(context, self._plans), context.work + GROUNDWORK.thorough
        best = carving.carved(start, ceiling)
        low = max(context.floor, carving.floor)
        level = low + self._task.tolerance(low) / 2
        with suppress(OutOfTime):
            while context.improves(low + 10 * ROOM, best.value) and context.work < limit:
                try:
                    best = carving.carved(start, level)
                except Uncovered:
                    low = level
                low = max(low, carving.floor)
                level = (low + best.value) / 2
        return best

    def _on_table(self) -> Candidate | None:
        """A rule that is judged on rows held back. One that fits the rows exactly is taken if it is
        small, or if the other gives some row a plan that fails there."""
        task = self._task
        if len(lost := task.points[np.isinf(self._costs).all(1)]):
            self.misses = list(lost)
            return None
        learned = self._learned() if len(task.points) >= FEWEST_HELD_BACK else None
        if learned is not None and not task.problem.seen.all():
            return learned
        exact, most = self._exact(), LEARNING.leaves_per_plan * len(self._plans)
        if learned is not None and len(exact.partition) > most:
            return learned
        found = self.by(exact)
        if learned is not None and (found is None or learned.value <= found.value):
            return learned
        self.held_back = np.nan
        return found

    def _learned(self) -> Candidate | None:
        if len(self._plans) == 1:
            return self.by(Rule(Partition.whole(self._task.form.dimension), np.zeros(1, int)))
        context = for_training(self._context, keeps_set=False)
        # Rows that are drawn nearby would only blur what the signals say of the unseen values.
        is_seen = self._task.problem.seen.all()
        task = with_rows_nearby(context.task, context.rng) if is_seen else context.task
        costs = capped(context.pricer.table(self._plans, Resident(task.points)).T)
        if (judged := MenuRules(task, context.clock).best(costs)) is None:
            return None
        self.held_back = np.nan if is_seen else judged.held_back
        return self.by(judged.rule)

    def _exact(self) -> Rule:
        """Thresholds that part the rows until each has its best plan, if it can be told apart."""
        from jaxalp.learners.decision_tree import DecisionTree  # loads scikit-learn

        task, costs = self._task, capped(self._costs)
        points = task.points * task.problem.seen
        tree = DecisionTree().learn(Examples(points, costs.argmin(1), clock=self._context.clock))
        regions = tree.route(points)
        return Rule(tree, np.array([self._ranked(regions == k)[0] for k in range(len(tree))]))

    def _wishes(self, cell: Cell) -> Iterator[tuple[int, Floats]]:
        inside = cell.holds(self._task.points)
        for plan in self._ranked(inside, capped(self._costs)) if inside.any() else ():
            rows = self._task.points[inside & np.isfinite(self._costs[:, plan])]
            if len(rows):
                yield from (
                    (plan, row) for row in (rows.mean(0), *rows[:: len(rows) // ANCHORS + 1])
                )

    def _ranked(self, rows: np.ndarray, costs: Floats | None = None) -> list[int]:
        """The plans by their risk on these rows."""
        own, weights = (self._costs if costs is None else costs)[rows], self._task.weights[rows]
        risks = [self._task.risk.value(column, weights / weights.sum()) for column in own.T]
        return np.argsort(risks, kind="stable").tolist()

    @cached_property
    def _costs(self) -> Floats:
        """The table's rows × plans."""
        return self._context.pricer.table(self._plans, Resident(self._task.points)).T
