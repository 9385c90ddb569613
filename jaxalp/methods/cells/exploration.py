"""The search over layouts: several starts, each improved, and the best rebuilt where it is weak."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from jaxalp.methods.cells import growth, sharing
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.polish import normalised, polish
from jaxalp.partition import Partition
from jaxalp.regions.polytope import pruned

TREE_WORK = 2_500
"""For the starts; as much again goes to rebuilding the best, and to sharing plans."""

BRIEF_ROUNDS, FULL_ROUNDS = 6, 25
"""Of the polish: to compare starts, and to finish the winner."""

BRIEF_STEPS, FULL_STEPS = 15, 60
"""The same for Adam."""

MOST_TRIALS, FEWEST_TRIALS = 8, 2
"""Directions tried for each cut, on small problems and on large."""

MOST_CELLS = 256
"""When regions share plans. Each cell costs an LP for every uncertain row, twice more to certify."""

PATIENCE = 8
"""Rebuilds in a row that gain nothing, after which the search ends."""


@dataclass
class Exploration:
    """Keeps every layout that it finishes in `found`, and ends early if one reaches `goal`."""

    judge: Judge
    K: int
    rng: np.random.Generator
    goal: float
    without: Collection[str] = ()
    report: Callable[[str, float], object] = lambda stage, value: None
    found: list[Layout] = field(default_factory=list)

    def __post_init__(self) -> None:
        judge = self.judge
        self.whole = judge.layout(Partition.whole(judge.form.dimension))
        per_cut = 2 * self.K * judge.work
        self.trials = int(np.clip(TREE_WORK / 2 / per_cut, FEWEST_TRIALS, MOST_TRIALS))
        gain = self.whole.value - self.goal
        self.span = gain if 0 < gain < np.inf else max(abs(self.whole.value), 1.0)
        if judge.task.is_sampled and np.isfinite(self.whole.value):
            judge.lean_towards(self.whole, 0.5)

    @property
    def best(self) -> Layout:
        return min([*self.found, self.whole], key=lambda layout: layout.merit)

    @property
    def is_done(self) -> bool:
        return self.best.value <= self.goal + self.judge.task.tolerance(self.goal)

    def run(self, seeds: Collection[Partition] = ()) -> None:
        """Trees first, grown also from `seeds`; then regions that share plans."""
        self._try_all(self._starts(seeds), "start")
        if not self.is_done:
            self._keep(self.improved(self.best, thorough=True), "descent")
        if "restarts" not in self.without:
            self._try_all(self._rebuilds(), "rebuild")
        if "sharing" not in self.without and not self.judge.task.is_sampled:
            self._share()
        if not self.is_done and "polish" not in self.without:
            self._keep(polish(self.judge, self.best, FULL_ROUNDS), "polish")

    def improved(self, layout: Layout, thorough: bool) -> Layout:
        """Adam first, since it steps over kinks; then the polish, which converges."""
        judge = self.judge
        if "descent" not in self.without and (thorough or judge.task.is_sampled):
            from jaxalp.methods.cells.descent import descend  # loads JAX

            if "polish" not in self.without:
                layout = polish(judge, layout, BRIEF_ROUNDS)
            layout = descend(
                judge, layout, FULL_STEPS if thorough else BRIEF_STEPS, self.span, self.report
            )
        if "polish" not in self.without:
            layout = polish(judge, layout, FULL_ROUNDS if thorough else BRIEF_ROUNDS)
        return layout

    def slabs(self, count: int) -> Partition:
        return growth.layered(self.judge, count, 1, self.trials)

    def _try_all(self, partitions: Iterator[Partition], stage: str) -> None:
        limit = self.judge.work + TREE_WORK
        while not self.is_done and self.judge.work < limit:
            if (partition := next(partitions, None)) is None:
                return
            self._keep(self.improved(self.judge.layout(partition), thorough=False), stage)

    def _starts(self, seeds: Collection[Partition]) -> Iterator[Partition]:
        judge, K = self.judge, self.K
        layered = "layers" not in self.without
        if layered:
            yield self.slabs(K)
        for seed in [*seeds, self.whole.partition]:
            yield growth.greedy(judge, normalised(seed), K, self.trials)
        for layers in range(2, min(math.ceil(math.log2(K)), judge.form.dimension) * layered + 1):
            yield growth.layered(judge, K, layers, self.trials)

    def _rebuilds(self) -> Iterator[Partition]:
        """Give a few leaves, the cheap ones more often, to their neighbours, and grow new ones."""
        judge, stale = self.judge, 0
        while stale < PATIENCE:
            best = self.best
            order = np.argsort(np.argsort(best.values)) + self.rng.uniform(
                0, self.K, len(best.plans)
            )
            count = min(int(self.rng.integers(1, max(self.K // 2, 2) + 1)), len(order) - 1)
            fewer = best.partition.without(np.argsort(order)[:count].tolist())
            fewer = pruned(fewer, judge.form.uncertainty, judge.clock)[0].untied()
            yield growth.greedy(judge, fewer, self.K, FEWEST_TRIALS, self.rng)
            gained = self.best.merit < best.merit - 1e-3 * self.span
            stale = 0 if gained else stale + 1

    def _share(self) -> None:
        """Group ever finer cells: those nearest the static plan's tight scenarios, or the tree's."""
        judge, plan = self.judge, self.whole.plans[0].plan
        if self.is_done or plan is None:
            return
        sites = sharing.tight_scenarios(judge, plan)
        if not 2 < len(sites) <= MOST_CELLS:
            return  # with two, all that matters lies along a line, and convex regions suffice
        for partition in (sharing.nearest_point_cells(sites), self.best.partition):
            limit = judge.work + TREE_WORK
            while not self.is_done:
                before = judge.work
                partition = pruned(partition, judge.form.uncertainty, judge.clock)[0]
                layout = sharing.grouped(judge, partition, self.K, TREE_WORK / 4)
                if "polish" not in self.without:
                    layout = polish(judge, layout, BRIEF_ROUNDS)
                self._keep(layout, "sharing")
                next_round = 3 * (judge.work - before)
                if judge.work + next_round > limit or 2 * len(partition) > MOST_CELLS:
                    break
                coarse, partition = partition, sharing.refined(judge, layout, self.trials)
                if len(partition) == len(coarse):
                    break

    def _keep(self, layout: Layout, stage: str) -> None:
        self.found.append(layout)
        self.report(stage, layout.value)


def penalty_for(layout: Layout) -> float:
    """A price for exceeding a constraint, well above what the layout's plans would pay."""
    prices = [
        sum(pressure.weights[pressure.rows > 0].sum() for pressure in relaxed.pressures)
        for relaxed in layout.plans
    ]
    return 5 * (1 + max(prices))
