"""The one way from a menu to its rule: a tree that tests the plans' own constraints and costs.

In each cell some plans are *wanted*. On a table, those are the plans that its rows prefer. Where
no row lies, it is the plan with most room at the cell's centre. The cell is split by the wanted
plans' constraints until all of those hold on it, and a leaf then takes the cheapest wanted plan.
Under the worst case, "the cost is at most a level" is one more constraint.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.geometry.polytope import add_scenario, pruned, row_norms
from jaxalp.partition import ZERO, Branch, Node, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.pricing.direct import SLACK, cost_table
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder
from jaxalp.solvers.work import VALUES_PER_UNIT

MOST_SPLITS = 600
"""A menu that needs more has too many cells to be a useful policy."""

MOST_MISSES = 8
"""Scenarios without a plan that one walk reports."""

KEPT, BROKEN = 0, 1
"""The two sides of a plan's row."""


class TooManyCells(Exception):
    """The menu's tree has outgrown `MOST_SPLITS`."""


@dataclass
class _Walk:
    """One pass over the tree. Plan k's row r is the plane number k × rows + r."""

    planes: Floats  # plans × rows × (d + 1): a plan serves ξ if all its planes · (ξ, 1) ≤ 0
    splits: int = 0
    misses: list[Floats] = field(default_factory=list)
    assignment: list[int] = field(default_factory=list)


