"""Learn plans and their rule from a table, where no formula gives the rule.

It begins as a planner would: cluster the rows, and solve the model at each centre. Then, in turn,
each plan is fitted to all of its rows, and the rule is learned from what the plans cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.learners.menu_rules import Judged, MenuRules, capped
from jaxalp.menus.medians import Medians
from jaxalp.menus.table import Table
from jaxalp.moves.training_rows import Outcomes, for_training
from jaxalp.parameters import SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.search.findings import PAUSE, Findings
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK, ROUGH


def learn_rule(pool: Pool) -> Findings:
    yield from _Learning(pool).findings()


class _Learning:
    """Its `context` has a table of limited length, on whose rows alone the constraints hold."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.context = pool, (context := for_training(pool.context, keeps_set=False))
        self.table = Table(context.pricer, context.task.points)
        self.rules = MenuRules(context.task, context.clock)
        self._share = len(context.task.points) / len(pool.context.task.points)  # of all rows
        self._effort = replace(QUICK, work=SCHEDULE.turn / 4 + 2 * self._share * context.difficulty)
        self._least = np.inf  # the value, on these rows, of the best candidate that was offered

    def findings(self) -> Findings:
        """Only a start whose rough plans are the best so far is worth the fitting."""
        least = np.inf
        for number, start in enumerate(self._starts()):
            rough = settle(self.context, start, effort=ROUGH)
            yield from self._offered(rough)
            if rough.value == np.inf or self.context.improves(rough.value, least):
                least = min(least, rough.value)
                yield from self._alternated(rough)
            if "restarts" in self.pool.without:
                return
            yield from [PAUSE] * bool(number)

    def _starts(self) -> Iterator[Partition]:
        outcomes = Outcomes(self.context)
        if self.context.task.thresholds:
            yield outcomes.tree()
        else:
            yield outcomes.nearest_centres()
            yield from outcomes.other_centres()

    def _alternated(self, rough: Candidate) -> Findings:
        """Fit the plans to the rule, and a rule to the plans, while rows held back gain by it."""
        context, found, optimism = self.context, rough, 0.0
        if rough.gap > QUICK.gap and rough.value < np.inf:
            effort = replace(self._effort, resumes=True)
            found = settle(context, rough.partition, rough.assignment, rough.plans, effort)
            yield from self._offered(found := replace(found, gap=min(found.gap, rough.gap)))
        while (learned := self._learned(found, found.value + optimism)) is not None:
            (rule, held_back), plans, value = learned
            yield PAUSE
            found, optimism = settle(context, *rule, plans, self._effort), held_back - value
            yield from self._offered(found)
        if QUICK.gap < found.gap and found.value <= self._least < np.inf:
            yield PAUSE
            effort = replace(QUICK, work=4 * self._effort.work, resumes=True)
            better = settle(context, found.partition, found.assignment, found.plans, effort)
            yield from self._offered(found := replace(better, gap=min(better.gap, found.gap)))
        if self._share < 1 and found.value <= self._least < np.inf:
            yield PAUSE
            yield settle(
                self.pool.context,
                found.partition,
                found.assignment,
                found.plans,
                replace(self._effort, work=self._effort.work / self._share),
            )

    def _learned(self, found: Candidate, goal: float) -> tuple[Judged, Floats, float] | None:
        """A rule that beats the goal on rows held back, its menu, and their value."""
        context, task = self.context, self.context.task
        known = [solution.x for solution in found.solutions if solution.x is not None]
        if not known:
            return None
        menu = self.table.add_plans(np.array(known)).tolist()
        menu = sorted(set(Medians(self.table, task, context.K, context.clock).swapped(menu)))
        costs = self.table.costs[menu].T
        judged = self.rules.best(capped(costs))
        if judged is None or judged.held_back >= goal - task.tolerance(goal, QUICK.gap):
            return None
        value = task.risk.value(judged.rule.costs(task.points, costs), task.weights)
        return None if value == np.inf else (judged, self.table.plans[menu], value)

    def _offered(self, found: Candidate) -> Findings:
        """The candidate as it is; and refitted, if Ξ or the other rows ask more of it."""
        pool, whole, before = self.pool, self.pool.context, self.pool.value
        if not whole.improves(found.value, self._least):
            return
        self._least = found.value
        if self._share < 1:  # its value is then an estimate, and only certification can tell
            found = replace(
                found, value=min(found.value, before - 2 * whole.task.tolerance(before))
            )
        if whole.improves(found.value, before):
            yield found
            if pool.value == before and (whole.task.risk.robust or before == np.inf):
                yield settle(whole, found.partition, found.assignment, found.plans, self._effort)
