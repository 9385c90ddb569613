"""Try one first stage after another, in the order of the guide's relaxed program.

That program also bounds those not yet tried, so the search may end with a proof.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.methods.auto.commitment import Commitment
from jaxalp.methods.auto.moves import medians, menus, replies
from jaxalp.methods.auto.pool import TURN_WORK, Pool
from jaxalp.methods.search.bounds import BOUNDING, raise_by_samples
from jaxalp.methods.search.diagnosis import refuse_first_stage
from jaxalp.methods.search.state import Guide
from jaxalp.problem.task import Task
from jaxalp.regions.lattice import lattice
from jaxalp.regions.program import Stack
from jaxalp.solvers.ranking import Ranking


def applies(task: Task) -> bool:
    return bool(task.form.first.any())


def turns(pool: Pool) -> Iterator[None]:
    search, form = pool.search, pool.search.form
    if (guide := search.guide) is None:
        return
    trials = _Trials(pool)
    if not search.task.has_uncertain_constraints or search.best is None:
        trials.run(guide.plan, search.bound)
    yield
    stack = Stack(form.relaxed_later(), guide.subproblems, search.clock)
    stack.relaxation(0.0)
    ranking, limit = Ranking(stack.program, search.clock), search.work + TURN_WORK
    while ranking.has_below(cutoff := _cutoff(pool, guide)):
        if (found := ranking.dive(cutoff)) is not None:
            bound = found.bound - form.offset if guide.is_bound else -np.inf
            trials.run(found.point[stack.y[0]], bound)
        if guide.is_bound:
            search.bound = max(search.bound, min(ranking.bound - form.offset, trials.bound))
        if search.work > limit:
            yield
            limit = search.work + TURN_WORK
    if search.bound == np.inf:
        refuse_first_stage(search, "leaves a plan for every scenario")
    yield


def _cutoff(pool: Pool, guide: Guide) -> float:
    """In the stack's program, whose value includes the form's offset."""
    search = pool.search
    value = search.value - search.task.tolerance(search.value) / 2
    return value + search.form.offset if guide.is_bound else np.inf


class _Trials:
    def __init__(self, pool: Pool) -> None:
        self.pool, self.search = pool, pool.search
        self._least, self._tried = np.inf, dict[bytes, Commitment | None]()
        self._refuting: list[Floats] = []  # scenarios that ruled out a first stage, latest first

    @property
    def bound(self) -> float:
        """On the policies with a first stage that was tried."""
        return min([self._least, *(one.bound for one in self._tried.values() if one)])

    def run(self, plan: Floats, bound: float) -> None:
        """`bound` holds for every first stage with this plan's integers."""
        pool, search, form = self.pool, self.search, self.search.form
        if not form.integer[form.first].all():
            self._least = min(self._least, bound)
        if (key := (plan[form.first].round(6) + 0.0).tobytes()) in self._tried:
            return
        commitment = Commitment.of_best(pool)
        if commitment is None or not commitment.is_made_by(plan):
            commitment = Commitment(pool, plan)
        commitment.bound, self._tried[key] = max(commitment.bound, bound), commitment
        with commitment.entered() as own:
            self._search(own)
        if search.best is not None and commitment.is_made_by(search.best.plans[0]):
            pool.commitment = commitment
        else:  # only its bound is worth the memory
            self._least, self._tried[key] = min(self._least, commitment.bound), None

    def _search(self, own: Pool) -> None:
        """A short search for plans, by the move that suits the task."""
        search, task = self.search, self.search.task
        is_small = lattice(task.form) is not None
        if task.is_sampled:
            if is_small:
                raise_by_samples(search)
            if search.improves(search.bound, search.value) and medians.applies(task):
                list(islice(medians.turns(own), 3 if is_small else 1))
        elif not task.has_uncertain_constraints:
            if not self._is_refuted(own):
                next(replies.turns(own), None)
        elif menus.applies(task) and (is_small or search.best is None):
            next(menus.turns(own), None)
        elif self.pool.layouts:
            own.develop(self.pool.layouts[0].partition)

    def _is_refuted(self, own: Pool) -> bool:
        """Whether the best plan for some hard scenario is no better than the best policy."""
        search, duals = self.search, own.whole.plans[0].duals
        saddle = [*duals[0].scenarios] if duals else []
        for k, scenario in enumerate(scenarios := [*saddle, *self._refuting[:3]]):
            reply = own.swaps.replies.best(scenario, BOUNDING)
            search.bound = max(search.bound, reply.bound)
            own.plans += [] if reply.x is None else [reply.x]
            if not search.improves(search.bound, search.value):
                self._refuting = [scenarios.pop(k), *scenarios[len(saddle) :]]
                return True
        return False
