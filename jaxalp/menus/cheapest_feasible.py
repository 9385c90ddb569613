"""The partition that gives each sampled scenario the cheapest feasible plan of a menu."""

from __future__ import annotations

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.geometry.polytope import Polytope, row_norms
from jaxalp.menus.coverage import TooManyCells
from jaxalp.partition import ZERO, Branch, Cell, Node, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.pricing.pricers import SLACK, cost_table
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

MOST_CELLS = 400
"""Beyond this many, a rule is no longer worth its gain over a tree with one leaf a plan."""

MOST_TERMS = 2_000
"""Uncertain rows × uncertain values, above which a menu's tree over Ξ has too many cells."""


def is_writable(task: Task) -> bool:
    """Whether a menu for this task is likely to make a tree of a useful size."""
    if not task.has_free_rules:
        return False
    terms = len(task.form.rows) * task.form.dimension
    return terms <= MOST_TERMS or not (task.risk.robust and task.has_uncertain_constraints)


def cheapest_feasible(task: Task, plans: Floats, clock: Clock) -> Candidate | None:
    """None if the menu leaves a scenario without a plan, or needs too many cells."""
    tree = _Tree(task, plans, clock)
    try:
        root = tree.grow(
            Cell.whole(task.form.dimension),
            np.arange(len(task.points)),
            np.ones(len(plans), bool),
            np.zeros(tree.rows.shape[:2], bool),
        )
    except (TooManyCells, _Unserved):
        return None
    partition = Partition(np.reshape(tree.theta, (-1, task.form.dimension + 1)), root)
    assignment = np.array(tree.assignment)
    clock.spend(len(task.points) * len(plans) * len(task.form.rows) / VALUES_PER_UNIT * 9)
    costs = task.costs(plans, assignment[partition.route(task.points)])
    return Candidate(partition, assignment, plans, task.risk.value(costs, task.weights))


class _Unserved(Exception):
    pass


class _Tree:
    """Splits by the plans' constraints until those that are wanted in a cell hold on all of it."""

    def __init__(self, task: Task, plans: Floats, clock: Clock) -> None:
        self.task, self.plans, self.clock = task, plans, clock
        self.rows = task.form.rows.at_plans(plans)
        self.costs = cost_table(task.form, plans, task.points, clock)
        # A scenario that a plan just serves must fall on the plan's side, and on that side alone.
        self.shift = tolerances.SOLVER / 100 if task.risk.robust else 5 * SLACK
        self.theta: list[Floats] = []
        self.assignment: list[int] = []

    def grow(self, cell: Cell, members: Ints, usable: Bools, holds: Bools) -> Branch:
        """`holds` marks the rows of each plan that are known to hold on the cell."""
        self.clock.check()
        polytope = Polytope(self.task.form.uncertainty, cell, self.clock)
        wanted, holds = self._wanted(polytope, members, usable), holds.copy()
        for plan in wanted:
            for row in 1 + np.flatnonzero(~holds[plan, 1:]):
                holds[plan, row] = True
                plane = self.rows[plan, row] / row_norms(self.rows[plan, [row], :-1])
                plane[-1] -= self.shift
                beyond = self.task.points[members] @ plane[:-1] + plane[-1] > 0
                if self._reaches(polytope, plane, beyond):
                    without = usable & (np.arange(len(usable)) != plan)
                    if not self._reaches(polytope, -plane, ~beyond):
                        return self.grow(cell, members, without, holds)
                    kept = self.grow(cell.cut(plane), members[~beyond], usable, holds)
                    broken = self.grow(cell.cut(-plane), members[beyond], without, holds)
                    return Node((self._score(plane), ZERO), (kept, broken))
        if len(self.assignment) > MOST_CELLS + len(self.plans):
            raise TooManyCells
        leaves = tuple(range(len(self.assignment), len(self.assignment) + len(wanted)))
        self.assignment += wanted
        if len(wanted) == 1:
            return leaves[0]
        return Node(tuple(self._score(self.rows[plan, 0]) for plan in wanted), leaves)

    def _wanted(self, polytope: Polytope, members: Ints, usable: Bools) -> list[int]:
        """The plans that some scenario of the cell prefers, the most popular first."""
        if len(members):
            costs = self.costs[:, members]
        else:
            costs = cost_table(self.task.form, self.plans, polytope.centre[0][None], self.clock)
        costs = np.where(usable[:, None], costs, np.inf)
        if np.isinf(costs.min(0)).any():
            raise _Unserved
        votes = np.bincount(costs.argmin(0))
        return np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)].tolist()

    def _reaches(self, polytope: Polytope, plane: Floats, members: Bools) -> bool:
        """Whether the constraints must be kept somewhere in the cell on the plane's upper side."""
        if members.any() or not self.task.risk.robust:
            return bool(members.any())
        return polytope.farthest(plane[:-1]).value + plane[-1] > tolerances.THIN

    def _score(self, score: Floats) -> int:
        self.theta.append(score)
        return len(self.theta) - 1
