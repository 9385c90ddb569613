"""The well-scaled form of a problem, in which all search and learning happens."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints, sums
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.bounding import in_unit_box
from jaxalp.problem.problem import Problem
from jaxalp.problem.uncertainty import UncertaintySet

COEFFICIENTS = 1e-3, 1e7
"""A row's scaled coefficients keep to this range if they can: a big M must not hide the rest."""

ODD_UNITS = 7
"""Continuous decisions that seem to be this many powers of two from 1 are rescaled."""


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise row 0 of `rows`, with the other rows at most 0 and row_lb ≤ matrix y ≤ row_ub.

    Ξ lies in [0, 1]^d, and coefficients are near 1. The objective's constant is kept apart.
    """

    rows: BiAffine  # the objective, then the uncertain constraints
    offset: float
    matrix: sp.csr_array  # the certain constraints
    row_lb: Floats
    row_ub: Floats
    lb: Floats
    ub: Floats
    integer: Bools
    uncertainty: UncertaintySet

    @property
    def size(self) -> int:
        """The number of decisions."""
        return len(self.lb)

    @property
    def dimension(self) -> int:
        """The number of uncertain values."""
        return self.uncertainty.size

    @cached_property
    def objective(self) -> BiAffine:
        return self.rows.take([0])

    @cached_property
    def constraints(self) -> BiAffine:
        """The uncertain constraints."""
        return self.rows.take(np.arange(1, len(self.rows)))

    def costs(self, plan: Floats, scenarios: Floats) -> Floats:
        """The plan's objective in each scenario, feasible or not."""
        slopes, constants = self.objective.at_plan(plan)
        return scenarios @ slopes.toarray()[0] + constants[0]

    def elastic(self, penalty: float | None = None) -> Form:
        """The form with one more decision, v, by which uncertain constraints may be exceeded.

        The objective gains penalty · v with v ≥ 0; without a penalty it is v alone, down to -1.
        """
        count, n = len(self.rows), self.size
        rows, kept = self.rows, (self.rows.row > 0) | (penalty is not None)
        margins = np.full(count - 1, 0.0 if penalty is None else tolerances.MARGIN)
        return replace(
            self,
            rows=BiAffine.from_terms(
                (count, n + 1, self.dimension),
                np.r_[rows.row[kept], np.arange(count), np.arange(1, count)],
                np.r_[rows.decision[kept], np.full(count, n), np.full(count - 1, ONE)],
                np.r_[rows.uncertain[kept], np.full(2 * count - 1, ONE)],
                np.r_[rows.coef[kept], penalty or 1.0, -np.ones(count - 1), margins],
            ),
            offset=0.0 if penalty is None else self.offset,
            matrix=sp.hstack([self.matrix, sp.csr_array((len(self.row_ub), 1))], format="csr"),
            lb=np.append(self.lb, -1.0 if penalty is None else 0.0),
            ub=np.append(self.ub, np.inf),
            integer=np.append(self.integer, False),
        )


@dataclass(frozen=True, eq=False)
class Units:
    """How a `Form` relates to the user's `Problem`."""

    origin: Floats  # ξ = origin + width · u
    width: Floats
    decision: Floats  # y = decision · the form's y
    objective: (
        float  # the user's objective = objective · (the form's + offset); negative to maximise
    )
    constraint: Floats  # each of the problem's rows = constraint · the form's
    source: Ints  # the problem's row behind each of the form's uncertain constraints
    certain: Ints  # and behind each of its certain ones

    def scenarios_in(self, scenarios: Floats) -> Floats:
        return (scenarios - self.origin) / self.width

    def scenarios_out(self, scenarios: Floats) -> Floats:
        return self.origin + self.width * scenarios


