"""A rule for fixed plans on all of Ξ, where their own rows cannot be the tests.

That is so with recourse, with values that are not seen, and with thresholds. A plan that suits some
*anchor* in a cell is tried on the whole cell. Where it fails, the scenario gives a plane that cuts
the failure off. What remains is the plan's, and each part that was cut off is carved in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.geometry.cases import on_its_words, real_cases
from jaxalp.geometry.polytope import Polytope
from jaxalp.partition import ZERO, Branch, Cell, Node, Partition
from jaxalp.plans.candidate import Candidate
from jaxalp.plans.relaxation import Relaxation, Relaxed
from jaxalp.problem.form import Form
from jaxalp.problem.risk import WorstCase
from jaxalp.search.context import Context

MOST_CUTS, MOST_OWN_CUTS = 200, 24
"""Planes in one rule, and around one plan's region. Each region is certified, and saved."""

ROOM = 10 * tolerances.THIN
"""A cost this far above the level is the rounding of the plane that was meant to stop there."""

Wishes = Callable[[Cell], Iterator[tuple[int, Floats]]]
"""For a cell: plans that are wanted there, the best first, each with a scenario that wants it."""


class Uncovered(Exception):
    """No plan was found for some point, or the rule has grown too large around it.

    `scenarios` are that point, and then those in which the plans that were tried there failed.
    """

    def __init__(self, *scenarios: Floats) -> None:
        self.scenarios = list(scenarios)


class _Leaf(NamedTuple):
    plan: int
    value: float
    rule: sp.csr_array | None


