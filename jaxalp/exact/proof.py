"""What the exact methods share: their options, and a bound over all shapes of a scheme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, get_args

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.boundaries.polish import normalised, polished
from jaxalp.errors import Infeasible, ModelError
from jaxalp.exact.budget import DEFAULT_WORK, Budget, check_work
from jaxalp.exact.schemes import Scheme, Shape, regions_in, shapes
from jaxalp.partition import Partition
from jaxalp.plans.relaxation import Relaxation
from jaxalp.policy.contents import SchemeBound
from jaxalp.search.context import Context
from jaxalp.search.diagnosis import refuse_beyond_proof
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.settle import settle
from jaxalp.solvers import scip
from jaxalp.solvers.milp import EXACT

SMALLEST_GAP = 10 * tolerances.OPTIMALITY
"""A smaller gap could not be told from the solvers' rounding."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of the methods that bound a scheme."""

    scheme: Scheme = "tree"
    gap: float = tolerances.REGION_GAP
    work: float | None = DEFAULT_WORK

    def __post_init__(self) -> None:
        name = type(self).__name__
        if self.scheme not in get_args(Scheme):
            raise ModelError(
                f"{name}'s scheme must be one of {get_args(Scheme)}, not {self.scheme!r}."
            )
        if not (isinstance(self.gap, Real) and SMALLEST_GAP <= self.gap < 1):
            raise ModelError(
                f"{name}(gap={self.gap!r}): the gap is relative, from {SMALLEST_GAP:g} to below 1."
            )
        check_work(self, self.work)

    check_task = refuse_beyond_proof


class Round(NamedTuple):
    """What one more program has shown about a shape."""

    bound: float  # no partition of the shape is cheaper
    go_on: bool  # whether another round can show more


class Proof:
    """Raises a bound for each shape of a scheme until none is below the best policy's value."""

    def __init__(self, context: Context, incumbent: Incumbent, options: Options) -> None:
        self.incumbent = incumbent
        self.context, self.options, self.budget = context, options, Budget(context, options.work)
        self._waiting = shapes(
            options.scheme,
            context.K if context.task.problem.seen.any() else 1,
            context.form.dimension,
        )
        self._next = next(self._waiting, None)
        self._bounds: dict[Shape, float] = {}
        self._floor, static = incumbent.bound, context.static
        if context.K == 1 and static is not None:  # the static program has a bound of its own
            self._floor = max(self._floor, static.bound)

    @property
    def target(self) -> float:
        """The value that a policy must reach to beat the best one by the gap."""
        return self.incumbent.value - self.context.task.tolerance(
            self.incumbent.value, self.options.gap
        )

    @property
    def settings(self) -> scip.Settings:
        """For a program whose bound counts: most of the gap is left to the search around it."""
        return scip.Settings(self.context.task.tolerance(self.target, self.options.gap / 4))

    @property
    def bound(self) -> float:
        """No policy of the scheme is cheaper. Shapes not yet begun have only the general bound."""
        least = min(self._bounds.values()) if self._next is None else -np.inf
        return min(max(least, self._floor), self.incumbent.value)

    @property
    def _proven_bound(self) -> float:
        """On a table a rule may test categories, whose mixtures the programs then also serve."""
        task = self.context.task
        has_signals = any(task.problem.seen[words].all() for words in task.words)
        if task.is_sampled and has_signals and len(task.guaranteed_values):
            return min(self._floor, self.incumbent.value)
        return self.bound

    def run(self, advance: Callable[[Shape, float], Round]) -> None:
        """Give `advance` the weakest shape and its bound, again and again; then report."""
        context = self.context
        try:
            while self.bound < self.target and self.budget.remaining > 0:
                shape = self._weakest()
                bound, go_on = advance(shape, self._bounds[shape])
                self._bounds[shape] = max(self._bounds[shape], bound)
                if not go_on and self._bounds[shape] < self.target:
                    break
        finally:
            self._report()
        if self._proven_bound == np.inf:
            raise Infeasible(
                f"No policy of the {self.options.scheme} scheme with K = {context.K} exists "
                "(proven). That does not rule out more plans, another scheme, or regions that "
                "share plans: try a larger K, or method='auto'."
            )

    def offer(self, partition: Partition, plans: Floats, stage: str) -> bool:
        """Solve a partition's regions exactly and, if it is the best so far, polish it."""
        context = self.context
        found = settle(context, partition, starts=plans, effort=EXACT)
        if not self.incumbent.offer(found, stage):
            return False
        if not context.task.is_sampled:
            relaxation = Relaxation(context.task, context.clock)
            fixed = relaxation.integers_of(found.plans)
            layout = relaxation.layout(normalised(found.partition), found.assignment, fixed)
            moved = polished(relaxation, layout, fixed=fixed).partition
            self.incumbent.offer(
                settle(context, moved, found.assignment, found.plans, EXACT), "polish"
            )
        return True

    def _weakest(self) -> Shape:
        least = min(self._bounds.values(), default=np.inf)
        if self._next is not None and least > self._floor:
            self._bounds[self._next] = self._floor
            self._next = next(self._waiting, None)
        return min(self._bounds, key=self._bounds.__getitem__)

    def _report(self) -> None:
        context, scheme, bound = self.context, self.options.scheme, self._proven_bound
        if self.incumbent.best is not None:
            gap = (self.incumbent.value - bound) / context.task.tolerance(self.incumbent.value, 1.0)
            found = SchemeBound(
                *(scheme, regions_in(scheme, context.K), context.task.value_out(bound)),
                gap=float(gap),
                proven=bool(bound >= self.target),
            )
            self.incumbent.bound_scheme(found)
