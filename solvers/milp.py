"""Solve a mixed-integer program by the cheapest means that reaches the gap asked for."""

from __future__ import annotations

import heapq
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import SolverError
from jaxalp.solvers import scip
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.diving import dive
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import INFEASIBLE, UNBOUNDED, Program, Solution, Status

logger = logging.getLogger("jaxalp")

CORES = (20, 32)
"""Integers left free in the first attempts: enough to fill a knapsack, in milliseconds."""

NEIGHBOURHOOD = 20, 60
"""The least and the most integers that are set free around a solution."""

TERMS_FOR_ALL_NODES = 8_000
"""A quick search of a larger program gets fewer nodes: each is dearer, and more are needed."""

MOST_BRANCHED_TERMS, FEW_NODES = 5_000, 50
"""A larger program with recourse ends at SCIP's root. A quick search of another has few nodes."""

MOST_SPLITS = 6
"""Depth of our own branching on integers that SCIP takes for whole when they are not."""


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
    search: scip.Style = "full"  # the style of that second search
    neighbourhoods: int = 0  # random ones, of `guide` and then of the best solution
    seed: int = 0
    work: float = np.inf  # after this much, a search of many solves ends, if it has a solution
    rounds: bool = False  # the relaxation is rounded first, which suits integers that count things
    resumes: bool = False  # the start is what `ROUGH` has found for the same program

    def with_cuts(self, program: Program) -> Effort:
        """For rows that switch recourse on. Their relaxation is weak, which SCIP's root mends."""
        nodes = 1 if program.matrix.nnz > MOST_BRANCHED_TERMS else self.full_nodes or FEW_NODES
        return replace(self, search="full", full_nodes=nodes, neighbourhoods=0)

    @property
    def only_guides(self) -> bool:
        """Whether the gap is wider than that of a region's final plan."""
        return self.gap > tolerances.REGION_GAP


QUICK = Effort(gap=3e-4, lean_nodes=600, full_nodes=0, cores=1)
"""For plans that only guide the search."""

ROUGH = replace(QUICK, lean_nodes=100, full_nodes=1, enough=1e-2, work=0)
"""For a first plan, about as soon as one solve of the user's own model gives one."""

EXACT = Effort(gap=tolerances.OPTIMALITY / 10, enough=tolerances.REGION_GAP)
"""For the static plan and for bounds, against which optimality is judged."""

THOROUGH = replace(EXACT, lean_nodes=1_000, full_nodes=300, search="brisk", neighbourhoods=8)
"""For a program that much hangs on, and whose search may not close."""


def magnitude(value: float, offset: float) -> float:
    """What a gap is relative to: a constant in the objective must not loosen it."""
    return max(min(abs(value), abs(value - offset)), tolerances.SMALLEST_VALUE)


