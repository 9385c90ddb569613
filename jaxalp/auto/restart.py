"""One run of the scheduler, from one seed."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxalp.auto.parts import switched_off
from jaxalp.auto.recipe import recipe
from jaxalp.auto.scheduler import turns
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context
from jaxalp.search.findings import Exhausted
from jaxalp.search.groundwork import bounded
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.pool import Pool
from jaxalp.search.settle import settle
from jaxalp.search.structure import Structure
from jaxalp.solvers.milp import QUICK


@dataclass(frozen=True)
class Restart:
    """The incumbent and the seed decide a restart's course. `effort` only says where it ends."""

    seed: tuple[int, int]
    effort: float
    without: Collection[str]

    def run(self, context: Context, incumbent: Incumbent) -> None:
        context = replace(context, rng=np.random.default_rng(self.seed))
        context.clock.check()
        task = context.task
        if incumbent.best is None and task.is_sampled and task.risk.robust:
            self._find_any_robust_policy(context, incumbent)
        elif incumbent.best is None:
            self._find_any_policy(context, incumbent)
        if incumbent.best is not None:
            for _ in self._turns(context, incumbent):
                pass

    def _turns(self, context: Context, incumbent: Incumbent) -> Iterator[None]:
        structure = Structure.of(context.task, context.K)
        without = switched_off(self.without, structure)
        return turns(Pool(context, incumbent, without), incumbent, recipe(structure), self.effort)

    def _find_any_policy(self, context: Context, incumbent: Incumbent) -> None:
        """With no feasible single plan, the same moves first minimise the largest violation."""
        for _ in self._turns(context, incumbent):
            if incumbent.best is not None:
                return

    def _find_any_robust_policy(self, context: Context, incumbent: Incumbent) -> None:
        """Any policy for the worst case keeps the constraints on all of Ξ, whatever the risk.

        It is sought without the objective, which only has to make sense at the table's rows.
        """
        task = replace(context.task, risk=WorstCase(), form=context.form.costless(), rows=None)
        aside = replace(context, task=task, journal=Journal())
        own = Incumbent(aside)
        self._find_any_policy(bounded(aside, own) if task.form.first.any() else aside, own)
        context.journal.note_mishaps_of(aside.journal)
        if own.is_exhausted and own.best is None:
            incumbent.take(Exhausted())
        if (found := own.best) is not None:
            found = settle(context, found.partition, found.assignment, found.plans, QUICK)
            incumbent.offer(found, "regions")
