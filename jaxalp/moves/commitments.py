"""Try one first stage after another, the most promising by the guide's relaxed program first.

That program also bounds those not yet tried, so the search may end with a proof.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.auto.commitment import Commitment
from jaxalp.auto.pool import TURN_WORK, Pool
from jaxalp.moves import learning, medians, menus, replies
from jaxalp.plans.lattice import lattice
from jaxalp.plans.program import Stack
from jaxalp.problem.task import Task
from jaxalp.search.bounds import BOUNDING, raise_by_samples
from jaxalp.search.diagnosis import refuse_first_stage
from jaxalp.search.state import Guide
from jaxalp.solvers.milp import neighbourhood
from jaxalp.solvers.ranking import Ranking

NEARBY = 14
"""Integers that may differ from the best first stage: few enough to rank in a turn."""

MEDIANS_TURNS = 5
"""Of a trial on a table: enough to cover Ξ, and for a restart or two."""


def applies(task: Task) -> bool:
    return bool(task.form.first.any()) and not task.is_forecast


def turns(pool: Pool) -> Iterator[None]:
    search = pool.search
    if search.guide is None:
        return
    queue = _Queue(pool, search.guide)
    if not search.task.has_uncertain_constraints or search.best is None:
        queue.add(search.guide.plan, search.bound)
        queue.work_off()
        yield
    while queue.refill():
        queue.work_off()
        if search.guide.is_bound:
            search.bound = max(search.bound, queue.bound)
        if search.bound == np.inf:
            refuse_first_stage(search, "leaves a plan for every scenario")
        yield


@dataclass(order=True)
class _Trial:
    estimate: float
    bound: float = field(compare=False)
    plan: Floats = field(compare=False)
    screened: Commitment | None = field(default=None, compare=False)


class _Queue:
    def __init__(self, pool: Pool, guide: Guide) -> None:
        self.pool, self.search, self._is_bound = pool, pool.search, guide.is_bound
        self._stack = Stack(self.search.form.relaxed_later(), guide.subproblems, self.search.clock)
        self._root = self._stack.relaxation(0.0)
        self._every = Ranking(self._stack.program, self.search.clock)
        self._trials, self._met = list[_Trial](), set[bytes]()
        self._left: list[Commitment] = []  # the queue, and may yet raise their bounds
        self._least = np.inf  # the bound on the others that have left it
        self._refuting: list[Floats] = []  # scenarios that ruled one out, the latest first

    @property
    def bound(self) -> float:
        own = [one.bound for one in self._trials] + [one.bound for one in self._left]
        return min([self._every.bound - self.search.form.offset, self._least, *own])

    def add(self, plan: Floats, bound: float) -> None:
        """`bound` holds for every first stage with this plan's integers, if the guide's does."""
        form, proven = self.search.form, bound if self._is_bound else -np.inf
        if not form.integer[form.first].all():
            self._least = min(self._least, proven)
        if (key := (plan[form.first].round(6) + 0.0).tobytes()) not in self._met:
            self._met.add(key)
            heapq.heappush(self._trials, _Trial(bound, proven, plan))

    def refill(self) -> bool:
        """Rank some more first stages, among all and near the best. Say if any work is left."""
        search, stack = self.search, self._stack
        is_open = self._every.has_below(self._cutoff) or bool(self._trials)
        self._collect(self._every)
        is_wide = stack.program.integer.sum() > NEARBY and self._root.x is not None
        if is_wide and search.best is not None and self._every.has_below(self._cutoff):
            guide = stack.padded(search.best.plans[[0] * len(stack.y)])
            part = neighbourhood(stack.program, self._root, guide, NEARBY, search.rng)
            self._collect(Ranking(part, search.clock))
        return is_open

    def work_off(self) -> None:
        search, limit = self.search, self.search.work + TURN_WORK
        while self._trials and search.work < limit:
            trial = heapq.heappop(self._trials)
            commitment = trial.screened or Commitment.to(self.pool, trial.plan)
            commitment.bound = max(commitment.bound, trial.bound)
            self._left.append(commitment)
            if commitment.is_open and trial.screened is None and replies.applies(search.task):
                self._screen(commitment, trial)
            elif commitment.is_open:
                with commitment.entered() as own:
                    self._search(own)
            if search.best is not None and commitment.is_made_by(search.best.plans[0]):
                self.pool.commitment = commitment
            elif self._left and commitment is self._left[-1]:  # only its bound is worth the memory
                self._least = min(self._least, self._left.pop().bound)

    @property
    def _cutoff(self) -> float:
        """In the stack's program, whose value includes the form's offset."""
        search = self.search
        value = search.value - search.task.tolerance(search.value) / 2
        return value + search.form.offset if self._is_bound else np.inf

    def _collect(self, ranking: Ranking) -> None:
        search, limit = self.search, self.search.work + TURN_WORK / 4
        while ranking.has_below(self._cutoff) and search.work < limit:
            if (found := ranking.dive(self._cutoff)) is not None:
                self.add(found.point[self._stack.y[0]], found.bound - search.form.offset)

    def _screen(self, commitment: Commitment, trial: _Trial) -> None:
        """Under uncertain costs, queue a trial again by its best plans for some hard scenarios."""
        search, estimate = self.search, trial.estimate
        with commitment.entered() as own:
            saddle = [point for duals in own.whole.plans[0].duals for point in duals.scenarios]
            for k, scenario in enumerate(scenarios := [*saddle, *self._refuting[:3]]):
                reply = own.swaps.replies.best(scenario, BOUNDING)
                estimate, search.bound = max(estimate, reply.value), max(search.bound, reply.bound)
                own.plans += [] if reply.x is None else [reply.x]
                if not search.improves(estimate, search.value):
                    self._refuting = [scenarios.pop(k), *scenarios[len(saddle) :]]
                    return
        heapq.heappush(
            self._trials, _Trial(estimate, commitment.bound, trial.plan, self._left.pop())
        )

    def _search(self, own: Pool) -> None:
        """A short search for plans, by the move that suits the task."""
        search, task = self.search, self.search.task
        is_small = lattice(task.form) is not None
        if medians.applies(task):
            if is_small:
                raise_by_samples(search)
            limit = search.work + TURN_WORK
            turns = MEDIANS_TURNS if search.improves(search.bound, search.value) else 0
            for _ in islice(medians.turns(own), turns):
                if search.work > limit:
                    break
        elif task.is_sampled and learning.applies(task):
            next(learning.turns(own), None)
        elif replies.applies(task):
            next(replies.turns(own), None)
        elif menus.applies(task) and (is_small or search.best is None):
            next(menus.turns(own), None)
        elif self.pool.layouts:
            best = self.pool.layouts[0]
            own.develop(best.partition, best.assignment)
