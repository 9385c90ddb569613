"""Choose the first stage, and let the moves that treat each plan on its own work under it."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.moves.boundaries import developed
from jaxalp.moves.clustering import cluster_rows
from jaxalp.moves.covering import cover_scenarios
from jaxalp.moves.enumeration import each_row_alone
from jaxalp.moves.swapping import add_replies
from jaxalp.parameters import GROUNDWORK, MENUS, SCHEDULE
from jaxalp.plans.lattice import lattice
from jaxalp.plans.program import Stack
from jaxalp.search.bounds import BOUNDING, row_floors
from jaxalp.search.context import Context, Guide
from jaxalp.search.diagnosis import refuse_first_stage
from jaxalp.search.findings import PAUSE, Bound, Findings, attempt
from jaxalp.search.pool import Commitment, Pool
from jaxalp.search.protocols import Move
from jaxalp.search.settle import stack_height
from jaxalp.solvers.highs import LP
from jaxalp.solvers.milp import QUICK, THOROUGH, neighbourhood
from jaxalp.solvers.ranking import Ranking

FREE_INTEGERS = 14
"""Integers that may differ from the best first stage: few enough to rank in a turn."""


def pinned(move: Move) -> Move:
    """The move under the best policy's first stage. It begins again whenever that changes."""

    def following(pool: Pool) -> Findings:
        last = None
        findings: Findings = iter(())
        while True:
            if pool.best is not None and (own := pool.committed()).is_open:
                if own is not last:
                    last, findings = own, own.sifted(move(own))
                yield from attempt(findings)
            yield PAUSE

    return following


@dataclass(order=True)
class _Entry:
    """A first stage that waits for its trial."""

    estimate: float
    bound: float = field(compare=False)
    plan: Floats = field(compare=False)
    own: Commitment | None = field(default=None, compare=False)  # once it has been screened
    replies: list[Floats] = field(default_factory=list, compare=False)  # met in that screening


Trial = Callable[[Pool, Commitment, Floats], Findings]
"""A short search under one first stage, given the whole pool, its own, and plans worth a try."""


class Steps(NamedTuple):
    """How the first stages are tried."""

    trusts_guide: bool  # the guide's own first stage is tried before any are ranked
    screens: bool  # a first stage must do well in a few hard scenarios before it gets its trial
    trial: Trial
    doubts_relaxation: bool = False  # the first stage that suits a few integer plans is tried too


def try_first_stages(steps: Steps, pool: Pool) -> Findings:
    """Try one first stage after another, the most promising by the guide's relaxed program first.

    That program also bounds those not yet tried, so the search may end with a proof.
    """
    context, guide = pool.context, pool.context.guide
    if guide is None:
        return
    queue = _Queue(pool, guide, steps)
    if steps.trusts_guide or steps.doubts_relaxation or pool.best is None:
        for plan in _suggestions(steps, context, guide):
            queue.add(plan, pool.bound)
            yield from queue.work_off()
        yield PAUSE
    while queue.refill():
        yield from queue.work_off()
        if guide.is_bound:
            if queue.bound == np.inf:
                refuse_first_stage(context, "leaves a plan for every scenario")
            yield Bound(queue.bound)
        yield PAUSE


