"""Choose units in which a problem's numbers are near 1, whatever units it was stated in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, maxima, sums
from jaxalp.errors import ModelError
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.bounding import UnitBox
from jaxalp.problem.extent import implied_bounds, largest_terms, passed_on
from jaxalp.problem.form import Form
from jaxalp.problem.problem import Problem

COEFFICIENTS = 1e-3, 1e7
"""A row's scaled coefficients keep to this range if they can: a big M must not hide the rest."""

WIDEST_SPAN = 1e7
"""Terms of one row that differ by more are lost in SCIP's tolerances, so it proves nothing."""

LARGEST_VALUE = 1e6
"""In its own unit, a decision should be no larger, or the solvers' tolerances are out of reach."""

DEAREST_UNIT = 1e3
"""Once the objective's size is known, no unit of a continuous decision costs more times that."""


@dataclass(frozen=True, eq=False)
class Units:
    """How a `Form` relates to the user's `Problem`."""

    origin: Floats  # ξ = origin + width · u
    width: Floats
    extent: Floats  # the width, or 0 for a value that the form takes as a constant
    decision: Floats  # y = decision · the form's y
    objective: float  # the user's = objective · (the form's + offset); negative to maximise
    typical: Floats  # the typical coefficient of each of the problem's constraints
    source: Ints  # the problem's row behind each of the form's uncertain constraints
    certain: Ints  # and behind each of its certain ones
    strain: str | None  # if the form is delicate: the coefficients that make it so, in words

    def scenarios_in(self, scenarios: Floats) -> Floats:
        points = scenarios - self.origin
        points /= self.width
        return points

    def scenarios_out(self, scenarios: Floats) -> Floats:
        return self.origin + self.width * scenarios

    def rule_out(self, rule: sp.csr_array) -> sp.csr_array:
        """Decisions × (uncertain values + 1), from the form's units to the user's."""
        slopes = rule[:, :-1] @ sp.diags_array(1 / self.width)
        constants = rule[:, [-1]].toarray() - (slopes @ self.origin)[:, None]
        return sp.csr_array(
            sp.diags_array(self.decision) @ sp.hstack([slopes, sp.csr_array(constants)])
        )


def scaled(
    problem: Problem, box: UnitBox, extent: Floats, objective: float | None = None
) -> tuple[Form, Units]:
    """The form of a problem. `objective` is the size of a good objective value, if known."""
    with np.errstate(over="ignore", invalid="ignore"):
        stated = BiAffine.stack([problem.objective, problem.constraints])
        rows = _substituted(stated, box.origin, extent)
    if not np.isfinite(rows.coef).all():
        name = _row_name(problem, rows.row[np.isfinite(rows.coef).argmin()])
        raise ModelError(f"The terms of {name} overflow on the uncertainty set; rescale them.")
    weights = _weights(rows)
    decision = _decision_units(problem, rows, weights)
    size = _row_scales(rows, weights, decision)
    # Rounding in the continuous decisions is all that a row near zero must be forgiven.
    inexact = largest_terms(weights, decision * ~problem.integer)
    typical = np.where(inexact > 0, np.minimum(size, inexact / COEFFICIENTS[0]), size)[1:]
    if objective is not None:
        costs = weights.tocsr()[[0]].toarray()[0] * ~problem.integer
        dear = costs * decision > DEAREST_UNIT * objective
        decision[dear] = _power_of_two(DEAREST_UNIT * objective / costs[dear])
        size = np.r_[_power_of_two(objective), _row_scales(rows, weights, decision)[1:]]
    strain = _strain(problem, rows, weights, decision)
    rows = replace(rows, coef=rows.coef * np.append(decision, 1.0)[rows.decision]).times(1 / size)
    offset = (rows.decision == ONE) & (rows.uncertain == ONE) & (rows.row == 0)
    varying = BiAffine(
        rows.shape, *(v[~offset] for v in (rows.row, rows.decision, rows.uncertain, rows.coef))
    )
    uncertain = rows.is_uncertain[1:]
    reverse = np.flatnonzero(uncertain & problem.equality)
    source = np.r_[np.flatnonzero(uncertain), reverse]
    signs = np.r_[np.ones(1 + uncertain.sum()), -np.ones(len(reverse))]
    certain = np.flatnonzero(~uncertain)
    matrix, constants = rows.take(1 + certain).at_scenario(np.zeros(len(extent)))
    form = Form(
        varying.take(np.r_[0, 1 + source]).times(signs),
        float(rows.coef[offset].sum()),
        *(matrix, np.where(problem.equality[~uncertain], -constants, -np.inf), -constants),
        *(problem.lb / decision, problem.ub / decision, problem.integer),
        box.uncertainty,
        problem.first & (problem.lb < problem.ub),
        problem.recourse & _has_something_to_follow(rows, problem.recourse),
        delicate=strain is not None,
    )
    sized = decision, problem.sense * size[0], typical
    return form, Units(box.origin, box.width, extent, *sized, source, certain, strain)


