"""Write a menu as a tree: this plan wherever it is feasible and good enough, else that one."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.geometry.polytope import add_scenario, row_norms
from jaxalp.partition import ZERO, Branch, Node, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

MOST_SOLVES = 3_000
"""LPs for one tree. A menu that needs more has too many cells to be a useful policy."""

MOST_MISSES = 8
"""Uncovered scenarios to report from one walk."""


class TooManyCells(Exception):
    """The menu's tree has outgrown `MOST_SOLVES`."""


@dataclass
class _Walk:
    rows: Floats  # plans × rows × (d + 1): a plan serves ξ if all its rows · (ξ, 1) ≤ 0
    solves: int = 0
    misses: list[Floats] = field(default_factory=list)
    assignment: list[int] = field(default_factory=list)


class Coverage:
    """Decides whether a menu serves all of Ξ at a given cost, by a walk over one warm LP."""

    def __init__(self, form: Form, plans: Floats, clock: Clock) -> None:
        self.form, self.plans, self._clock = form, plans, clock
        self.rows = form.rows.at_plans(plans)
        self._norms = row_norms(self.rows[..., :-1].reshape(-1, form.dimension))
        normals = self.rows[..., :-1].reshape(-1, form.dimension) / self._norms[:, None]
        builder = Builder()
        self._xi = add_scenario(builder, form.uncertainty)
        depth = builder.columns(1, lb=-np.inf, ub=1.0, cost=-1.0)
        self._sides = builder.rows(2 * len(normals)).reshape(2, -1)  # each row kept, and broken
        for side, sign in zip(self._sides, (1.0, -1.0), strict=True):
            builder.terms(side[:, None], self._xi, sign * normals)
            builder.terms(side, depth, 1.0)
        self._lp = LP(builder.build(), clock)

    def misses(self, level: float) -> list[Floats]:
        """Scenarios that no plan serves at a cost of at most `level`; none if the menu covers Ξ."""
        return self._walked(level)[1].misses

    def candidate(self, level: float, ceiling: float = np.inf) -> Candidate | None:
        """The menu's best policy, for a `level` at most its value; None if not below `ceiling`."""
        while level < ceiling:
            root, walk = self._walked(level)
            if not walk.misses:
                used, assignment = np.unique(walk.assignment, return_inverse=True)
                return Candidate(self._partition(root, walk), assignment, self.plans[used], level)
            level = max(self._peak(miss, level) for miss in walk.misses) + tolerances.THIN
        return None

    def _walked(self, level: float) -> tuple[Branch, _Walk]:
        walk = _Walk(self.rows.copy())
        walk.rows[:, 0, -1] -= level
        self._lp.set_row_bounds(
            self._sides.ravel(), *np.tile([[-np.inf], [np.inf]], self._sides.size)
        )
        centre = self._lp.solve().point[self._xi]
        return self._grow(walk, centre, np.ones(len(self.plans), bool)), walk

    def _grow(self, walk: _Walk, centre: Floats, unused: np.ndarray) -> Branch:
        """The subtree of the cell that the LP now describes."""
        excess = walk.rows @ np.append(centre, 1.0)
        serves = unused & (excess <= tolerances.SOLVER).all(1)
        if not serves.any():
            walk.misses.append(centre)
            return 0
        reach = np.maximum(walk.rows[..., :-1], 0).sum(-1) + walk.rows[..., -1]
        doubtful = reach > tolerances.SOLVER  # the other rows hold on all of the unit box
        room = np.where(doubtful, -excess / self._norms.reshape(excess.shape), np.inf).min(1)
        plan = int(np.where(serves, room, -np.inf).argmax())
        others = unused & (np.arange(len(unused)) != plan)
        forks = []
        for row in plan * excess.shape[1] + np.flatnonzero(doubtful[plan]):
            self._impose(walk, row, side=1)
            if len(walk.misses) < MOST_MISSES and (beyond := self._centre(walk)) is not None:
                forks.append((int(row), self._grow(walk, beyond, others)))
                self._impose(walk, row, side=0)
            self._release(row, side=1)
        branch: Branch = len(walk.assignment)
        walk.assignment.append(plan)
        for row, broken in reversed(forks):
            self._release(row, side=0)
            branch = Node((row, ZERO), (branch, broken))
        return branch

    def _centre(self, walk: _Walk) -> Floats | None:
        walk.solves += 1
        if walk.solves > MOST_SOLVES:
            raise TooManyCells
        found = self._lp.solve()
        return None if found.x is None or -found.value <= tolerances.THIN else found.x[self._xi]

    def _impose(self, walk: _Walk, row: int, side: int) -> None:
        constant = walk.rows[..., -1].flat[row] / self._norms[row]
        self._lp.set_row_bounds(
            self._sides[side, [row]],
            np.array([-np.inf]),
            np.array([constant if side else -constant]),
        )

    def _release(self, row: int, side: int) -> None:
        self._lp.set_row_bounds(self._sides[side, [row]], np.array([-np.inf]), np.array([np.inf]))

    def _peak(self, miss: Floats, level: float) -> float:
        """The highest cost forced on the menu while each plan fails as it fails here."""
        values = self.rows @ np.append(miss, 1.0)
        excess = (values / self._norms.reshape(values.shape))[:, 1:]
        feasible = (excess <= 0).all(1)
        if not feasible.any():
            return np.inf
        reason = np.pad(excess, ((0, 0), (1, 0))).argmax(1)  # the cost, if no row is broken
        rows = self.rows[np.arange(len(reason)), reason]
        builder = Builder()
        xi = add_scenario(builder, self.form.uncertainty)
        fails = builder.rows(len(rows), lb=-rows[:, -1])
        builder.terms(fails[:, None], xi, rows[:, :-1])
        builder.terms(fails[feasible], builder.columns(1, lb=-np.inf, cost=-1.0), -1.0)
        return max(-LP(builder.build(), self._clock).minimum(), level)

    def _partition(self, root: Branch, walk: _Walk) -> Partition:
        planes = walk.rows.reshape(-1, self.form.dimension + 1) / self._norms[:, None]
        return Partition(planes, root).untied()
