"""The guarantee's tolerance: how far a plan may exceed each constraint, in the user's units.

Certification, `evaluate`, `score` and the recourse all ask here. The answer for a scenario depends
on the problem, the plan and that scenario alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Bools, Floats, largest_sizes, sparse
from jaxalp.pricing.contraction import Contracted, contracted
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.problem import Problem
from jaxalp.solvers.clock import Clock

if TYPE_CHECKING:
    from jaxalp.problem.scaling import Units

IDLE = 1e-2
"""A row whose terms are all near zero counts as this share of its typical coefficient."""

_natural: WeakKeyDictionary[Problem, Units] = WeakKeyDictionary()


class Tolerance:
    """By default in the problem's natural units, which are only worked out if they are needed.

    Arrays over the constraints and several plans have one plan a column.
    """

    def __init__(self, problem: Problem, units: Units | None = None) -> None:
        self._problem, self._given = problem, units

    def on_box(self, plan: Floats, rule: sp.csr_array | None = None) -> Floats:
        """What each constraint may be exceeded by on a region, where recourse follows the rule."""
        slopes, constants = under_rule(self._problem.constraints, plan, rule)
        entries, sizes = slopes.tocoo(), abs(plan)
        if rule is not None:
            sizes = sizes + abs(rule) @ np.append(self._reach, 1.0)
        rows = Contracted(entries.row, entries.col, entries.data[:, None], constants[:, None])
        terms = self._absolute(sizes, self._reach)[:, None]
        return self._allowed(self._sizes(rows), self._idle(plan[None]), terms, terms)[:, 0]

    def at(self, plan: Floats, scenarios: Floats, recourse: Floats | None = None) -> Floats:
        """Scenarios × constraints: the same, with the rounding of each scenario's own terms.

        A row that holds recourse is met anew in each scenario, so it counts as no larger than
        those terms, however wide Ξ is.
        """
        slopes, constants = self._absolute.at_plan(abs(plan))
        terms = slopes @ abs(scenarios).T + constants[:, None]
        if recourse is not None:
            terms += self._effect(abs(recourse), abs(scenarios), abs)
        spread = (
            slopes @ np.where(self._is_open, abs(scenarios), self._reach).T + constants[:, None]
        )
        sizes = self._sizes(contracted(self._problem.constraints, plan[None]))
        held = self._problem.constraints.holds(self._problem.recourse)[:, None]
        sizes, spread = (
            np.where(held, np.minimum(sizes, terms), sizes),
            np.where(held, terms, spread),
        )
        idle = self._idle(plan[None])
        idle = np.where(held, idle * self._share_of_units(plan[None]), idle)
        return self._allowed(sizes, idle, spread, terms).T

    def span(self, plans: Floats, scenarios: Floats) -> tuple[Floats, Floats]:
        """Constraints × plans: the least of `at`, and the most in Ξ as these scenarios close it."""
        reach = self._reach
        if self._is_open.any():
            reach = np.where(self._is_open, largest_sizes(scenarios), reach)
        rows = contracted(self._absolute, abs(plans))
        sizes, idle = self._sizes(contracted(self._problem.constraints, plans)), self._idle(plans)
        closed, most = _values(rows, self._reach * ~self._is_open), _values(rows, reach)
        return (
            self._allowed(sizes, idle, closed, rows.constants),
            self._allowed(sizes, idle, most, most),
        )

    def excess(self, plan: Floats, scenarios: Floats, recourse: Floats | None = None) -> Floats:
        """Scenarios × constraints: how far each is exceeded, or an equality missed either way."""
        slopes, constants = self._problem.constraints.at_plan(plan)
        values = slopes @ scenarios.T + constants[:, None]
        if recourse is not None:
            values += self._effect(recourse, scenarios, np.positive)
        values[self._problem.equality] = abs(values[self._problem.equality])
        return values.T

    def is_broken(self, plan: Floats, scenarios: Floats) -> Bools:
        """In which scenarios the plan breaks an uncertain constraint that holds no recourse."""
        problem, broken = self._problem, np.zeros(len(scenarios), bool)
        rows, plan = problem.constraints, np.where(problem.recourse, 0.0, plan)
        judged, step = (
            rows.is_uncertain & ~rows.holds(problem.recourse),
            BATCH // (len(rows) + 1) + 1,
        )
        for start in range(0, len(scenarios) if judged.any() else 0, step):
            excess = self.excess(plan, scenarios[start : start + step])[:, judged]
            if len(over := np.flatnonzero((excess > 0).any(1))):
                allowed = self.at(plan, scenarios[start + over])[:, judged]
                broken[start + over] = (excess[over] > allowed).any(1)
        return broken

    def admits(self, plans: Floats) -> Bools:
        """Which plans keep their bounds, integrality, and the constraints on the plan alone."""
        problem, rows = self._problem, self._problem.constraints
        is_whole = abs(plans - plans.round())[:, problem.integer] <= tolerances.FEASIBILITY
        admitted = is_whole.all(1)
        if ((beyond := np.maximum(problem.lb - plans, plans - problem.ub)) > 0).any():
            units = np.minimum(self._units.decision * self._trust_in_units(plans)[:, None], 1.0)
            admitted &= (beyond <= tolerances.FEASIBILITY * np.maximum(abs(plans), units)).all(1)
        certain = ~rows.is_uncertain & ~rows.holds(problem.recourse)
        values = contracted(rows, plans).constants
        excess = np.where(problem.equality[:, None], abs(values), values)[certain]
        if (excess > 0).any():
            admitted &= (excess <= self.span(plans, np.zeros((0, rows.shape[2])))[0][certain]).all(
                0
            )
        return np.asarray(admitted)

    def _effect(self, recourse: Floats, scenarios: Floats, signed: Callable) -> Floats:
        """Constraints × scenarios: the terms in the recourse, with `signed` coefficients."""
        rows = self._problem.constraints
        terms = np.flatnonzero(np.append(self._problem.recourse, False)[rows.decision])
        columns = (self._problem.recourse.cumsum() - 1)[rows.decision[terms]]
        values = recourse.T[columns]
        moving = np.flatnonzero(rows.uncertain[terms] != ONE)
        values[moving] *= scenarios.T[rows.uncertain[terms[moving]]]
        entries = rows.row[terms], np.arange(len(terms))
        return sparse(signed(rows.coef[terms]), *entries, (len(rows), len(terms))) @ values

    def _allowed(self, sizes: Floats, idle: Floats, spread: Floats, terms: Floats) -> Floats:
        """`spread` sums the sizes of a row's terms on all of Ξ; `terms`, where it is judged."""
        typical = np.where(self._has_open_value, np.inf, self._units.typical)[:, None]
        floor = np.minimum(np.clip(spread, idle, typical), 1.0)
        return tolerances.FEASIBILITY * np.maximum(sizes, floor) + tolerances.RESOLUTION * terms

    def _sizes(self, rows: Contracted) -> Floats:
        """In the user's coordinates or in the unit box, whichever is less: no units loosen it."""
        stated, boxed = abs(rows.constants), abs(_values(rows, self._units.origin))
        np.maximum.at(stated, rows.row, abs(rows.slopes))
        np.maximum.at(boxed, rows.row, abs(rows.slopes) * self._units.extent[rows.column, None])
        return np.minimum(stated, boxed)

    def _idle(self, plans: Floats) -> Floats:
        """The least floor. A value without a range gives its rows no typical coefficient."""
        typical = np.where(self._has_open_value, 0.0, self._units.typical)
        return IDLE * np.outer(typical, self._trust_in_units(plans))

    def _trust_in_units(self, plans: Floats) -> Floats:
        """Where Ξ is open the decisions' units are a guess, which a smaller plan scales down."""
        return self._share_of_units(plans) if self._has_open_value.any() else np.ones(len(plans))

    def _share_of_units(self, plans: Floats) -> Floats:
        """How large each plan is in the decisions' units, up to 1."""
        return np.minimum((abs(plans) / self._units.decision).max(1), 1.0)

    @cached_property
    def _units(self) -> Units:
        if self._given is None and self._problem not in _natural:
            _natural[self._problem] = _natural_units(self._problem)
        return self._given or _natural[self._problem]

    @cached_property
    def _is_open(self) -> Bools:
        return np.isinf(self._units.width)

    @cached_property
    def _has_open_value(self) -> Bools:
        return self._problem.constraints.incidence()[1] @ self._is_open > 0

    @cached_property
    def _reach(self) -> Floats:
        return abs(self._units.origin) + self._units.extent

    @cached_property
    def _absolute(self) -> BiAffine:
        return self._problem.constraints.absolute()