class Carving:
    """On a table, it only sees to the constraints, and its values are 0."""

    def __init__(self, context: Context, plans: Floats) -> None:
        task = context.task
        form = task.form.costless() if task.is_sampled else task.form
        self._task = replace(task, risk=WorstCase(), form=form, rows=None)
        self._context, self._plans = context, plans
        self.floor = -np.inf  # no rule does better, since no plan does at some anchor
        self._pricer = context.pricer_type(form, context.clock)
        self._rng, self._failures = np.random.default_rng(0), list[Floats]()

    def carved(
        self, start: Partition, level: float = np.inf, wishes: Wishes = lambda cell: iter(())
    ) -> Candidate:
        """Cut each region of `start` until every part has a plan that costs at most `level`."""
        self._level, self._wishes, self._planes = level, wishes, list(start.theta)
        self._most, self._leaves, below = len(start.theta) + MOST_CUTS, list[_Leaf](), {}
        for region, cell in enumerate(start.cells):
            self._form, self._relaxation = on_its_words(self._task, cell)[0], cache(self._relaxed)
            below[region] = self._grown(cell)
        theta = np.reshape(self._planes, (-1, self._task.form.dimension + 1))
        plans, values, rules = zip(*self._leaves, strict=True)
        found = Candidate(start.grafted(theta, below), np.array(plans), self._plans, max(values))
        return replace(found, rules=rules) if self._task.has_recourse else found

    def _grown(self, cell: Cell) -> Branch | None:
        """None if the cell is empty."""
        if (anchor := self._inside(cell)) is None:
            return None
        for plan, point in self._wishes(cell):
            if self._serves(plan, point) and (found := self._around(plan, point, cell)) is not None:
                return found
        costs = np.array([self._cost(plan, anchor) for plan in range(len(self._plans))])
        self.floor = max(self.floor, costs.min())
        hopeful = [
            k for k in np.argsort(costs, kind="stable").tolist() if self._is_within(costs[k])
        ]
        for plan in hopeful:
            if self._is_within((whole := self._solved(plan, cell)).value):
                return self._leaf(plan, whole)
        self._failures.clear()
        for plan in hopeful:
            if (found := self._around(plan, anchor, cell)) is not None:
                return found
        raise Uncovered(anchor, *self._failures)

    def _around(self, plan: int, anchor: Floats, cell: Cell) -> Branch | None:
        """The subtree in which the plan has a region round the anchor, if it can have one."""
        cuts: list[tuple[Floats, Cell]] = []
        while not self._is_within((found := self._solved(plan, cell)).value):
            plane = self._objection(plan, anchor, cell, found)
            if plane is None or len(cuts) == MOST_OWN_CUTS:
                return None
            cuts.append((plane, cell.cut(-plane)))
            cell = cell.cut(plane)
        if len(self._planes) + len(cuts) > self._most:
            raise Uncovered(anchor)
        first, branch = len(self._planes), self._leaf(plan, found)
        self._planes += [plane for plane, _ in cuts]
        for k, (_, beyond) in reversed(list(enumerate(cuts))):
            if (rest := self._grown(beyond)) is not None:
                branch = Node((first + k, ZERO), (branch, rest))
        return branch

    def _objection(self, plan: int, anchor: Floats, cell: Cell, found: Relaxed) -> Floats | None:
        """A plane in the seen values that has the anchor on its good side, if there is one."""
        if found.plan is None:  # the least violation then shows where the plan is pressed
            found = self._solved(plan, cell, is_elastic=True)
        suspects = [scenario for duals in found.duals for scenario in duals.scenarios]
        for scenario in suspects:
            if not self._is_within(self._cost(plan, scenario), ROOM / 2):
                self._failures.append(scenario)
                plane = self._pricer.objection(self._plans[plan], scenario, self._level)
                plane = self._in_seen_values(plane, anchor)
                if not -np.inf < plane @ np.append(anchor, 1.0) <= -tolerances.THIN:
                    return None
                if not self._task.thresholds or np.count_nonzero(plane[:-1]) == 1:
                    return plane
                return self._between(anchor, scenario, plane[:-1] * (scenario - anchor))
        if not suspects:
            return None
        # The recourse exists, but no one affine rule gives it. A smaller region has a better rule.
        farthest = max(
            suspects, key=lambda one: (abs(one - anchor) * self._task.problem.seen).max()
        )
        return self._between(anchor, farthest, abs(farthest - anchor))

    def _in_seen_values(self, plane: Floats, anchor: Floats) -> Floats:
        """The plane under the worst unseen values: exact at the anchor, and cautious elsewhere."""
        seen = self._task.problem.seen
        if plane[:-1][~seen].any():
            axes = np.eye(len(seen))[seen]
            pinned = Cell(np.vstack([axes, -axes]), np.r_[anchor[seen], -anchor[seen]])
            worst = Polytope(self._form.uncertainty, pinned, self._context.clock).farthest(
                plane[:-1] * ~seen
            )
            drift = worst.multipliers @ pinned.A
            plane = np.append(plane[:-1] * seen + drift, plane[-1] + worst.value - drift @ anchor)
        slopes = plane[:-1] * (self._form.uncertainty.ub[: len(seen)] > 0)  # a fixed value is 0
        return np.append(slopes, plane[-1]) / (np.linalg.norm(slopes) or 1.0)

    def _between(self, anchor: Floats, other: Floats, blame: Floats) -> Floats | None:
        """A threshold halfway, in the seen value that is most to blame."""
        axis = int((blame * self._task.problem.seen).argmax())
        step = (other - anchor)[axis] * self._task.problem.seen[axis]
        if abs(step) <= tolerances.MARGIN:
            return None
        return np.sign(step) * np.append(np.eye(len(anchor))[axis], -anchor[axis] - step / 2)

    def _inside(self, cell: Cell) -> Floats | None:
        """A random real case that is on no face of the cell; None if that is only a boundary."""
        for part in self._parts(cell):
            form, rest = on_its_words(self._task, part)
            if not (polytope := Polytope(form.uncertainty, rest, self._context.clock)).is_thin:
                ways = self._rng.normal(size=(2, form.dimension))
                points = [polytope.farthest(way).scenario for way in (*ways, *-ways)]
                weights = self._rng.uniform(1, 2, 5)
                return weights @ np.array([polytope.centre[0], *points]) / weights.sum()
        return None

    def _parts(self, cell: Cell) -> list[Cell]:
        """Without the mixtures of categories, which no plan need serve."""
        return real_cases(self._task, cell, self._context.clock).parts

    def _leaf(self, plan: int, found: Relaxed) -> Branch:
        ruled = self._relaxation(plan, False).ruled
        rule = None if ruled is None or found.plan is None else ruled.rule(found.plan)
        self._leaves.append(_Leaf(plan, found.value, rule))
        return len(self._leaves) - 1

    def _solved(self, plan: int, cell: Cell, is_elastic: bool = False) -> Relaxed:
        relaxation = self._relaxation(plan, is_elastic)
        return relaxation.solve([relaxation.piece(part) for part in self._parts(cell) or [cell]])

    def _relaxed(self, plan: int, is_elastic: bool) -> Relaxation:
        form = holding(self._form, self._plans[plan])
        relaxation = Relaxation(self._task.changed(form=form), self._context.clock)
        if not is_elastic:
            return relaxation
        return Relaxation(self._task.changed(form=relaxation.form.elastic()), self._context.clock)

    def _serves(self, plan: int, scenario: Floats) -> bool:
        return self._is_within(self._cost(plan, scenario))

    def _cost(self, plan: int, scenario: Floats) -> float:
        return self._pricer.cost(self._plans[plan], scenario)

    def _is_within(self, cost: float, room: float = ROOM) -> bool:
        return cost < np.inf and cost <= self._level + room


def holding(form: Form, plan: Floats) -> Form:
    """The form in which only the recourse is open.

    Rows on the plan alone are dropped: a user's plan may keep them less finely than a solver asks.
    """
    rows = abs(form.matrix) @ form.recourse.astype(float) > 0
    lb, ub = (np.where(form.recourse, side, plan) for side in (form.lb, form.ub))
    sides = {"row_lb": form.row_lb[rows], "row_ub": form.row_ub[rows], "lb": lb, "ub": ub}
    return replace(form, matrix=form.matrix[rows], first=np.zeros(form.size, bool), **sides)
