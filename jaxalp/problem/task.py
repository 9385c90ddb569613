"""A problem and a risk measure, checked against each other and ready for the search."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, rows_of
from jaxalp.columns.probabilities import UNWEIGHTED
from jaxalp.columns.scenarios import as_weighted
from jaxalp.errors import ModelError, OutsideWarning
from jaxalp.messages import warn
from jaxalp.problem.biaffine import ONE
from jaxalp.problem.bounding import UnitBox, bounding_box, in_unit_box, narrowed
from jaxalp.problem.extent import ranges
from jaxalp.problem.form import Form
from jaxalp.problem.membership import contains
from jaxalp.problem.origins import box_origin
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk, WorstCase
from jaxalp.problem.scaling import Units, least_cost, scaled
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.problem.words import is_linked, require_a_case, without_impossible_words
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import magnitude

TRAINING_SCENARIOS = 8_000
"""Of a longer table, this many guide a search. The plans are fitted to all of it."""

BORROWED_VALUES = 10**7
"""A larger table without repeats is not sorted, so that the search needs no copy of it."""


class Rows(NamedTuple):
    """A table as it was given: in order, and with its repeats."""

    scenarios: Ints  # the place of each among the distinct ones
    weights: Floats


@dataclass(frozen=True, eq=False)
class Task:
    """What a policy is judged by. `points`, `form` and all values here are in scaled units."""

    problem: Problem  # with Ξ closed by the scenarios' box where the model left it open
    risk: Risk  # its scenarios, if any, are distinct rows of an array, and its weights sum to 1
    form: Form
    units: Units
    boxed: bool = False  # whether the scenarios' box closed Ξ
    weighted_by: str | None = None  # the table's column that gave the weights
    thresholds: bool = False  # each test of a rule is one value against a number, or categories
    rows: Rows | None = None

    @classmethod
    def of(cls, problem: Problem, risk: Risk, clock: Clock | None = None) -> Task:
        """Check the user's input, or raise `ModelError`."""
        clock = clock or Clock()
        if risk.robust and problem.recourse.any():
            problem.require_fixed_recourse(prices_too=risk.scenarios is None)
        lb, ub = bounding_box(problem.uncertainty, clock)
        boxed = bool(np.isinf(lb).any() or np.isinf(ub).any())
        column, rows = None, None
        if risk.scenarios is not None:
            asked = UNWEIGHTED if isinstance(risk, WorstCase) else risk.weights
            names = problem.uncertain_names
            names = names.changed(signals=dict(names.signals), learns_fills=True)
            scenarios, weights, column = as_weighted(risk.scenarios, names, asked)
            problem = problem.with_fills(names.signals)
            if risk.robust and any(one.kind == "covering" for one in problem.origins):
                problem, scenarios, weights = _covered_rows(problem, scenarios, weights, clock)
            _report_outside(problem, scenarios, risk.robust, clock)
            risk, rows = _with_distinct(risk, scenarios, weights)
            problem = _with_box_origin(problem, lb, ub, scenarios)
            if boxed:
                problem = _closed(problem, np.isinf(lb), np.isinf(ub), scenarios)
                lb, ub = bounding_box(problem.uncertainty, clock)
        elif boxed:
            i = np.flatnonzero(np.isinf(lb) | np.isinf(ub))[0]
            side, argument = ("lower", "lb") if np.isinf(lb[i]) else ("upper", "ub")
            raise ModelError(
                f"The uncertainty set is unbounded: {problem.uncertain_names[i]} has no {side} "
                f"bound. Give it {argument}=, bound it with model.restrict(...), or pass "
                "scenarios through risk=. In another tool's model, give it a bound or a row of "
                "its own."
            )
        uncertainty = problem.uncertainty
        if not risk.robust and uncertainty.is_box:  # Ξ then gives no more than the units
            lb, ub = narrowed(lb, ub, risk.scenarios)
            uncertainty = replace(uncertainty, lb=lb, ub=ub)
        if has_words := risk.robust and problem.categories:
            uncertainty = without_impossible_words(uncertainty, problem.categories, clock)
            lb, ub = bounding_box(uncertainty, clock)
            for columns in problem.categories:  # an LP's rounding must not shift a word
                lb[columns], ub[columns] = uncertainty.lb[columns], uncertainty.ub[columns]
        box = in_unit_box(uncertainty, lb, ub, clock)
        if has_words:
            require_a_case(box.uncertainty, problem.categories, clock)
        # A fixed value becomes a constant, unless it strays from Ξ in the table.
        strays = False if risk.robust else (risk.scenarios != lb).any(0)
        form, units = scaled(problem, box, box.width * ((lb < ub) | strays))
        return cls(problem, risk, form, units, boxed, column, rows=rows)

    def zoomed(self, value: float, plans: Floats) -> Task:
        """The task in units that resolve `value`, which these plans give; itself if its own do."""
        form, units = self.form, self.units
        size = min(abs(value), abs(value + form.offset))
        if size <= self.rounding(plans):  # a value of 0 has no size, so resolve the least cost
            size = least_cost(form)
        if size >= tolerances.SMALLEST_VALUE:
            return self
        box = UnitBox(form.uncertainty, units.origin, units.width)
        form, units = scaled(self.problem, box, units.extent, size * abs(units.objective))
        return replace(self, form=form, units=units)

    def pinned(self, plan: Floats) -> Task:
        """The task in which the first stage is that of this plan."""
        return self.changed(form=self.form.pinned(plan))

    def changed(self, **fields: Any) -> Task:
        """As `replace`, for fields that leave `points` as they are, which it keeps."""
        vars(other := copy(self)).update(fields)
        return other

    def rounding(self, plans: Floats) -> float:
        """The error that float64 leaves in the objective under these plans."""
        units, objective = self.units, self.problem.objective.absolute()
        terms = objective(abs(plans).max(0) * units.decision, abs(units.origin) + units.extent)[0]
        return float(4 * tolerances.RESOLUTION * terms / abs(units.objective))

    @cached_property
    def enclosed(self) -> UncertaintySet:
        """The form's Ξ with a bound on each auxiliary value, which lets every proof go through."""
        unit = self.form.uncertainty
        return replace(unit, ub=np.r_[unit.ub[: unit.size], 2 * ranges(unit)[1][unit.size :] + 1])

    @property
    def is_sampled(self) -> bool:
        """Whether the objective is judged on a table of scenarios, not on all of Ξ."""
        return self.risk.scenarios is not None

    @cached_property
    def categories(self) -> list[tuple[Ints, Floats]]:
        """Of each set, its columns, and their values for each of its words."""
        origin, width = self.units.origin, self.units.width
        return [(j, (np.eye(len(j)) - origin[j]) / width[j]) for j in self.problem.categories]

    @cached_property
    def words(self) -> list[Ints]:
        """For each set of categories that Ξ leaves a choice in, the columns of its possible words.

        Each is 0 or 1 in the form too. Constraints that hold on a table alone need none of this.
        """
        is_free = self.form.uncertainty.ub > 0
        sets = (columns[is_free[columns]] for columns in self.problem.categories)
        return [words for words in sets if self.risk.robust and len(words) > 1]

    @cached_property
    def guaranteed_values(self) -> Ints:
        """The uncertain values in the rows that bind a plan on all of its region."""
        rows = self.problem.strict if self.is_sampled else self.problem.one_sided
        return np.setdiff1d(rows.uncertain, ONE)

    @cached_property
    def cases(self) -> list[Ints]:
        """The sets of `words` in whose mixtures no policy need do well."""
        values, seen = self.guaranteed_values, self.problem.seen

        def bears(words: Ints) -> bool:
            is_used = seen[words].all() and np.isin(words, values).any()
            return bool(is_used or is_linked(self.form.uncertainty.A, words))

        return [words for words in self.words if len(values) and bears(words)]

    @property
    def can_adapt(self) -> bool:
        """Whether there is anything for a plan to respond to, and to respond with."""
        form = self.form
        planned = ~form.first & ~form.recourse & (form.lb < form.ub)
        return bool(form.rows.is_uncertain.any() and planned.any() and self.problem.seen.any())

    @property
    def has_recourse(self) -> bool:
        return bool(self.form.recourse.any())

    @property
    def has_uncertain_constraints(self) -> bool:
        return len(self.form.rows) > 1

    @cached_property
    def points(self) -> Floats:
        """The risk's scenarios."""
        if not self.is_sampled:
            return np.zeros((0, self.form.dimension))
        return self.units.scenarios_in(self.risk.scenarios)

    @cached_property
    def weights(self) -> Floats:
        """The probability of each of `points`."""
        if self.risk.weights is None:
            return np.full(len(self.points), 1 / max(len(self.points), 1))
        return self.risk.weights

    def released_risk(self) -> Risk:
        """With a table that is not the caller's. `points` make room for it."""
        if not self.is_sampled or self.risk.scenarios.size <= BORROWED_VALUES:
            return self.risk
        vars(self).pop("points", None)
        return replace(self.risk, scenarios=self.risk.scenarios.copy())  # type: ignore[type-var]

    def thinned(self, rng: np.random.Generator, count: int = TRAINING_SCENARIOS) -> Task:
        """The same task on about `count` scenarios, drawn by weight: for search, not for proof."""
        if self.rows is None or len(self.points) <= count:
            return self
        drawn = rng.choice(len(self.points), count, p=self.weights)
        firsts = np.unique(self.rows.scenarios, return_index=True)[1]
        risk, rows = _with_distinct(self.risk, self.risk.scenarios[drawn[firsts[drawn].argsort()]])
        return replace(self, risk=risk, rows=rows)

    def on_rows(self, kept: Bools) -> Task:
        """The same task on some of the table's `rows`."""
        assert self.rows is not None
        scenarios, weights = self.rows.scenarios[kept], self.rows.weights[kept]
        risk, rows = _with_distinct(self.risk, self.risk.scenarios[scenarios], weights)
        return replace(self, risk=risk, rows=rows)

    def costs(self, plans: Iterable[Floats | None], chosen: Ints) -> Floats:
        """The cost of each of `points` under the plan chosen for it; 0 if that is missing."""
        costs = np.zeros(len(chosen))
        for k, plan in enumerate(plans):
            if plan is not None:
                costs[chosen == k] = self.form.costs(plan, rows_of(self.points, chosen == k))
        return costs

    def tolerance(self, value: float, relative: float = tolerances.OPTIMALITY) -> float:
        """How far from `value` an objective must be to count as different."""
        if not np.isfinite(value):
            return 0.0
        return relative * magnitude(value + self.form.offset, self.form.offset)

    def gap(self, value: float, bound: float, plans: Floats) -> float:
        """How far `value`, which these plans give, lies above `bound`, as a share of it.

        It is negative if the value beats the bound. A constant in the objective does not shrink it.
        """
        distance = value - bound
        if abs(distance) <= self.rounding(plans):
            return 0.0
        size = min(abs(value + self.form.offset), max(abs(value), tolerances.SMALLEST_VALUE))
        return float(distance / size) if size else float(np.copysign(np.inf, distance))

    def value_out(self, value: float) -> float:
        """An objective value in the user's units and sense."""
        return float(self.units.objective * (value + self.form.offset)) + 0.0

    def value_in(self, value: float) -> float:
        return float(value / self.units.objective - self.form.offset)


