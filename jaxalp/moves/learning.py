"""Learn the rule from a table, where no formula gives it.

If every value is seen, a rule is judged on the rows that it was learned from. If the costs or
demands are not seen, the best rule on those rows has learned their noise. Rows are then held back
to choose the kind of rule, its size and its penalty, and only that one is offered.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.moves.lesson import KINDS, Learnable, Lesson, capped
from jaxalp.parameters import LEARNING, SCHEDULE
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.findings import PAUSE, Findings, HeldBack
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK, Effort

ONE_PLAN = "one plan"


def learn_rule(pool: Pool) -> Findings:
    """Offer the best tree and the best scores. While that gains, learn again from the plans met."""
    context, fruitless = _for_training(pool.context, keeps_set=False), 0
    while fruitless < 3:
        before, lesson = pool.value, Lesson(context, pool.plans[-8 * context.K :], is_sample=False)
        for rules in lesson.trees([context.K]), lesson.scores([0.0], pool.without):
            if learned := list(filter(None, (learn() for learn in rules.values()))):
                best = min(learned, key=lambda one: one.value)
                yield _refitted(pool.context, context, best, QUICK)
            yield PAUSE
        fruitless = 0 if pool.share_of_gain(before) > SCHEDULE.negligible else fruitless + 1


def learn_from_signals(pool: Pool) -> Findings:
    """Offer the one rule that does best on rows held back."""
    # No signal bears on the constraints that must hold on Ξ, so each plan must keep them all.
    context = _for_training(pool.context, keeps_set=len(pool.context.task.problem.strict) > 0)
    race = _Race(context, pool.without)
    with context.step(0.6):
        race.run()
    rules, before = race.rules(Lesson(context, race.plans, is_sample=True)), pool.best
    name = race.winner()
    learned = rules[name]()
    if learned is not None and (name != ONE_PLAN or before is None):
        yield _refitted(pool.context, context, learned, Effort())
    if pool.best is before:  # the policy is still the static plan, or the user's start
        is_static = before is not None and len(before.plans) == 1
        name, learned = ONE_PLAN, rules[ONE_PLAN]() if is_static else None
    if learned is not None:
        # What the held-back rows cost more carries over to the plans for the whole table.
        yield HeldBack(pool.value + race.risk(name) - learned.value)


def _for_training(context: Context, keeps_set: bool) -> Context:
    """On a table of limited length. Without `keeps_set`, constraints hold on its rows alone."""
    task = context.task.thinned(context.rng, LEARNING.rows)
    if task.risk.robust and not keeps_set:
        task = replace(task, risk=replace(task.risk, robust=False))  # type: ignore[type-var]
    return replace(context, task=task)


def _refitted(context: Context, training: Context, found: Candidate, effort: Effort) -> Candidate:
    """The candidate with its plans fitted to the whole table and to Ξ, if they are not yet."""
    if training.task is context.task and found.gap <= effort.gap:
        return found
    return settle(context, found.partition, found.assignment, found.plans, effort)


class _Race:
    """Holds back one fold after another. A rule of several plans drops out when clearly beaten."""

    def __init__(self, context: Context, without: Collection[str]) -> None:
        self._context, self._without = context, without
        self._weights = np.zeros(0)  # of the rows held back so far
        self._costs: dict[str, Floats] = {}  # of those rows, under each rule still in the race
        self.plans = np.zeros((0, context.form.size))  # of the first fold, for the last training

    def rules(self, lesson: Lesson) -> Learnable:
        """Trees have K leaves, half as many, and so on."""
        sizes = [self._context.K]
        while sizes[-1] > 2:
            sizes.append(-(-sizes[-1] // 2))
        scores = lesson.scores(LEARNING.penalties, self._without)
        return {ONE_PLAN: lesson.one_plan} | lesson.trees(sizes) | scores

    def run(self) -> None:
        context, limit = self._context, self._context.work + LEARNING.folds_work
        assert context.task.rows is not None
        count = len(context.task.rows.weights)
        fold = np.arange(count) * LEARNING.stretches // count % LEARNING.folds
        for done in range(1, LEARNING.folds + 1):
            self._hold_back(fold == LEARNING.folds - done)
            if len(self._weights) >= LEARNING.enough_rows or (context.work > limit and done > 1):
                return
            self._drop_the_beaten()

    def winner(self) -> str:
        """The steadiest rule that none beats by more than chance."""
        if not self._costs:
            return ONE_PLAN
        risks, best = self._risks(), next(iter(self._costs))
        for kind in KINDS:
            rival = min(
                (name for name in risks if kind in name), key=risks.__getitem__, default=best
            )
            if self._beats(rival, best, LEARNING.evidence[best != ONE_PLAN]):
                best = rival
        return best

    def risk(self, name: str) -> float:
        """A rule's risk on the rows held back; NaN if it has not been tried on them."""
        costs = self._costs.get(name)
        return np.nan if costs is None else self._context.task.risk.value(costs, self._shares)

    def _hold_back(self, held: Bools) -> None:
        context, task, is_first = self._context, self._context.task, not len(self._weights)
        assert task.rows is not None
        training = replace(context, task=task.on_rows(~held))
        lesson = Lesson(training, self.plans[:0], is_sample=True)
        points, costs = task.points[task.rows.scenarios[held]], dict[str, Floats]()
        weights = np.r_[self._weights, task.rows.weights[held]]
        for name, learn in self.rules(lesson).items():
            if (is_first or name in self._costs) and (found := learn()) is not None:
                chosen = found.assignment[found.partition.route(points)]
                own = training.pricer.chosen(found.plans, points, chosen)
                costs[name] = own if is_first else np.r_[self._costs[name], own]
                context.note(name)
                if is_first:  # if the time runs out now, the rules so far can be compared
                    self._weights, self._costs, self.plans = weights, costs, lesson.known
        self._weights, self._costs = weights, costs

    def _drop_the_beaten(self) -> None:
        if risks := self._risks() if self._costs else {}:
            leader, evidence = min(risks, key=risks.__getitem__), 2 * LEARNING.evidence[1]
            beaten = [name for name in risks if self._beats(leader, name, evidence)]
            self._costs = {
                name: own
                for name, own in self._costs.items()
                if name == ONE_PLAN or name not in beaten
            }

    def _beats(self, one: str, other: str, evidence: float) -> bool:
        """Whether one rule's risk is less by more than this many standard errors."""
        task, table, risks = self._context.task, self._capped(), self._risks()
        error = _error(task, table[one], table[other], self._shares)
        return risks[other] - risks[one] > evidence * error

    def _risks(self) -> dict[str, float]:
        risk = self._context.task.risk
        return {name: risk.value(own, self._shares) for name, own in self._capped().items()}

    def _capped(self) -> dict[str, Floats]:
        return dict(zip(self._costs, capped(np.array(list(self._costs.values()))), strict=True))

    @property
    def _shares(self) -> Floats:
        return self._weights / self._weights.sum()


def _error(task: Task, one: Floats, other: Floats, weights: Floats) -> float:
    """The standard error of the difference between the risks of two rows of costs."""
    influences = []
    for costs in (one, other):
        q = task.risk.distribution(costs, weights)
        influences.append(q * (costs - costs[q > 0].min()))
    change = influences[0] - influences[1]
    return float(np.linalg.norm(change - weights * change.sum()))
