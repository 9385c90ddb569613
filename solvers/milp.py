"""Solve a mixed-integer program by the cheapest means that reaches the gap asked for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.solvers import scip
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import INFEASIBLE, Program, Solution, Status

CORES = (20, 32)
"""Integers left free in the first attempts: enough to fill a knapsack, in milliseconds."""

MOST_SPLITS = 6
"""Depth of our own branching on integers that SCIP takes for whole when they are not."""

ENDLESS_NODES = 20_000
"""With an unbounded integer, the search for a first solution might never end; it stops here."""

SMALLEST_SCALE = 1e-2
"""Gaps are relative to at least this, since a value near zero has no relative accuracy."""


@dataclass(frozen=True)
class Effort:
    """When to stop. Limits count nodes, not seconds, so that results can be repeated.

    A search that has found no solution at all goes on past them, if its integers are bounded.
    """

    gap: float = tolerances.REGION_GAP
    lean_nodes: int = 2_000  # of plain branch and bound
    full_nodes: int | None = 500  # then of SCIP with presolve and cuts; 0 skips it; None: no limit
    enough: float = 5e-3  # a gap that is not worth that second, dearer search
    cores: int = len(CORES)


def magnitude(value: float, offset: float) -> float:
    """What a gap is relative to: a constant in the objective must not loosen it."""
    return max(min(abs(value), abs(value - offset)), SMALLEST_SCALE)


def solve(
    program: Program,
    effort: Effort,
    clock: Clock,
    start: Floats | None = None,
    relaxed: Solution | None = None,
) -> Solution:
    """Try the LP relaxation, its core, plain branch and bound, and all of SCIP, in that order.

    `start` needs only its integers right. `relaxed` is the relaxation's solution, if known.
    Integers in the result are exact, and the other columns are optimal for them.
    """
    relaxed = relaxed or LP(program, clock).solve()
    if relaxed.status == "infeasible" or not program.integer.any():
        return relaxed
    if relaxed.x is None:
        return scip.solve(program, scip.Settings(), clock)
    scale = magnitude(relaxed.value, program.offset)
    gap = effort.gap * scale
    state = _State(program, relaxed, gap, clock)
    if is_integral(program, relaxed.x):
        state.consider(relaxed.x)
    if start is not None and not state.closed:
        state.consider(start)
    with suppress(OutOfTime):
        lean = scip.Settings(gap, effort.lean_nodes, lean=True)
        for core in CORES[: effort.cores]:
            if state.free_integers() > 1.5 * core:
                state.search_core(core, replace(lean, nodes=effort.lean_nodes // 2))
        # With many more free integers, plain branch and bound finds less than the cores do.
        if state.free_integers() <= 2 * CORES[effort.cores - 1]:
            state.search(lean)
        if effort.full_nodes != 0 and state.best.value > state.bound + effort.enough * scale:
            state.search(scip.Settings(gap, effort.full_nodes))
        if state.best.x is None:
            endless = np.isinf((program.ub - program.lb)[program.integer]).any()
            state.search(scip.Settings(gap, ENDLESS_NODES if endless else None, first=True))
    return state.result()


def is_integral(program: Program, x: Floats) -> bool:
    values = x[program.integer]
    return bool((abs(values - values.round()) <= tolerances.INTEGRALITY).all())


class _State:
    """The best solution and the best bound over several attempts at one program."""

    def __init__(self, program: Program, relaxed: Solution, gap: float, clock: Clock) -> None:
        assert relaxed.x is not None
        assert relaxed.reduced_costs is not None
        self.program, self.gap, self.clock = program, gap, clock
        self.x, self.floor, self.penalty = relaxed.x, relaxed.value, abs(relaxed.reduced_costs)
        self.best, self.bound = Solution("limit"), relaxed.value
        self.work = 0.0
        self.noise = max(gap, tolerances.REGION_GAP * magnitude(relaxed.value, program.offset))

    @property
    def closed(self) -> bool:
        return self.best.value <= self.bound + self.gap  # also if both are infinite

    def result(self) -> Solution:
        if self.best.x is None and self.bound == np.inf:
            return replace(INFEASIBLE, work=self.work)
        bound = min(self.bound, self.best.value)
        status: Status = "optimal" if self.closed else "limit"
        return Solution(status, self.best.x, self.best.value, bound, work=self.work)

    def consider(self, x: Floats) -> float:
        """Round the integers and solve for the rest. Return the value: inf if infeasible."""
        integer = self.program.integer
        fixed = self.program.fixing(integer, x[integer].round())
        # Not on the clock: this small LP is what saves a solution found just before the deadline.
        found = LP(fixed.without_fixed()).solve()
        if found.x is not None and found.value < self.best.value:
            self.best = fixed.with_fixed(found)
        return found.value

    def free_integers(self) -> int:
        return int((self.program.integer & ~self._settled()).sum())

    def search_core(self, size: int, settings: scip.Settings) -> None:
        """Fix all integers but those that the relaxation is least sure of."""
        if self.closed:
            return
        whole = abs(self.x - self.x.round()) <= tolerances.INTEGRALITY
        if self.best.x is not None:  # the core should hold the best solution, to improve on it
            agrees = abs(self.x - self.best.x) < 0.5
            whole &= agrees | ((self.program.integer & ~agrees).sum() > size / 2)
        sure = np.flatnonzero(self.program.integer & whole & (self.program.lb < self.program.ub))
        fixed = sure[np.argsort(self.penalty[sure], kind="stable")[size:]]
        self._attempt(self.program.fixing(fixed, self.x[fixed].round()), settings)

    def search(self, settings: scip.Settings) -> None:
        """Search everything that could beat the best solution."""
        if not self.closed:
            settled = self._settled()
            bound = self._attempt(self.program.fixing(settled, self.x[settled].round()), settings)
            self.bound = max(self.bound, min(bound, self.best.value))

    def _settled(self) -> np.ndarray:
        """Integers that cannot leave their bound: one step would cost more than can be gained."""
        hopeless = self.penalty > self.best.value - self.floor + tolerances.SOLVER
        return self.program.integer & (hopeless | (self.program.lb == self.program.ub))

    def _attempt(self, part: Program, settings: scip.Settings, splits: int = MOST_SPLITS) -> float:
        """Search a part of the program. Return a bound on what it holds below the best value."""
        settings = replace(settings, cutoff=self.best.value - self.gap / 2)
        found = part.with_fixed(scip.solve(part.without_fixed(), settings, self.clock))
        self.work += found.work
        if found.x is None or self.consider(found.x) <= found.value + self.noise or not splits:
            return found.bound
        # SCIP's tolerances let through a knapsack that is just overfull, and a switch of 1e-9 that
        # opens a big-M row. Ask for more; then decide that switch both ways.
        if settings.feasibility > tolerances.SOLVER:
            return self._attempt(part, replace(settings, feasibility=tolerances.SOLVER), splits)
        leverage = abs(part.matrix).max(axis=0).toarray() * (part.integer & (part.lb < part.ub))
        j = int((leverage * (abs(found.x - found.x.round()) + tolerances.INTEGRALITY**2)).argmax())
        if not leverage[j]:
            return found.bound
        lb, ub = part.lb.copy(), part.ub.copy()
        ub[j] = np.clip(np.floor(found.x[j]), lb[j], ub[j] - 1)
        lb[j] = ub[j] + 1
        halves = replace(part, ub=ub), replace(part, lb=lb)
        return max(found.bound, min(self._attempt(half, settings, splits - 1) for half in halves))