def _with_distinct(
    risk: Risk, scenarios: Floats, weights: Floats | None = None
) -> tuple[Risk, Rows]:
    """Merge repeats and sort, so that neither counts."""
    if not len(scenarios):
        raise ModelError("The table of scenarios is empty; give at least one.")
    weights = np.ones(len(scenarios)) if weights is None else weights
    order, is_new = np.flatnonzero(weights), np.arange(np.count_nonzero(weights)) == 0
    for column in scenarios.T:  # only the rows that still tie are sorted by the next column
        tied = np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
        if not len(tied):
            break
        order[tied] = order[tied][np.lexsort([column[order[tied]], is_new.cumsum()[tied]])]
        is_new[tied[1:]] |= np.diff(column[order[tied]]) != 0
    is_borrowed = scenarios.size > BORROWED_VALUES and is_new.sum() == len(scenarios)
    order, firsts = np.sort(order) if is_borrowed else order, np.flatnonzero(is_new)
    table = scenarios if is_borrowed else scenarios[order[is_new]]
    rows = Rows((is_new.cumsum() - 1)[order.argsort()], weights[weights > 0])
    if isinstance(risk, WorstCase):
        return WorstCase(table), rows
    merged = np.add.reduceat(weights[order], firsts)
    return replace(risk, scenarios=table, weights=merged / merged.sum()), rows  # type: ignore[type-var]