def solve(
    program: Program,
    effort: Effort,
    clock: Clock,
    start: Floats | None = None,
    relaxed: Solution | None = None,
    guide: Floats | None = None,
) -> Solution:
    """Try the LP relaxation, its core, plain branch and bound, and all of SCIP, in that order.

    `start` needs only its integers right. `relaxed` is the relaxation's proof, if known.
    Integers in the result are exact, and the other columns are optimal for them if time allows.
    """
    relaxed = relaxed or LP(program, clock).prove()
    if relaxed.status == "unbounded" and program.integer.any():
        costless = replace(program, cost=np.zeros(len(program.cost)))
        found = solve(costless, effort, clock)
        if found.x is None:
            return found if found.status == "infeasible" else Solution("limit")
        return UNBOUNDED
    if relaxed.x is None or not program.integer.any():
        return relaxed
    state = _State(program, relaxed, effort.gap, clock)
    scale, gap = magnitude(relaxed.value, program.offset), state.gap
    with suppress(OutOfTime):
        if effort.rounds or is_integral(program, relaxed.x):
            state.consider(relaxed.x)
        if start is not None and not state.closed:
            state.consider(start)
        lean = scip.Settings(gap, effort.lean_nodes, search="lean")
        for core in CORES[: effort.cores]:
            if state.free_integers() > 1.5 * core:
                state.search_core(core, replace(lean, nodes=effort.lean_nodes // 2))
                if state.best.x is None and core == CORES[0]:
                    state.dive(program)
        # With many more free integers, plain branch and bound finds less than the cores do.
        if state.free_integers() <= 2 * max(CORES[: effort.cores], default=0):
            state.search(lean)
        if effort.full_nodes != 0 and state.best.value > state.bound + effort.enough * scale:
            state.search(scip.Settings(gap, effort.full_nodes, search=effort.search))
        if state.best.x is None:
            state.search(scip.first_solution(program, gap))
        rng, near = np.random.default_rng(effort.seed), replace(lean, nodes=QUICK.lean_nodes)
        for _ in range(effort.neighbourhoods):
            if state.best.x is not None and state.best.value > state.bound + effort.enough * scale:
                state.search_near(state.best.x if guide is None else guide, rng, near)
                guide = None
        if program.delicate:
            guides_only = effort.only_guides and state.best.x is not None
            state.branch(effort.lean_nodes / (10 if guides_only else 1))
    return state.result()


def is_integral(program: Program, x: Floats) -> bool:
    values = x[program.integer]
    return bool((abs(values - values.round()) <= tolerances.INTEGRALITY).all())


def neighbourhood(
    program: Program, relaxed: Solution, guide: Floats, size: int, rng: np.random.Generator
) -> Program:
    """Hold all but `size` integers as in `guide`. Those cheap to move are most often free."""
    assert relaxed.reduced_costs is not None
    lb, penalty = program.lb, abs(relaxed.reduced_costs)
    movable = program.integer & (lb < program.ub)
    noise = rng.lognormal(size=len(guide))
    price = (penalty + np.median(penalty[movable]) / 10) * noise
    price *= abs(guide - relaxed.point) < 0.5
    held = movable.copy()
    for kind in (guide > lb, guide <= lb):  # an exchange needs some of each
        own = np.flatnonzero(movable & kind)
        free = size // 2 if held.sum() == movable.sum() else size - (movable & ~held).sum()
        held[own[np.lexsort([noise[own], price[own]])[:free]]] = False
    return program.fixing(held, guide[held].round())


class _State:
    """The best solution and the best bound over several attempts at one program."""

    def __init__(self, program: Program, relaxed: Solution, gap: float, clock: Clock) -> None:
        assert relaxed.x is not None
        assert relaxed.reduced_costs is not None
        self.program, self.relaxed, self.clock = program, relaxed, clock
        self.x, self.floor, self.penalty = relaxed.x, relaxed.bound, abs(relaxed.reduced_costs)
        self.best, self.bound = Solution("limit"), relaxed.bound
        self._relative_gap, self._scale = gap, magnitude(relaxed.value, program.offset)
        self.noise = max(gap, tolerances.REGION_GAP) * self._scale

    @property
    def gap(self) -> float:
        """The distance between value and bound that will do."""
        return self._relative_gap * min(self._scale, abs(self.best.value))

    @property
    def closed(self) -> bool:
        return self.best.value <= self.bound + self.gap  # also if both are infinite

    def result(self) -> Solution:
        if self.best.x is None and self.bound == np.inf:
            return INFEASIBLE
        bound = min(self.bound, self.best.value)
        status: Status = "optimal" if self.closed else "limit"
        return Solution(status, self.best.x, self.best.value, bound)

    def consider(self, x: Floats) -> float:
        """Round the integers and solve for the rest. Return the value: inf if infeasible."""
        integer = self.program.integer
        fixed = self.program.fixing(integer, x[integer].round())
        try:
            with self.clock.finishing():
                found = LP(fixed.without_fixed(), self.clock).solve()
        except SolverError:
            return np.inf
        except OutOfTime:  # the rest may do as it is
            point = x.clip(fixed.lb, fixed.ub)
            value = float(fixed.cost @ point + fixed.offset)
            if value < self.best.value and fixed.admits(point, scip.LP_TOLERANCE):
                self.best = Solution("limit", point, value)
            raise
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
        self._attempt(core := self.program.fixing(fixed, self.x[fixed].round()), settings)
        if self.best.x is None:
            self.dive(core)

    def dive(self, part: Program) -> None:
        with suppress(SolverError):
            if (x := dive(part.without_fixed(), self.clock)) is not None:
                self.consider(part.with_fixed(Solution("limit", x)).point)

    def search_near(self, guide: Floats, rng: np.random.Generator, settings: scip.Settings) -> None:
        if not self.closed:
            size = int(rng.integers(*NEIGHBOURHOOD))
            self._attempt(neighbourhood(self.program, self.relaxed, guide, size, rng), settings)

    def search(self, settings: scip.Settings) -> None:
        """Search everything that could beat the best solution."""
        if not self.closed:
            settled = self._settled()
            bound = self._attempt(self.program.fixing(settled, self.x[settled].round()), settings)
            self.bound = max(self.bound, min(bound, self.best.value))

    def branch(self, work: float) -> None:
        """Best-first branch and bound in which each LP is proven: slow, but sound in any units."""
        program, order = self.program, count()
        lp, columns = LP(program, self.clock), np.flatnonzero(program.integer)
        nodes = [(self.bound, 1, program.lb[columns], program.ub[columns])]
        leaves, limit = np.inf, self.clock.work + work
        while nodes and not self.closed and self.clock.work < limit:
            bound, _, lb, ub = heapq.heappop(nodes)
            lp.set_bounds(columns, lb, ub)
            try:
                found = lp.prove()
            except SolverError:
                found = Solution("limit")
            bound = max(bound, found.bound)
            if found.x is not None and is_integral(program, found.x):
                self.consider(found.x)
            halves = []
            if found.x is not None and bound < self.best.value - self.gap / 2:
                halves = _halves(lp.program, found.x)
            for half in halves:  # of equals the latest first, which dives to a solution
                heapq.heappush(nodes, (bound, -next(order), half.lb[columns], half.ub[columns]))
            leaves = leaves if halves else min(leaves, bound)
            self.bound = min(leaves, nodes[0][0]) if nodes else leaves

    def _settled(self) -> np.ndarray:
        """Integers that cannot leave their bound: one step would cost more than can be gained."""
        hopeless = self.penalty > self.best.value - self.floor + tolerances.SOLVER
        return self.program.integer & (hopeless | (self.program.lb == self.program.ub))

    def _attempt(self, part: Program, settings: scip.Settings, splits: int = MOST_SPLITS) -> float:
        """Search a part of the program. Return a bound on what it holds below the best value."""
        settings = replace(settings, cutoff=self.best.value - self.gap / 2)
        small = part.without_fixed()
        if settings.nodes is not None and settings.search != "full":
            share = min(TERMS_FOR_ALL_NODES / (small.matrix.nnz + 1), 1.0)
            settings = replace(settings, nodes=max(int(settings.nodes * share**2), 1))
            if share < 1 / 10 and settings.search == "brisk":  # its root alone would take seconds
                return -np.inf
        try:
            found = part.with_fixed(scip.solve(small, settings, self.clock))
        except SolverError as error:
            logger.info("One search of an integer program failed. %s", error)
            return -np.inf
        if found.x is None or self.consider(found.x) <= found.value + self.noise or not splits:
            return found.bound
        # SCIP's tolerances let through a knapsack that is just overfull, and a switch of 1e-9 that
        # opens a big-M row. Ask for more; then decide that switch both ways.
        if settings.feasibility > tolerances.SOLVER:
            return self._attempt(part, replace(settings, feasibility=tolerances.SOLVER), splits)
        bounds = [self._attempt(half, settings, splits - 1) for half in _halves(part, found.x)]
        return max(found.bound, min(bounds, default=-np.inf))


def _halves(program: Program, x: Floats) -> list[Program]:
    """Split the range of the integer whose rounding moves a row most; nothing if all are fixed."""
    free = program.integer & (program.lb < program.ub)
    if not free.any():
        return []
    leverage = abs(sp.vstack([program.matrix, program.cost[None]])).max(axis=0).toarray()
    j = int(
        np.where(free, leverage * (abs(x - x.round()) + tolerances.INTEGRALITY**2), -1).argmax()
    )
    lb, ub = program.lb.copy(), program.ub.copy()
    ub[j] = np.clip(np.floor(x[j]), lb[j], ub[j] - 1)
    lb[j] = ub[j] + 1
    return [replace(program, ub=ub), replace(program, lb=lb)]