def least_cost(form: Form) -> float:
    """The weight in the objective of the decision that counts least; inf if none counts."""
    weights = _weights(form.objective)
    return float(weights.data[(form.lb < form.ub)[weights.col]].min(initial=np.inf))


def _has_something_to_follow(rows: BiAffine, recourse: Bools) -> bool:
    """If not, the best recourse is constant, and as good as part of the plan."""
    priced = np.append(recourse, False)[rows.decision] & (rows.uncertain != ONE)
    return bool(priced.any() or (rows.holds(recourse) & rows.is_uncertain)[1:].any())


def _substituted(rows: BiAffine, origin: Floats, width: Floats) -> BiAffine:
    """The rows in u, where ξ = origin + width · u, without what rounding leaves of a 0."""
    shift = rows.coef * np.append(origin, 0.0)[rows.uncertain]
    stretch = rows.coef * np.append(width, 1.0)[rows.uncertain]
    terms = (
        np.tile(rows.row, 2),
        np.tile(rows.decision, 2),
        np.r_[rows.uncertain, np.full(len(shift), ONE)],
    )
    found = BiAffine.from_terms(rows.shape, *terms, np.r_[stretch, shift])
    if not shift.any():
        return found
    n = rows.shape[1] + 1
    pairs, slot = np.unique(rows.row * n + rows.decision + 1, return_inverse=True)
    noise = tolerances.RESOLUTION * sums(slot, abs(shift), len(pairs))
    own = noise[np.searchsorted(pairs, found.row * n + found.decision + 1)]
    kept = (found.uncertain != ONE) | ~(abs(found.coef) < own)
    return BiAffine(
        rows.shape, *(v[kept] for v in (found.row, found.decision, found.uncertain, found.coef))
    )


def _weights(rows: BiAffine) -> sp.coo_array:
    """Rows × decisions: the size of the largest term in which the decision appears."""
    count, n, _ = rows.shape
    held = rows.decision != ONE
    pairs, slot = np.unique(rows.row[held] * n + rows.decision[held], return_inverse=True)
    return sp.coo_array(
        (maxima(slot, abs(rows.coef[held]), len(pairs)), divmod(pairs, n)), (count, n)
    )


def _sides(rows: BiAffine) -> tuple[Floats, Floats]:
    """For each row, the size of its largest uncertain term with no decision, and its constant."""
    alone = rows.decision == ONE
    moving, fixed = alone & (rows.uncertain != ONE), alone & (rows.uncertain == ONE)
    return (
        maxima(rows.row[moving], abs(rows.coef[moving]), len(rows)),
        sums(rows.row[fixed], rows.coef[fixed], len(rows)),
    )