def _suggestions(steps: Steps, context: Context, guide: Guide) -> Iterator[Floats]:
    """Fractional plans fill a first stage to the brim, and whole ones may need far more of it."""
    form = context.form
    if steps.doubts_relaxation and (form.integer & ~form.first).any():
        few = guide.subproblems[: min(max(context.K, MENUS.handful), stack_height(form) // 4)]
        effort = replace(THOROUGH, gap=QUICK.gap)
        if len(few) > 1 and (plans := context.solve_stacked(few, effort).x) is not None:
            yield plans[0]
    yield guide.plan


def trial_by_replies(pool: Pool, own: Commitment, plans: Floats) -> Findings:
    """Under uncertain costs: column generation, from the plans that the screening has met."""
    yield from attempt(add_replies(own, plans))


def trial_by_clusters(pool: Pool, own: Commitment, plans: Floats) -> Findings:
    """On a table. If the plans are few enough to list, the rows' best costs may rule it out."""
    context, task = own.context, own.context.task
    if lattice(context.form) is not None:
        yield Bound(task.risk.value(row_floors(context, GROUNDWORK.ascent)[0], task.weights))
    yield from _for_a_turn(own, cluster_rows(own))


def trial_by_cover(pool: Pool, own: Commitment, plans: Floats) -> Findings:
    """Under uncertain constraints, if the plans are few enough to list or there is no policy."""
    if lattice(own.context.form) is None and pool.best is not None:
        yield from trial_by_layout(pool, own, plans)
        return
    yield from _for_a_turn(own, cover_scenarios(own))


def trial_by_layout(pool: Pool, own: Commitment, plans: Floats) -> Findings:
    """The best partition so far, with its boundaries moved to suit this first stage."""
    for best in pool.layouts[:1]:
        yield from developed(own, best.partition, best.assignment)


def trial_by_rows(pool: Pool, own: Commitment, plans: Floats) -> Findings:
    """With a plan for each row, the first stage is all that there is to choose."""
    yield each_row_alone(own.context)


def trial_by(move: Move) -> Trial:
    """One attempt of this move."""
    return lambda pool, own, plans: attempt(move(own))


def _for_a_turn(own: Commitment, findings: Findings) -> Findings:
    """A few attempts: enough to cover Ξ, and for a restart or two."""
    limit = own.context.work + SCHEDULE.turn
    for _ in range(5):
        if own.is_open and own.context.work < limit:
            yield from attempt(findings)


class _Queue:
    def __init__(self, pool: Pool, guide: Guide, steps: Steps) -> None:
        self.pool, self.context, self._steps = pool, (context := pool.context), steps
        self._is_bound = guide.is_bound
        self._stack = Stack(context.form.relaxed_later(), guide.subproblems, context.clock)
        self._root = self._stack.relaxation(0.0)
        self._every = Ranking(LP(self._stack.program, context.clock))
        self._waiting, self._met = list[_Entry](), set[bytes]()
        self._winners: list[tuple[float, Commitment]] = []  # other moves may raise their bounds
        self._least = np.inf  # the bound on all other first stages that have left the queue
        self._refuting: list[Floats] = []  # scenarios that ruled a first stage out, latest first

    @property
    def bound(self) -> float:
        """On all first stages: those not yet ranked, those that wait, and those that are done."""
        own = [one.bound for one in self._waiting]
        own += [max(bound, winner.bound) for bound, winner in self._winners]
        return min([self._every.bound - self.context.form.offset, self._least, *own])

    def add(self, plan: Floats, bound: float) -> None:
        """Queue a first stage. If the guide is a bound, `bound` holds for all with its integers."""
        form, proven = self.context.form, bound if self._is_bound else -np.inf
        if not form.integer[form.first].all():
            self._least = min(self._least, proven)
        if (key := (plan[form.first].round(6) + 0.0).tobytes()) not in self._met:
            self._met.add(key)
            heapq.heappush(self._waiting, _Entry(bound, proven, plan))

    def refill(self) -> bool:
        """Rank some more first stages, among all and near the best. Say if any work is left."""
        context, stack, best = self.context, self._stack, self.pool.best
        is_open = self._every.has_below(self._cutoff) or bool(self._waiting)
        self._collect(self._every)
        is_wide = stack.program.integer.sum() > FREE_INTEGERS and self._root.x is not None
        if is_wide and best is not None and self._every.has_below(self._cutoff):
            around = stack.padded(best.plans[[0] * len(stack.y)])
            part = neighbourhood(stack.program, self._root, around, FREE_INTEGERS, context.rng)
            self._collect(Ranking(LP(part, context.clock)))
        return is_open

    def work_off(self) -> Findings:
        """For one turn, give the most promising first stages their screening or their trial."""
        context, limit = self.context, self.context.work + SCHEDULE.turn
        while self._waiting and context.work < limit:
            entry = heapq.heappop(self._waiting)
            if not context.improves(entry.bound, self.pool.value):
                self._least = min(self._least, entry.bound)
                continue
            own = entry.own or self.pool.committed(entry.plan)
            if own.is_open and entry.own is None and self._steps.screens:
                yield from own.sifted(self._screened(own, entry))
                if entry.own is not None:
                    heapq.heappush(self._waiting, entry)
                    continue
            elif own.is_open:
                plans = np.reshape(entry.replies, (-1, context.form.size))
                yield from own.sifted(self._steps.trial(self.pool, own, plans))
            if own.best is not None:
                self._winners.append((entry.bound, own))
            else:  # only its bound is worth the memory
                self._least = min(self._least, max(entry.bound, own.bound))

    @property
    def _cutoff(self) -> float:
        """The value to beat, in the stack's program, which includes the form's offset."""
        value = self.pool.value - self.context.task.tolerance(self.pool.value) / 2
        return value + self.context.form.offset if self._is_bound else np.inf

    def _collect(self, ranking: Ranking) -> None:
        context, limit = self.context, self.context.work + SCHEDULE.turn / 4
        while ranking.has_below(self._cutoff) and context.work < limit:
            if (found := ranking.dive(self._cutoff)) is not None:
                self.add(found.point[self._stack.y[0]], found.bound - context.form.offset)

    def _screened(self, own: Commitment, entry: _Entry) -> Findings:
        """Judge a first stage by its best plans for some hard scenarios. Mark it if it may win."""
        saddle = [point for duals in own.whole.plans[0].duals for point in duals.scenarios]
        for k, scenario in enumerate(scenarios := [*saddle, *self._refuting[:3]]):
            reply = own.swaps.replies.best(scenario, BOUNDING)
            yield Bound(reply.bound)
            entry.estimate = max(entry.estimate, reply.value)
            entry.replies += [] if reply.x is None else [reply.x]
            if not self.context.improves(entry.estimate, self.pool.value):
                self._refuting = [scenarios.pop(k), *scenarios[len(saddle) :]]
                return
        entry.own, entry.bound = own, max(entry.bound, own.bound)
