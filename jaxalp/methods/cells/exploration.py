"""The search over layouts: several starts, each improved, and the best rebuilt where it is weak."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from jaxalp.methods.cells import growth, sharing
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.polish import can_polish, normalised, polish
from jaxalp.partition import Partition
from jaxalp.regions.polytope import pruned

Item = TypeVar("Item")

STAGE_WORK = 1_500
"""For each of: growing the starts, improving them, sharing plans, and rebuilding the best."""

DESCENT_WORK = 600
"""For one run of Adam under the worst case. With too few steps to settle, it is skipped."""

NEGLIGIBLE = 1e-3
"""A gain, as a share of what there is to gain, that does not keep a search going."""

BRIEF_ROUNDS, FULL_ROUNDS = 10, 25
"""Of the polish: to compare starts, and to finish the winner."""

BRIEF_STEPS, FULL_STEPS = 15, 60
"""The same for Adam."""

MOST_TRIALS, FEWEST_TRIALS = 8, 2
"""Directions tried for each cut, on small problems and on large."""

MOST_CELLS = 256
"""When regions share plans. Each cell costs three LPs for every uncertain row."""

PATIENCE = 6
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
        self.trials = int(np.clip(STAGE_WORK / 2 / per_cut, FEWEST_TRIALS, MOST_TRIALS))
        gain = self.whole.value - self.goal
        self.span = gain if 0 < gain < np.inf else max(abs(self.whole.value), 1.0)
        if judge.task.is_sampled and np.isfinite(self.whole.value):
            judge.lean_towards(self.whole, 0.5)

    @property
    def best(self) -> Layout:
        return self.judge.best or self.whole

    @property
    def is_done(self) -> bool:
        return self.best.value <= self.goal + self.judge.task.tolerance(self.goal)

    def start(self, seeds: Collection[Partition] = ()) -> None:
        """Grow several trees, from `seeds` too, and improve them, the most promising first."""
        layouts = [self.judge.layout(tree) for tree in self._afforded(self._trees(seeds))]
        layouts[1:] = sorted(layouts[1:], key=lambda layout: layout.merit)
        for layout in self._afforded(iter(layouts)):
            self._keep(self._briefly(layout), "start")

    def widen(self, rebuild: bool = True) -> None:
        """Leave the starts' local optimum: let regions share plans, or rebuild part of the tree."""
        if "sharing" not in self.without and not self.judge.task.is_sampled:
            self._share()
        is_tree = len(self.best.partition) <= self.K and self.best.partition.are_planes.all()
        if rebuild and is_tree and "restarts" not in self.without:
            for tree in self._afforded(self._rebuilds()):
                self._keep(self._briefly(self.judge.layout(tree)), "rebuild")

    def finish(self) -> None:
        """Improve the best layout until it converges."""
        for stage, step in (("descent", self._descended), ("polish", self._polished)):
            if not self.is_done:
                self._keep(step(self.best, True), stage)

    def _briefly(self, layout: Layout) -> Layout:
        polishes = "polish" not in self.without and can_polish(self.judge, layout.partition)
        return (self._polished if polishes else self._descended)(layout, False)

    def _descended(self, layout: Layout, thorough: bool) -> Layout:
        """Adam steps over the kinks at which the polish stops. The best step is not the last."""
        integral = self.judge.relaxation.effort is not None  # then the gradients would mislead
        if "descent" in self.without or (integral and not self.judge.task.is_sampled):
            return layout
        from jaxalp.methods.cells.descent import descend  # loads JAX

        before = self.judge.work
        self.judge.layout(layout.partition, layout.assignment)
        affordable = int(DESCENT_WORK / (self.judge.work - before))
        if self.judge.task.is_sampled:  # nothing else moves these boundaries, so pay the price
            affordable = max(affordable, 2 * BRIEF_STEPS)
        steps = min(FULL_STEPS if thorough else BRIEF_STEPS, affordable)
        if steps < BRIEF_STEPS / 2:
            return layout
        return descend(self.judge, layout, steps, self.span, self.report)

    def _polished(self, layout: Layout, thorough: bool) -> Layout:
        if "polish" in self.without:
            return layout
        fixed = None if self.judge.relaxation.effort is None else layout.plan_matrix
        if thorough:
            return polish(self.judge, layout, FULL_ROUNDS, fixed)
        return polish(self.judge, layout, BRIEF_ROUNDS, fixed, self._negligible)

    def slabs(self, count: int) -> Partition:
        return growth.layered(self.judge, count, 1, self.trials)

    def _afforded(self, items: Iterator[Item]) -> Iterator[Item]:
        """Items, for as long as the work that the last one took, with its use, is to be had."""
        judge, last = self.judge, 0.0
        limit = judge.work + STAGE_WORK
        while not self.is_done and (before := judge.work) + last / 2 < limit:
            if (item := next(items, None)) is None:
                return
            yield item
            last = judge.work - before

    def _trees(self, seeds: Collection[Partition]) -> Iterator[Partition]:
        judge, K = self.judge, self.K
        deepest = min(math.ceil(math.log2(K)), judge.form.dimension)
        depths = [] if "layers" in self.without else [1, *range(deepest, 1, -1)]
        for layers in depths[:2]:
            yield growth.layered(judge, K, layers, self.trials)
        for seed in [*seeds, self.whole.partition]:
            yield growth.greedy(judge, normalised(seed), K, self.trials)
        for layers in depths[2:]:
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
            gained = self.best.merit < best.merit - self._negligible
            stale = 0 if gained else stale + 1

    def _share(self) -> None:
        """Group ever finer cells: around the static plan's tight scenarios, or the tree's."""
        judge, plan = self.judge, self.whole.plans[0].plan
        if self.is_done or plan is None:
            return
        sites = sharing.tight_scenarios(judge, plan)
        if not 2 < len(sites) <= MOST_CELLS:
            return  # with two, all that matters lies along a line, and convex regions suffice
        for partition in (sharing.nearest_point_cells(sites), self.best.partition):
            limit, last = judge.work + STAGE_WORK, np.inf
            while not self.is_done:
                before = judge.work
                partition = pruned(partition, judge.form.uncertainty, judge.clock)[0]
                layout = sharing.grouped(judge, partition, self.K, STAGE_WORK / 4)
                self._keep(layout := self._polished(layout, False), "sharing")
                # Cells that hardly outnumber the plans leave too little choice to judge by.
                stalled = len(partition) > 2 * self.K and layout.value > last - self._negligible
                if stalled or judge.work + 3 * (judge.work - before) > limit:
                    break
                coarse, partition = partition, sharing.refined(judge, layout, self.trials)
                last = layout.value
                if not len(coarse) < len(partition) <= MOST_CELLS:
                    break
            if len(self.best.partition) > self.K:
                return

    @property
    def _negligible(self) -> float:
        return NEGLIGIBLE * self.span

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
