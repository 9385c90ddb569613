"""The search of `fit(keep=...)`."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import Infeasible
from jaxalp.keeping.adding import Adding
from jaxalp.keeping.rules import Ruling
from jaxalp.parameters import GROUNDWORK
from jaxalp.policy.contents import KEPT_STAGE
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import beyond_the_rows, described
from jaxalp.search.findings import Bound, HeldBack
from jaxalp.search.groundwork import bounded
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.protocols import Method
from jaxalp.search.static import solve_static
from jaxalp.tolerances import THIN

FREE_SHARE = 0.5
"""Of a time limit, for the ordinary fit that suggests further plans."""


@dataclass(frozen=True)
class Keeping:
    """The incumbent has the kept plans. `method` fits K plans freely, as a start for the rest."""

    method: Method

    def begin(self, context: Context, incumbent: Incumbent) -> None:
        """Offer the kept plans alone. Raise if they must cover Ξ by themselves, and do not."""
        context, kept = self._own(context, incumbent)
        ruling, is_all = Ruling(context, kept), len(kept) == context.K
        with nullcontext() if is_all else context.step(GROUNDWORK.time_share):
            if (found := ruling.best()) is None and is_all:
                raise _uncovered(context, kept, ruling.misses)
            if found is not None and incumbent.offer(found, KEPT_STAGE):
                incumbent.take(HeldBack(ruling.held_back))

    def run(self, context: Context, incumbent: Incumbent) -> None:
        own, kept = self._own(context, incumbent)
        if len(kept) == context.K or incumbent.meets_bound:
            return
        free = self._fitted_freely(own, incumbent, bool(context.form.first.any()))
        if not context.task.can_adapt:
            return
        start = free.best if free.best and len(free.best.plans) <= context.K else free.static
        if start is not None:  # the free search may have changed its units
            plans = start.plans * free.task.units.decision / own.task.units.decision
            start = replace(start, plans=plans)
        for found in Adding(own, kept, incumbent.value).candidates(start):
            incumbent.offer(found, "further plans")
            if incumbent.meets_bound:
                return

    def _fitted_freely(self, context: Context, incumbent: Incumbent, is_pinned: bool) -> Incumbent:
        """An ordinary fit. If the first stage is pinned, its bound holds for that stage alone."""
        aside = replace(context, journal=Journal(), start=None)
        free = Incumbent(aside, at_most_K=False) if is_pinned else incumbent.unkept(aside)
        try:
            with context.step(FREE_SHARE):
                if is_pinned:
                    aside = replace(aside, static=None, guide=None)
                    work = solve_static(aside, free, context.clock)
                    aside = bounded(replace(aside, difficulty=work), free)
                self.method.run(aside, free)
        except Infeasible as error:
            if error.proven and incumbent.policy is None:
                where = "Given the kept plans' first stage: " * is_pinned
                raise Infeasible(f"{where}{error}", proven=True) from None
        context.journal.note_mishaps_of(aside.journal)
        if is_pinned and free.static_policy is not None:
            incumbent.adopt(free.static_policy, "further plans")
        if not is_pinned and free.task is incumbent.task:
            incumbent.take(Bound(free.bound, free.bound_is_final))
        return free

    def _own(self, context: Context, incumbent: Incumbent) -> tuple[Context, Floats]:
        """The context with their first stage, and the kept plans in its units."""
        assert incumbent.kept is not None
        task, form = context.task, context.form
        kept = incumbent.in_own_units(incumbent.kept)
        is_readable = getattr(self.method, "rules", None) == "thresholds"
        context = replace(context, task=task.changed(thresholds=is_readable))
        return context.pinned(kept[0]), np.where(
            form.recourse, np.clip(0.0, form.lb, form.ub), kept
        )


def _uncovered(context: Context, kept: Floats, misses: list[Floats]) -> Infeasible:
    task = context.task
    real = (one for one in misses if all(one[words].max() > 1 - THIN for words in task.cases))
    lost = [one for one in real if all(context.pricer.cost(plan, one) == np.inf for plan in kept)]
    advice = "Raise K, so that a plan can be added."
    if task.problem.first.any():
        advice = "Raise K, so that a plan can be added, or change the first stage that they share."
    if task.is_sampled and task.risk.robust:
        advice += f" The constraints must hold {beyond_the_rows(task)}"
    if lost:
        where = described(task, lost[0])
        return Infeasible(
            f"No kept plan is feasible in the scenario {where} (proven). {advice}", True
        )
    where = f" around the scenario {described(task, misses[0])}" if misses else ""
    return Infeasible(
        f"No rule was found that always picks a feasible kept plan{where}. A plan must suit all "
        f"scenarios that the rule cannot tell apart. {advice}"
    )
