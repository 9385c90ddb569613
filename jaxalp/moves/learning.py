"""Learn plans and their rule from a table, where no formula gives the rule.

It begins as a planner would: cluster the rows, and solve the model at each centre. Then, in turn,
each plan is fitted to all of its rows, and the rule is learned from what the plans cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxalp.learners.menu_rules import MenuRules, Rule
from jaxalp.learners.regrets import capped
from jaxalp.menus.medians import Medians
from jaxalp.menus.table import Table
from jaxalp.moves.training_rows import Outcomes, for_training, with_rows_nearby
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
        context = for_training(pool.context, keeps_set=False)
        if "regression" in pool.without:
            context = replace(context, task=context.task.changed(thresholds=True))
        self.pool, self.context = pool, context
        self._wider = with_rows_nearby(context.task, context.rng)
        self.table = Table(context.pricer, self._wider.points)
        self.rules = MenuRules(self._wider, context.clock)
        self._share = len(context.task.points) / len(pool.context.task.points)  # of all rows
        self._effort = replace(QUICK, work=SCHEDULE.turn / 4 + 2 * self._share * context.difficulty)
        self._best: Candidate | None = None  # on these rows

    def findings(self) -> Findings:
        """Only a start whose rough plans are the best so far is worth the fitting."""
        least, polished = np.inf, None
        has_second_start = "restarts" not in self.pool.without and not self.context.task.thresholds
        for number, start in enumerate(self._starts()):
            rough = settle(self.context, start, effort=ROUGH)
            yield from self._offered(rough)
            if rough.value == np.inf or self.context.improves(rough.value, least):
                least = min(least, rough.value)
                yield from self._alternated(rough)
            if number == 0 and has_second_start:
                continue  # a second start is cheap beside what may come of it
            if self._best is not polished and self._best is not None:
                yield from self._polished(self._best)
                polished = self._best
            if "restarts" in self.pool.without:
                return
            yield PAUSE

    def _starts(self) -> Iterator[Partition]:
        outcomes = Outcomes(replace(self.context, task=self._wider))
        if self.context.task.thresholds:
            yield outcomes.tree()
        else:
            yield outcomes.nearest_centres()
            # The drawn rows smooth the clusters, so restarts on them would all be alike.
            yield from Outcomes(self.context).other_centres()

    def _alternated(self, found: Candidate) -> Findings:
        """Fit the plans to the rule, and a rule to the plans, for as long as that gains."""
        context = self.context
        if found.gap > QUICK.gap and found.value < np.inf:
            yield from self._offered(found := self._refitted(found, self._effort.work))
        while (ruled := self._with_best_rule(found)) is not found:
            yield from self._offered(ruled)
            if ruled.value >= found.value - context.task.tolerance(found.value, QUICK.gap):
                return
            yield PAUSE
            found = settle(context, ruled.partition, ruled.assignment, ruled.plans, self._effort)
        yield from self._offered(found)

    def _polished(self, found: Candidate) -> Findings:
        """The same regions with a longer search for their plans; and with plans for all rows."""
        if found.gap > QUICK.gap:
            yield PAUSE
            if (better := self._refitted(found, 4 * self._effort.work)).value < found.value:
                yield from self._offered(found := self._with_best_rule(better))
        if self._share < 1:
            yield PAUSE
            effort = replace(self._effort, work=self._effort.work / self._share)
            yield settle(self.pool.context, found.partition, found.assignment, found.plans, effort)

    def _refitted(self, found: Candidate, work: float) -> Candidate:
        """With plans that go on from its own, which were made for these very regions."""
        effort = replace(QUICK, work=work, resumes=True)
        better = settle(self.context, found.partition, found.assignment, found.plans, effort)
        return replace(better, gap=min(better.gap, found.gap))

    def _with_best_rule(self, found: Candidate) -> Candidate:
        """The best menu so far with a new rule, if on rows held back that beats the candidate."""
        context, task, table, wider = self.context, self.context.task, self.table, self._wider
        if not (known := [solution.x for solution in found.solutions if solution.x is not None]):
            return found
        own, count = table.add_plans(np.array(known)).tolist(), len(task.points)
        menu = sorted(set(Medians(table, wider, context.K, context.clock).swapped(own)))
        costs = capped(table.costs.T)
        if (judged := self.rules.best(costs[:, menu])) is None:
            return found
        if found.value < np.inf:
            now = Rule(found.partition, found.assignment).costs(wider.points, costs[:, own])
            if not context.improves(judged.held_back, wider.risk.value(now, wider.weights)):
                return found
        rule, real = judged.rule, table.costs[menu, :count].T
        if (value := task.risk.value(rule.costs(task.points, real), task.weights)) == np.inf:
            return found
        return Candidate(*rule, table.plans[menu], value, found.gap)

    def _offered(self, found: Candidate) -> Findings:
        """The candidate as it is; and refitted, if Ξ or the other rows ask more of it."""
        pool, whole, before = self.pool, self.pool.context, self.pool.value
        if not whole.improves(found.value, np.inf if self._best is None else self._best.value):
            return
        self._best = found
        if self._share < 1:  # its value is then an estimate, and only certification can tell
            value = min(found.value, before - 2 * whole.task.tolerance(before))
            found = replace(found, value=value, gap=np.inf)
        if whole.improves(found.value, before):
            yield found
            if pool.value == before and (whole.task.risk.robust or before == np.inf):
                yield settle(whole, found.partition, found.assignment, found.plans, self._effort)
