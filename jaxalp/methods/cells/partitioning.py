"""Where constraints are uncertain: search for the partition, then solve its regions exactly."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from jaxalp import tolerances
from jaxalp.methods.cells.exploration import NEGLIGIBLE, Exploration, penalty_for
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.rounding import Refit
from jaxalp.methods.search import QUICK, Candidate, Search
from jaxalp.methods.settle import settle
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.solvers.milp import Effort

TRAINING_SCENARIOS = 8_000
"""Of a longer table, this many guide the boundaries. The plans are fitted to all of it."""

EARLY_PLANS = (4, 16, 64)
"""Policies with so many slabs are certified at once, so that a short time limit returns a gain."""

MISLEADING = 0.01
"""If integrality costs this share of the gain, work is better spent on menus than on layouts."""

USELESS = 0.1
"""If it costs this share in a mixed problem, the layouts are searched again with integer plans."""

ROUNDING_WORK = 1_500
"""For integer solves of the runners-up, and for moving boundaries to suit integer plans."""

FINAL = Effort(enough=0.02)
"""SCIP's full search is kept for weak relaxations; on the rest it finds nothing more."""


class PartitionSearch:
    """Offers the best that trees and shared plans can do.

    With `has_menus`, a menu search follows, so integer plans need not be perfected here.
    """

    def __init__(self, search: Search, without: Collection[str], has_menus: bool) -> None:
        self.search, self.without, self.has_menus = search, without, has_menus
        self.task = search.task.thinned(TRAINING_SCENARIOS, search.rng)
        self.candidates: list[Candidate] = []  # all that were solved, in order
        self._solved: dict[Layout, Candidate] = {}

    def run(self) -> None:
        search = self.search
        seeds = [] if search.start is None else [search.start.partition]
        if search.static is not None:
            exploration = self._exploration(self.task)
            self._offer_slabs(exploration)
        elif (feasible := self._least_violation()).value <= tolerances.SOLVER:
            seeds.append(feasible.partition)
            layout = Judge(self.task, search.clock).layout(feasible.partition, feasible.assignment)
            exploration = self._exploration(self._elastic(layout))
        else:
            return
        if not search.meets_bound:
            with search.step(0.5):
                exploration.start([seed for seed in seeds if len(seed) <= search.K])
            self._go_on(exploration)

    def _go_on(self, exploration: Exploration) -> None:
        """What integrality costs the best start decides where the rest of the work goes."""
        search, started = self.search, exploration.best
        lost = min(self._settled(started).value, search.value) - started.value
        if search.meets_bound:
            return None
        misleading = self.has_menus and lost > MISLEADING * exploration.span
        if misleading and lost > USELESS * exploration.span and not search.form.integer.all():
            exploration, misleading = self._exploration(self._elastic(started), QUICK), False
            with search.step(0.4):
                exploration.start([started.partition])
        with search.step(0.6):
            exploration.widen(rebuild=not misleading)
            exploration.finish()
        best = exploration.best
        if misleading and started.value - best.value < lost / 4:  # rounding would drown the gain
            return self._refit(exploration, [started])
        if search.improves(best.value, search.value):
            self._settled(best, QUICK if self.has_menus or self.task.is_sampled else FINAL)
        layouts = {layout.merit: layout for layout in [*exploration.found, best]}
        return self._refit(exploration, [layouts[merit] for merit in sorted(layouts)])

    def _offer_slabs(self, exploration: Exploration) -> None:
        search = self.search
        if "layers" not in self.without:
            for count in [count for count in EARLY_PLANS if 2 * count <= search.K] or [search.K]:
                search.offer(settle(search, exploration.slabs(count), effort=QUICK), "slabs")

    def _least_violation(self) -> Layout:
        """With no feasible single plan, first seek any layout that keeps the constraints."""
        search = self.search
        task = replace(self.task, risk=WorstCase(), form=search.form.elastic())
        exploration = Exploration(
            Judge(task, search.clock), search.K, search.rng, 0.0, self.without
        )
        with search.step(0.6):
            exploration.start()
            exploration.widen()
            exploration.finish()
        self._settled(exploration.best)
        return exploration.best

    def _refit(self, exploration: Exploration, layouts: list[Layout]) -> None:
        """While integrality costs much and work lasts, suit one layout after another to it."""
        search = self.search
        refit = Refit(search, penalty_for(exploration.best), ROUNDING_WORK)
        for layout in layouts:
            worthwhile = layout.value < search.value - NEGLIGIBLE * exploration.span
            if search.meets_bound or refit.is_spent or not worthwhile:
                return
            candidate = self._solved.get(layout) or self._settled(layout)
            if "polish" not in self.without:
                self.candidates.append(refit.improved(candidate))

    def _settled(self, layout: Layout, effort: Effort = QUICK) -> Candidate:
        candidate = settle(self.search, layout.partition, layout.assignment, effort=effort)
        self.search.offer(candidate, "regions")
        self._solved[layout] = candidate
        self.candidates.append(candidate)
        return candidate

    def _elastic(self, layout: Layout) -> Task:
        return replace(self.task, form=self.search.form.elastic(penalty_for(layout)))

    def _exploration(self, task: Task, effort: Effort | None = None) -> Exploration:
        search = self.search
        judge = Judge(task, search.clock, effort)
        return Exploration(judge, search.K, search.rng, search.bound, self.without, search.note)