def _decision_units(problem: Problem, rows: BiAffine, weights: sp.coo_array) -> Floats:
    """Integers keep the unit 1. The others take theirs from the surest hint that reaches them.

    In order: the uncertain values that they are added to; the constants and integers in their
    rows; their bounds; and the objective.
    """
    units = problem.integer.astype(float)
    if units.all():
        return units
    moving, constants = _sides(rows)
    least, most = _magnitudes(problem, rows)
    limits = least / LARGEST_VALUE, np.where(most > 0, most, np.inf)
    in_constraint = weights.row > 0
    links = sp.coo_array(
        (weights.data[in_constraint], tuple(v[in_constraint] for v in weights.coords)),
        weights.shape,
    )
    sizes = np.where(moving > 0, np.maximum(moving, abs(constants) / LARGEST_VALUE), 0.0)
    units = passed_on(links, sizes, units, limits)
    sizes = np.where(constants != 0, abs(constants), largest_terms(links, units))
    units = passed_on(links, sizes, units, limits)
    stated = np.where(np.isfinite(most), most, least)
    units = np.where(units > 0, units, stated)
    units = passed_on(links, largest_terms(links, units), units, limits)
    sizes = largest_terms(weights, units)
    sizes[0] = sizes[0] or moving[0] or abs(constants[0]) or 1.0
    units = passed_on(weights, sizes, units, limits)
    return _power_of_two(np.where(units > 0, units, 1.0))


def _magnitudes(problem: Problem, rows: BiAffine) -> tuple[Floats, Floats]:
    """The least and the greatest size of each decision, by its bounds and the certain rows."""
    certain = np.flatnonzero(~rows.is_uncertain[1:])
    matrix, constants = rows.take(1 + certain).at_scenario(np.zeros(rows.shape[2]))
    low, high = implied_bounds(
        matrix, -constants, problem.equality[certain], problem.lb, problem.ub
    )
    sane = (low < high) & (high - low > LARGEST_VALUE * tolerances.ROUNDING * abs(low))
    low, high = np.where(sane, low, problem.lb), np.where(sane, high, problem.ub)
    return abs(np.clip(0.0, low, high)), np.maximum(abs(low), abs(high))


def _row_scales(rows: BiAffine, weights: sp.coo_array, decision: Floats) -> Floats:
    """Each row's typical coefficient, or less if that would leave a decision next to no weight."""
    count = len(rows)
    varies = (rows.decision != ONE) | (rows.uncertain != ONE)
    row, size = rows.row[varies], abs(rows.coef * np.append(decision, 1.0)[rows.decision])[varies]
    real = size > tolerances.SOLVER * maxima(row, size, count)[row]
    counts = np.bincount(row[real], minlength=count)
    typical = np.exp2(sums(row[real], np.log2(size[real]), count) / np.maximum(counts, 1))
    typical = np.where(counts > 0, typical, np.maximum(abs(_sides(rows)[1]), np.finfo(float).tiny))
    most, weight = largest_terms(weights, decision), weights.data * decision[weights.col]
    least = np.full(count, np.inf)
    np.minimum.at(least, weights.row, weight)
    ceiling = np.maximum(least / COEFFICIENTS[0], most / COEFFICIENTS[1])
    return _power_of_two(np.where(np.diff(rows.starts) > 0, np.minimum(typical, ceiling), 1.0))


def _strain(
    problem: Problem, rows: BiAffine, weights: sp.coo_array, decision: Floats
) -> str | None:
    """The row whose terms span most, if that is too much."""
    moving, constants = _sides(rows)
    forcing = np.where(np.r_[False, problem.equality], abs(constants), constants)
    forcing[0] = 0.0
    most = np.maximum.reduce([largest_terms(weights, decision), moving, forcing])
    span = most[weights.row] / (weights.data * decision[weights.col])
    span *= (problem.lb < problem.ub)[weights.col]
    if span.max(initial=0.0) <= WIDEST_SPAN:
        return None
    row, small = weights.row[span.argmax()], weights.col[span.argmax()]
    own = (weights.row == row) & (weights.data * decision[weights.col] == most[row])
    names, large = problem.decision_names, "its right-hand side"
    if own.any():
        large = f"that of {names[weights.col[own][0]]} ({weights.data[own][0]:.3g})"
    return (
        f"In {_row_name(problem, row)}, the coefficient of {names[small]} "
        f"({weights.data[span.argmax()]:.3g}) weighs {span.max():.0e} times less than {large}, "
        "given the sizes that the decisions take."
    )


def _row_name(problem: Problem, row: int) -> str:
    return problem.constraint_names[row - 1] if row else "the objective"


def _power_of_two(size: Floats | float) -> Floats:
    """Scaling by powers of two loses no digits."""
    return np.exp2(np.round(np.log2(size)))