def scaled(
    problem: Problem, lb: Floats, ub: Floats, strays: Bools | bool = False
) -> tuple[Form, Units]:
    """Scale a problem whose uncertainty set has the bounding box [lb, ub].

    A fixed uncertain value has no scale of its own, so it becomes a constant, unless it `strays`
    from Ξ in a table of scenarios.
    """
    uncertainty, width = in_unit_box(problem.uncertainty, lb, ub)
    rows = BiAffine.stack([problem.objective, problem.constraints])
    rows = _substituted(rows, lb, width * ((lb < ub) | strays))
    decision = np.where(problem.integer, 1.0, _continuous_scale(rows, problem))
    rows = replace(rows, coef=rows.coef * np.append(decision, 1.0)[rows.decision])
    constant = (rows.decision == ONE) & (rows.uncertain == ONE)
    size = _row_scales(rows, ~constant)
    rows = rows.times(1 / size)
    offset = constant & (rows.row == 0)
    varying = BiAffine(
        rows.shape, *(v[~offset] for v in (rows.row, rows.decision, rows.uncertain, rows.coef))
    )
    uncertain = rows.is_uncertain[1:]
    reverse = np.flatnonzero(uncertain & problem.equality)
    source = np.r_[np.flatnonzero(uncertain), reverse]
    signs = np.r_[np.ones(1 + uncertain.sum()), -np.ones(len(reverse))]
    certain = np.flatnonzero(~uncertain)
    matrix, constants = rows.take(1 + certain).at_scenario(np.zeros(len(lb)))
    form = Form(
        varying.take(np.r_[0, 1 + source]).times(signs),
        float(rows.coef[offset].sum()),
        *(matrix, np.where(problem.equality[~uncertain], -constants, -np.inf), -constants),
        *(problem.lb / decision, problem.ub / decision, problem.integer),
        uncertainty,
    )
    return form, Units(lb, width, decision, problem.sense * size[0], size[1:], source, certain)


def _substituted(rows: BiAffine, origin: Floats, width: Floats) -> BiAffine:
    """The rows in u, where ξ = origin + width · u."""
    shift = rows.coef * np.append(origin, 0.0)[rows.uncertain]
    stretch = rows.coef * np.append(width, 1.0)[rows.uncertain]
    terms = (
        np.tile(rows.row, 2),
        np.tile(rows.decision, 2),
        np.r_[rows.uncertain, np.full(len(shift), ONE)],
    )
    return BiAffine.from_terms(rows.shape, *terms, np.r_[stretch, shift])


def _continuous_scale(rows: BiAffine, problem: Problem) -> float:
    """The unit of the continuous decisions: that of the uncertain values that they are added to.

    Failing that, the rows' constants and the decisions' bounds hint at it.
    """
    continuous = _mean_log(rows, ~np.append(problem.integer, True)[rows.decision])
    alone = rows.decision == ONE
    ratios = _mean_log(rows, alone & (rows.uncertain != ONE)) - continuous
    if not np.isnan(ratios).all():
        return float(_power_of_two(np.nanmedian(ratios)))
    ratios = (_mean_log(rows, alone) - continuous)[1:]
    hints = [np.nanmedian(ratios)] if not np.isnan(ratios).all() else []
    bounds = np.maximum(abs(problem.lb), abs(problem.ub))[~problem.integer]
    if len(bounds) and 0 < (typical := np.median(bounds)) < np.inf:
        hints.append(np.log2(typical))
    hint = min(hints, default=0.0)  # a loose bound or a long sum can only overstate the size
    return float(_power_of_two(hint)) if abs(hint) > ODD_UNITS else 1.0


def _row_scales(rows: BiAffine, terms: Bools) -> Floats:
    """Each row's typical coefficient, or less if that would leave a decision next to no weight."""
    count, n, _ = rows.shape
    held = rows.decision != ONE
    pairs, slot = np.unique(rows.row[held] * n + rows.decision[held], return_inverse=True)
    weight, least, most = np.zeros(len(pairs)), np.full(count, np.inf), np.zeros(count)
    np.maximum.at(weight, slot, abs(rows.coef[held]))
    np.minimum.at(least, pairs // n, weight)
    np.maximum.at(most, pairs // n, weight)
    ceiling = np.log2(np.maximum(least / COEFFICIENTS[0], most / COEFFICIENTS[1]))
    return _power_of_two(np.minimum(np.nan_to_num(_mean_log(rows, terms)), ceiling))


def _mean_log(rows: BiAffine, terms: Bools) -> Floats:
    """For each row, the mean binary logarithm of these terms' sizes; NaN if it has none."""
    row, size = rows.row[terms], abs(rows.coef[terms])
    largest = np.zeros(len(rows))
    np.maximum.at(largest, row, size)
    real = size > tolerances.SOLVER * largest[row]  # not what rounding left of a cancelled term
    counts = np.bincount(row[real], minlength=len(rows))
    totals = sums(row[real], np.log2(size[real]), len(rows))
    return totals / np.where(counts, counts, np.nan)


def _power_of_two(logarithm: Floats | float) -> Floats:
    """Scaling by powers of two loses no digits."""
    return np.exp2(np.round(logarithm))
