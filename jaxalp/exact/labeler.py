"""Step 1 of ALP as a mixed-integer program."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Ints
from jaxalp.errors import ModelError
from jaxalp.exact.assignment import Assignment
from jaxalp.exact.budget import DEFAULT_WORK, Budget, check_work
from jaxalp.paper.aao import AAO
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_recourse
from jaxalp.search.labelling import Labelling
from jaxalp.search.protocols import Labeler
from jaxalp.solvers import scip

TIME_SHARE = 0.5
"""Of the time that remains, so that the later steps can still use the labels."""

NEW_SCENARIOS = 2
"""Added to the program in a round. Each costs K binaries, and the worst ones lie close together."""


@dataclass(frozen=True, kw_only=True)
class ExactLabeler:
    """The best K plans for finitely many scenarios: the master problem without its planes.

    `start` supplies the scenarios, and a labelling that the program must beat. Under a worst case,
    scenarios join the program as its plans fail on them; a mean needs all of them at once.

    After `work` units of roughly a millisecond (None: no limit), or at once if the program is too
    large for that, it returns the best labelling so far. The stage in `policy.history` says which:
    "exact labels" or "labels, not proven".
    """

    start: Labeler = field(default_factory=AAO)
    work: float | None = DEFAULT_WORK / 3

    check_task = refuse_recourse

    def __post_init__(self) -> None:
        check_work(self, self.work)
        if isinstance(self.start, type) or not callable(getattr(self.start, "label", None)):
            raise ModelError(
                f"ExactLabeler's start must be a labeler such as AAO(), not {self.start!r}."
            )

    def label(self, context: Context) -> Labelling | None:
        """The best labelling found, or None if `start` finds none."""
        first = self.start.label(context)
        if first is None:
            return None
        state, proven = _Improvement(context, Budget(context, self.work), first), False
        with context.step(TIME_SHARE):
            proven = state.run()
        context.note("exact labels" if proven else "labels, not proven", state.best.value)
        return state.best


class _Improvement:
    def __init__(self, context: Context, budget: Budget, first: Labelling) -> None:
        self._context, self._budget, self.best = context, budget, first
        self._lazy = isinstance(context.task.risk, WorstCase)

    def run(self) -> bool:
        """Improve `best`, and say whether nothing can beat it by the gap."""
        context, scenarios, weights = self._context, self.best.scenarios, self.best.weights
        chosen = self._worst(self.best) if self._lazy else np.arange(len(weights))
        floor, K = -np.inf, min(context.K, len(weights))
        while self._budget.affords(K * len(chosen) * len(context.form.rows)):
            gap = context.task.tolerance(self.best.value, tolerances.REGION_GAP)
            if floor >= (target := self.best.value - gap):
                return True
            own = None if self._lazy else weights
            model = Assignment(context, K, scenarios.points[chosen], own, floor, target)
            model.order([([k], [k + 1]) for k in range(K - 1)])
            found = model.solve(self._budget, scip.Settings(gap / 4))
            if found.x is None:
                return found.status == "infeasible"
            labelling = Labelling.of(context, scenarios, weights, model.read(found)[0])
            self.best = min(self.best, labelling, key=lambda one: one.value)
            floor, new = max(floor, found.bound), np.setdiff1d(self._worst(labelling), chosen)
            if found.status != "optimal" or not len(new):
                return floor >= self.best.value - context.task.tolerance(
                    floor, tolerances.REGION_GAP
                )
            chosen = np.r_[chosen, new]
        return False

    @staticmethod
    def _worst(labelling: Labelling) -> Ints:
        return np.lexsort((-labelling.least, -labelling.violation))[:NEW_SCENARIOS]
