"""Learn the rule from signals, where the costs or demands are not seen.

The best rule on the table's rows has learned their noise. So rows are held back to choose the kind
of rule, its size and its penalty, and only that one is offered.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.learners.menu_rules import folds
from jaxalp.learners.regrets import capped
from jaxalp.moves.lesson import FAMILIES, Kind, Learnable, Lesson
from jaxalp.moves.training_rows import for_training
from jaxalp.parameters import GROUNDWORK, LEARNING, SCHEDULE
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.task import Task
from jaxalp.search.context import Context
from jaxalp.search.findings import Findings, HeldBack
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK, Effort

ONE_PLAN = Kind("one")

BRIEF, FINAL = replace(QUICK, gap=3e-3, work=SCHEDULE.turn), Effort(work=GROUNDWORK.thorough)
"""The effort for the plans of a rule that is only being judged; and for those of the winner."""


def learn_from_signals(pool: Pool) -> Findings:
    """Offer the one rule that does best on rows held back."""
    # No signal bears on the constraints that must hold on Ξ, so each plan must keep them all.
    context = for_training(pool.context, keeps_set=len(pool.context.task.problem.strict) > 0)
    race = _Race(context, pool.without)
    with context.step(0.6):
        race.run()
    kind, before = race.winner(), pool.best
    if context.clock.was_hurried and kind in race.first:  # there may be no time to learn it again
        yield replace(race.first[kind], gap=np.inf)
        yield from [HeldBack(race.risk(kind))] * (pool.best is not before)
    rules = race.rules(Lesson(context, race.plans, FINAL))
    if (learned := rules[kind]()) is not None:
        yield _refitted(pool.context, context, learned)
    if pool.best is before and (before is None or len(before.plans) > 1):
        return  # nothing is known about the user's start
    if pool.best is before and kind != ONE_PLAN:  # the static plan has stayed
        kind, learned = ONE_PLAN, rules[ONE_PLAN]()
    if learned is not None:
        # What the held-back rows cost more carries over to the plans for the whole table.
        yield HeldBack(pool.value + race.risk(kind) - learned.value)


def _refitted(context: Context, training: Context, found: Candidate) -> Candidate:
    """The candidate with its plans fitted to the whole table and to Ξ, if they are not yet."""
    if training.task is context.task:
        return found
    return settle(context, found.partition, found.assignment, found.plans, FINAL)


class _Race:
    """Holds back one fold after another. A rule of several plans drops out when clearly beaten."""

    def __init__(self, context: Context, without: Collection[str]) -> None:
        self._context, self._without = context, without
        self._weights = np.zeros(0)  # of the rows held back so far
        self._costs: dict[Kind, Floats] = {}  # of those rows, under each rule still in the race
        self.first: dict[Kind, Candidate] = {}  # the rules of the first fold
        self.plans = np.zeros((0, context.form.size))  # of the first fold, for the last training

    def rules(self, lesson: Lesson) -> Learnable:
        """The quickest first, so that a short time limit still finds several plans."""
        rules = {ONE_PLAN: lesson.one_plan} | lesson.clusters(self._without)
        return rules | lesson.trees() | lesson.scores(self._without)

    def run(self) -> None:
        context, limit = self._context, self._context.work + LEARNING.folds_work
        assert context.task.rows is not None
        count = len(context.task.rows.weights)
        fold = folds(count)
        for done in range(1, LEARNING.folds + 1):
            self._hold_back(fold == LEARNING.folds - done)
            if len(self._weights) >= LEARNING.enough_rows or (context.work > limit and done > 1):
                return
            self._drop_the_beaten()

    def winner(self) -> Kind:
        """The steadiest rule that none beats by more than chance."""
        if not self._costs:
            return ONE_PLAN
        risks, best = self._risks(), next(iter(self._costs))
        for family in FAMILIES:
            own = (kind for kind in risks if kind.family == family)
            rival = min(own, key=risks.__getitem__, default=best)
            if self._beats(rival, best, LEARNING.evidence[best != ONE_PLAN]):
                best = rival
        return best

    def risk(self, kind: Kind) -> float:
        """A rule's risk on the rows held back; NaN if it has not been tried on them."""
        costs = self._costs.get(kind)
        return np.nan if costs is None else self._context.task.risk.value(costs, self._shares)

    def _hold_back(self, held: Bools) -> None:
        context, task, is_first = self._context, self._context.task, not len(self._weights)
        assert task.rows is not None
        training = replace(context, task=task.on_rows(~held))
        lesson = Lesson(training, self.plans[:0], BRIEF)
        points, costs = task.points[task.rows.scenarios[held]], dict[Kind, Floats]()
        weights = np.r_[self._weights, task.rows.weights[held]]
        for kind, learn in self.rules(lesson).items():
            is_tried = self._is_promising(kind) if is_first else kind in self._costs
            if is_tried and (found := learn()) is not None:
                chosen = found.assignment[found.partition.route(points)]
                own = training.pricer.chosen(found.plans, points, chosen)
                costs[kind] = own if is_first else np.r_[self._costs[kind], own]
                context.note(str(kind))
                if is_first:  # if the time runs out now, the rules so far can be compared
                    self._weights, self._costs, self.plans = weights, costs, lesson.known
                    self.first[kind] = found
        self._weights, self._costs = weights, costs

    def _is_promising(self, kind: Kind) -> bool:
        """In the first fold, by the rules before it. Most of the time goes to fitting plans."""
        if not (siblings := [other for other in self._costs if other.family == kind.family]):
            return True
        risks = self._risks()
        best = min(siblings, key=risks.__getitem__)
        if kind.family != "scores":  # trees shrink for as long as that gains
            return best == siblings[-1] and best.setting <= 2 * kind.setting
        # Optax takes seconds to start, so it trains scores only where they already lead.
        others = [one for one in risks if one not in siblings]
        if not kind.is_soft or not others:
            return True
        return self._beats(best, min(others, key=risks.__getitem__), LEARNING.evidence[1])

    def _drop_the_beaten(self) -> None:
        """Clearly by any rule; or a little by a steadier one, which would win a tie."""
        rank = {family: k for k, family in enumerate(FAMILIES)}

        def is_beaten(kind: Kind, by: Kind) -> bool:
            is_steadier = by != ONE_PLAN and rank[by.family] < rank[kind.family]
            return self._beats(by, kind, LEARNING.evidence[1] if is_steadier else LEARNING.rout)

        self._costs = {
            kind: own
            for kind, own in self._costs.items()
            if kind == ONE_PLAN or not any(is_beaten(kind, other) for other in self._costs)
        }

    def _beats(self, one: Kind, other: Kind, evidence: float) -> bool:
        """Whether one rule's risk is less by more than this many standard errors."""
        task, table, risks = self._context.task, self._capped(), self._risks()
        error = _error(task, table[one], table[other], self._shares)
        return risks[other] - risks[one] > evidence * error

    def _risks(self) -> dict[Kind, float]:
        risk = self._context.task.risk
        return {kind: risk.value(own, self._shares) for kind, own in self._capped().items()}

    def _capped(self) -> dict[Kind, Floats]:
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