class MenuRule:
    """Writes the rule for plans without recourse. No scenario of Ξ may cost more than a `level`."""

    def __init__(self, task: Task, plans: Floats, clock: Clock) -> None:
        self._task, self._plans, self._clock = task, plans, clock
        self.rows = task.form.rows.at_plans(plans)
        slopes = self.rows[..., :-1].reshape(-1, task.form.dimension)
        self._norms = row_norms(slopes).reshape(self.rows.shape[:2])

    def misses(self, level: float = np.inf) -> list[Floats]:
        """Some scenarios that need a plan and have none; no scenario if the menu covers all."""
        if not self._task.risk.robust:
            return list(self._task.points[np.isinf(self._costs.min(0))])
        return self._walked(level, np.zeros(0, int))[1].misses

    def candidate(self, level: float = -np.inf, ceiling: float = np.inf) -> Candidate | None:
        """The menu's best policy. None if it has none, or none that is cheaper than `ceiling`.

        Under the worst case over Ξ, a `level` just below the menu's value saves time.
        On a table, neither `level` nor `ceiling` counts.
        """
        task = self._task
        if task.is_sampled:
            root, walk = self._walked(np.inf, np.arange(len(task.points)))
            return None if walk.misses else self._written(root, walk, np.nan)
        if not task.has_uncertain_constraints:  # the tree is one leaf, which wants every plan
            if (value := self._peak(np.zeros(task.form.dimension), -np.inf)) >= ceiling:
                return None
            cheapest = Partition.best_response(self.rows[:, 0])
            partition, kept = pruned(cheapest, task.form.uncertainty, self._clock)
            return Candidate(partition, kept, self._plans, value)
        level = max(level, -abs(self.rows[:, 0]).sum(1).max())  # no plan costs less anywhere
        while level < ceiling:
            root, walk = self._walked(level, np.zeros(0, int))
            if not walk.misses:
                return self._written(root, walk, level)
            level = max(self._peak(miss, level) for miss in walk.misses) + tolerances.THIN
        return None

    def _walked(self, level: float, members: Ints) -> tuple[Branch, _Walk]:
        planes = self.rows.copy()
        planes[:, 0, -1] -= level
        planes /= self._norms[..., None]
        # A scenario that a plan just serves must fall on the plan's side, and on that side alone.
        planes[..., -1] -= tolerances.SOLVER / 100 if self._task.risk.robust else 5 * SLACK
        # The other rows hold on all of the unit box, in which Ξ lies. A table's rows may stray.
        untested = np.maximum(planes[..., :-1], 0).sum(-1) + planes[..., -1] > tolerances.SOLVER
        untested[:, 1:] |= not self._task.risk.robust
        walk, usable = _Walk(planes), np.ones(len(planes), bool)
        centre = None if len(members) else self._centre()
        return self._grown(walk, members, centre, usable, untested), walk

    def _grown(
        self, walk: _Walk, members: Ints, centre: Floats | None, usable: Bools, untested: Bools
    ) -> Branch:
        """The subtree of the cell that the LP now describes. Without `members`, give a `centre`."""
        self._clock.check()
        width, untested = untested.shape[1], untested.copy()
        forks: list[tuple[int, Branch]] = []  # each plane, and the subtree where it is broken
        wanted = self._wanted(walk, members, centre, usable)
        while len(walk.misses) < MOST_MISSES and untested[wanted].any():
            first, row = divmod(int(untested[wanted].argmax()), width)
            plan, untested[wanted[first], row] = wanted[first], False
            plane, number = walk.planes[plan, row], plan * width + row
            beyond = self._task.points[members] @ plane[:-1] + plane[-1] > 0
            self._impose(walk, number, BROKEN)
            far = None if beyond.any() else self._centre()
            if beyond.any() or far is not None:
                if (splits := walk.splits + 1) > MOST_SPLITS:
                    raise TooManyCells
                walk.splits, others = splits, usable & (np.arange(len(usable)) != plan)
                forks.append((number, self._grown(walk, members[beyond], far, others, untested)))
                # A cell with a row in it counts even if it is only an edge of Ξ, so widen it.
                self._impose(walk, number, KEPT, 4 * tolerances.THIN * (not beyond.all()))
            self._release(number, BROKEN)
            if beyond.any():
                members = members[~beyond]
                centre = None if len(members) else self._centre()
                wanted = self._wanted(walk, members, centre, usable)
        branch = self._leaf(walk, wanted, width)
        for number, broken in reversed(forks):
            self._release(number, KEPT)
            branch = broken if branch is None else Node((number, ZERO), (branch, broken))
        return 0 if branch is None else branch  # with no branch, the walk has a miss

    def _wanted(
        self, walk: _Walk, members: Ints, centre: Floats | None, usable: Bools
    ) -> list[int]:
        """The most popular first. There is none for an empty cell, or if a scenario is missed."""
        if len(members):
            costs = np.where(usable[:, None], self._costs[:, members], np.inf)
            if (unserved := np.isinf(costs.min(0))).any():
                walk.misses.append(self._task.points[members[unserved.argmax()]])
                return []
            votes = np.bincount(costs.argmin(0))
            return np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)].tolist()
        if centre is None:
            return []
        excess = walk.planes[..., :-1] @ centre + walk.planes[..., -1]
        serves = usable & (excess <= tolerances.SOLVER).all(1)
        if not serves.any():
            walk.misses.append(centre)
            return []
        if self._task.is_sampled:  # a fresh row that falls here should get a cheap plan
            merits = -self.rows[:, 0] @ np.append(centre, 1.0)
        else:
            merits = -excess.max(1, where=walk.planes[..., :-1].any(-1), initial=-np.inf)
        return [int(np.where(serves, merits, -np.inf).argmax())]

    def _leaf(self, walk: _Walk, wanted: list[int], width: int) -> Branch | None:
        regions = tuple(range(len(walk.assignment), len(walk.assignment) + len(wanted)))
        walk.assignment += wanted
        if len(wanted) > 1:  # only a table's rows want several, and row 0 is then the plain cost
            return Node(tuple(plan * width for plan in wanted), regions)
        return regions[0] if regions else None

    def _written(self, root: Branch, walk: _Walk, value: float) -> Candidate:
        task, scores = self._task, walk.planes.copy()
        if task.is_sampled:
            scores[:, 0] = self.rows[:, 0]
        partition = Partition(scores.reshape(-1, task.form.dimension + 1), root).untied()
        used, assignment = np.unique(walk.assignment, return_inverse=True)
        if task.is_sampled:
            self._clock.spend(len(task.points) * scores[..., 0].size * 9 / VALUES_PER_UNIT)
            costs = task.costs(self._plans[used], assignment[partition.route(task.points)])
            value = task.risk.value(costs, task.weights)
        return Candidate(partition, assignment, self._plans[used], value)

    @cached_property
    def _costs(self) -> Floats:
        return cost_table(self._task.form, self._plans, self._task.points, self._clock)

    @cached_property
    def _lp(self) -> LP | None:
        """Finds the deepest point of a cell. Its last rows are both sides of each plane, all free.

        There is none if only the table's rows need a plan, or if every plan is always feasible.
        """
        if not (self._task.risk.robust and (self.rows.shape[1] > 1 or not self._task.is_sampled)):
            return None
        normals = (self.rows[..., :-1] / self._norms[..., None]).reshape(self._norms.size, -1)
        builder = Builder()
        xi = add_scenario(builder, self._task.form.uncertainty)
        depth = builder.columns(1, lb=-np.inf, ub=1.0, cost=-1.0)
        for sign in (1.0, -1.0):
            builder.terms((side := builder.rows(len(normals)))[:, None], xi, sign * normals)
            builder.terms(side, depth, 1.0)
        return LP(builder.build(), self._clock)

    def _centre(self) -> Floats | None:
        """The deepest point of the LP's present cell; None if no point of Ξ there needs a plan."""
        if self._lp is None or (found := self._lp.solve()).x is None:
            return None
        return found.x[: self._task.form.dimension] if -found.value > tolerances.THIN else None

    def _impose(self, walk: _Walk, number: int, side: int, room: float = 0.0) -> None:
        constant = walk.planes[..., -1].flat[number]
        self._limit(number, side, room + (constant if side == BROKEN else -constant))

    def _release(self, number: int, side: int) -> None:
        self._limit(number, side, np.inf)

    def _limit(self, number: int, side: int, limit: float) -> None:
        if self._lp is not None:
            row = len(self._task.form.uncertainty.b) + side * self._norms.size + number
            self._lp.set_row_bounds(np.array([row]), np.array([-np.inf]), np.array([limit]))

    def _peak(self, miss: Floats, level: float) -> float:
        """The highest cost forced on the menu while each plan fails as it fails at this miss."""
        excess = (self.rows @ np.append(miss, 1.0) / self._norms)[:, 1:]
        feasible = (excess <= 0).all(1)
        if not feasible.any():
            return np.inf
        reason = np.pad(excess, ((0, 0), (1, 0))).argmax(1)  # the cost, if no row is broken
        rows = self.rows[np.arange(len(reason)), reason]
        builder = Builder()
        xi = add_scenario(builder, self._task.form.uncertainty)
        fails = builder.rows(len(rows), lb=-rows[:, -1])
        builder.terms(fails[:, None], xi, rows[:, :-1])
        builder.terms(fails[feasible], builder.columns(1, lb=-np.inf, cost=-1.0), -1.0)
        return max(-LP(builder.build(), self._clock).minimum(), level)