def _closed(problem: Problem, below: np.ndarray, above: np.ndarray, scenarios: Floats) -> Problem:
    """Close the open sides of Ξ with the scenarios' bounding box."""
    lb, ub, d = problem.uncertainty.lb.copy(), problem.uncertainty.ub.copy(), len(below)
    lb[:d] = np.where(below, np.minimum(scenarios.min(0), ub[:d]), lb[:d])
    ub[:d] = np.where(above, np.maximum(scenarios.max(0), lb[:d]), ub[:d])
    return replace(problem, uncertainty=replace(problem.uncertainty, lb=lb, ub=ub))


def _with_box_origin(problem: Problem, lb: Floats, ub: Floats, scenarios: Floats) -> Problem:
    """Note the sides of Ξ that the table closes, or that the user has set to all its extremes."""
    is_number = ~np.isin(np.arange(len(lb)), np.hstack([[], *problem.categories]))
    below, above = (
        is_number & (np.isinf(side) | (side == extreme)[is_number & np.isfinite(side)].all())
        for side, extreme in ((lb, scenarios.min(0)), (ub, scenarios.max(0)))
    )
    if problem.origins:  # a side that a hull or an earlier fit has closed is counted already
        below, above = np.isinf(lb), np.isinf(ub)
    if not (below.any() or above.any()):
        return problem
    return replace(problem, origins=(*problem.origins, box_origin(scenarios, below, above)))