def under_rule(
    rows: BiAffine, plan: Floats, rule: sp.csr_array | None
) -> tuple[sp.csr_array, Floats]:
    """The rows' slopes and constants, for a plan whose recourse is 0 and to which the rule adds."""
    slopes, constants = rows.at_plan(plan)
    if rule is None:
        return slopes, constants
    effect = rows.at_scenario(np.zeros(rows.shape[2]))[0] @ rule
    return sp.csr_array(slopes + effect[:, :-1]), constants + effect[:, [-1]].toarray()[:, 0]


def _values(rows: Contracted, scenario: Floats) -> Floats:
    values = rows.constants.copy()
    np.add.at(values, rows.row, rows.slopes * scenario[rows.column, None])
    return values


def _natural_units(problem: Problem) -> Units:
    """Those of Ξ's bounding box. A value without a range has an infinite width, and no extent."""
    from jaxalp.problem.bounding import UnitBox, bounding_box  # only now, since they load a solver
    from jaxalp.problem.scaling import scaled

    lb, ub = bounding_box(problem.uncertainty, Clock())
    is_open = np.isinf(width := ub - lb)
    box = UnitBox(problem.uncertainty, np.where(is_open, np.clip(0.0, lb, ub), lb), width)
    return scaled(problem, box, np.where(is_open, 0.0, width))[1]
