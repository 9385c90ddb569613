"""What the moves read: the best value and bound, and a few good partitions, relaxed and exact."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.boundaries.polish import with_penalty
from jaxalp.errors import Infeasible
from jaxalp.menus.swaps import Swaps
from jaxalp.parameters import SCHEDULE
from jaxalp.partition import Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context
from jaxalp.search.findings import Bound, Exhausted, Finding, Findings
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.settle import settle
from jaxalp.solvers.milp import QUICK


class Pool:
    """All findings of the moves pass through `sifted`, which alone adds to what is kept.

    `layouts` and `candidates` are sorted, the best first. `without` names the parts that the user
    has switched off. `relaxation` and `swaps` are tools that the moves share, for their warm LPs.
    """

    def __init__(self, context: Context, incumbent: Incumbent, without: Collection[str]) -> None:
        self.context, self._incumbent, self.without = context, incumbent, without
        self.layouts: list[Layout] = []
        self.is_exhausted = False
        self._began = context.work
        self.turn_work = SCHEDULE.turn  # grows to the work of solving a layout's regions exactly
        self._candidates: list[Candidate] = []
        self._plans = [np.zeros((0, context.form.size)) if self.best is None else self.best.plans]
        self._rounded: set[float] = set()  # the merits of the layouts that have had exact plans
        self._losses: list[float] = []  # what integrality has cost those layouts
        self._committed: Commitment | None = None  # to the best policy's first stage

    @property
    def value(self) -> float:
        """The best certified value."""
        return self._incumbent.value

    @property
    def bound(self) -> float:
        return self._incumbent.bound

    @property
    def spent(self) -> float:
        """The work since the pool was made."""
        return self.context.work - self._began

    @property
    def is_open(self) -> bool:
        """Whether a better policy may still be found here."""
        return not self.is_exhausted and self.context.improves(self.bound, self.value)

    @property
    def best(self) -> Candidate | None:
        """The best policy, unless the first stage is pinned to another."""
        return self._incumbent.best if self.context.allows(self._incumbent.best) else None

    @property
    def candidates(self) -> list[Candidate]:
        return self._candidates

    @property
    def plans(self) -> Floats:
        """The plans of the policy that the search began with, and of every candidate since."""
        return np.vstack(self._plans)

    @cached_property
    def relaxation(self) -> Relaxation:
        """The task's relaxation. While there is no policy, it minimises the largest violation."""
        context, best = self.context, self._incumbent.best
        task = context.task.thinned(context.rng)
        if best is None:
            violation = replace(task, risk=WorstCase(), form=task.form.elastic())
            return Relaxation(violation, context.clock)
        relaxation = Relaxation(task, context.clock)
        if context.static is None:  # a step must not be lost for crossing a constraint
            layout = relaxation.layout(best.partition, best.assignment)
            relaxation = Relaxation(with_penalty(task, layout), context.clock)
        return relaxation

    @cached_property
    def whole(self) -> Layout:
        """The relaxed static plan."""
        whole = self.relaxation.layout(Partition.whole(self.context.form.dimension))
        if self.relaxation.task.is_sampled and np.isfinite(whole.value):
            self.relaxation.lean_towards(whole, 0.5)
        return whole

    @cached_property
    def swaps(self) -> Swaps:
        """The search over menus, where only the objective is uncertain."""
        context = self.context
        return Swaps(context.form, context.K, context.rng, context.clock, context.improves)

    @property
    def span(self) -> float:
        """About the gain that is to be had."""
        # With no policy, the values are violations, and none is below -1.
        gain = self.whole.value - (-1.0 if self.value == np.inf else self.bound)
        return gain if 0 < gain < np.inf else 1.0

    @property
    def rounding_loss(self) -> float:
        """The least that integrality has cost a layout so far."""
        return min(self._losses, default=0.0)

    def gain_over(self, top: float) -> float:
        """How far the best value lies below `top`. That counts for no more than the value itself,
        or than its gap to the bound: an absurd static plan must not make all else look small."""
        task = self.context.task
        return min(top - self.value, max(task.tolerance(self.value, 1.0), self.value - self.bound))

    def share_of_gain(self, before: float) -> float:
        """The gain since the best value was `before`, as a share of that over the static plan."""
        if self.value >= before or before == np.inf:
            return float(self.value < before)
        static = self.context.static
        return (before - self.value) / self.gain_over(
            before + self.span if static is None else static.value
        )

    def committed(self, plan: Floats | None = None) -> Commitment:
        """The pool for this plan's first stage; by default, for the best policy's."""
        best = self._incumbent.best
        if best is not None and (self._committed is None or self._committed.best is None):
            self._committed = Commitment(self, best.plans[0])
        if (own := self._committed) and (plan is None or own.context.keeps_first_stage(plan)):
            return own
        assert plan is not None
        return Commitment(self, plan)

    def sifted(self, findings: Findings) -> Findings:
        """Keep what is good of a move's findings, and pass on what the incumbent must see."""
        for finding in findings:
            if isinstance(finding, Layout):
                for candidate in self._with_exact_plans(finding):
                    yield from self._taken(candidate)
            else:
                self.is_exhausted |= isinstance(finding, Exhausted)
                yield from self._taken(finding)

    def _taken(self, finding: Finding | None) -> Findings:
        if isinstance(finding, Candidate) and finding.value < np.inf:
            self._plans.append(finding.plans)
            others = [one for one in self._candidates if one.partition is not finding.partition]
            ranked = sorted([*others, finding], key=lambda one: one.value)
            self._candidates = ranked[: SCHEDULE.kept]
        yield finding

    def _with_exact_plans(self, layout: Layout) -> Iterator[Candidate]:
        """Keep a layout if it is among the best, and solve its regions exactly if that may pay."""
        context, has_policy = self.context, self.value < np.inf
        if layout.value == np.inf or layout.merit in self._rounded:
            return
        if all(layout.merit != other.merit for other in self.layouts):
            ranked = sorted([*self.layouts, layout], key=lambda one: one.merit)
            self.layouts = ranked[: SCHEDULE.kept]
        expected = layout.value + SCHEDULE.optimism * self.rounding_loss
        goal = self.value - SCHEDULE.negligible * abs(self.whole.value - layout.value)
        # Under uncertain costs, a fractional plan hedges, and hides what integer plans would gain.
        is_telling = context.static is not None and not context.form.objective.is_uncertain.any()
        if is_telling and not context.improves(layout.value, self.whole.value):
            return  # its worst region is as hard as all of Ξ
        if not has_policy:  # a layout's value is then its largest violation
            expected, goal = layout.value, tolerances.SOLVER
        if expected < goal:
            self._rounded.add(layout.merit)
            before = context.work
            margins = np.array([piece.margins for piece in layout.pieces]) if has_policy else None
            found = settle(context, layout.partition, layout.assignment, None, QUICK, margins)
            self.turn_work = float(
                np.clip(1.5 * (context.work - before), SCHEDULE.turn, 4 * SCHEDULE.turn)
            )
            if has_policy and found.value < np.inf:
                self._losses.append(max(found.value - layout.value, 0.0))
            yield found


class Commitment(Pool):
    """The pool of one first stage. With that fixed, every move works as if there were none.

    A bound found here holds for this first stage alone, so it stays here.
    """

    def __init__(self, parent: Pool, plan: Floats) -> None:
        super().__init__(parent.context.pinned(plan), parent._incumbent, parent.without)
        self._parent, self._bound = parent, -np.inf

    @property
    def bound(self) -> float:
        return max(self._bound, self._parent.bound)

    @property
    def candidates(self) -> list[Candidate]:
        return [one for one in self._parent.candidates if self.context.allows(one)]

    @property
    def plans(self) -> Floats:
        return (plans := self._parent.plans)[self.context.keeps_first_stage(plans)]

    def sifted(self, findings: Findings) -> Findings:
        try:
            yield from super().sifted(findings)
        except Infeasible:  # some scenario has no plan with this first stage
            self._bound = np.inf

    def _taken(self, finding: Finding | None) -> Findings:
        if isinstance(finding, Bound):
            self._bound = max(self._bound, finding.value)
            return
        if not isinstance(finding, Exhausted):  # that too holds for this first stage alone
            yield finding
        if self.best is not None:  # the moves that keep the best first stage go on from here
            self._parent._committed = self