def _covered_rows(
    problem: Problem, scenarios: Floats, weights: Floats | None, clock: Clock
) -> tuple[Problem, Floats, Floats | None]:
    """A covering leaves some rows outside by design. No plan is promised there, so none counts."""
    inside = contains(problem.uncertainty, scenarios, clock)
    if len(scenarios) and not (inside if weights is None else weights[inside]).any():
        raise ModelError("No row of the risk's table lies in the covering; give it the same table.")
    first = [one.kind for one in problem.origins].index("covering")
    origins = list(problem.origins)
    origins[first] = origins[first]._replace(left_out=int((~inside).sum()))
    problem = replace(problem, origins=tuple(origins))
    return problem, rows_of(scenarios, inside), None if weights is None else weights[inside]


def _report_outside(problem: Problem, scenarios: Floats, robust: bool, clock: Clock) -> None:
    outside = np.flatnonzero(~contains(problem.uncertainty, scenarios, clock))
    if not len(outside):
        return
    found = (
        f"{len(outside)} of the {len(scenarios)} scenarios lie outside the model's uncertainty "
        f"set, the first in row {outside[0]} ({problem.describe(scenarios[outside[0]])})."
    )
    if robust:
        raise ModelError(
            f"{found} The constraints would not be guaranteed there. Widen the set, remove "
            "those rows, or pass robust=False to enforce the constraints on the scenarios."
        )
    warn(f"{found} They are kept.", OutsideWarning)
