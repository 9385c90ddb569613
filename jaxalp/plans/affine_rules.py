"""Affine rules: the recourse as y_j(ξ) = y_j + Σ_i s_ji ξ_i.

No constraint multiplies recourse by an uncertain value, so every row stays bi-affine in (y, s) and
ξ. A plan with its rule is therefore a plan of another form, which needs no other machinery.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.geometry.polytope import Polytope
from jaxalp.pricing.second_stage import SecondStage
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

MOST_SLOPES = 2_500
"""By default a rule with more is *local*. This many make an LP of about a second."""


@dataclass(frozen=True, eq=False)
class Ruled:
    """`form` has the decisions of the original, with the rule's constants, and then its slopes."""

    form: Form
    pattern: sp.csr_array  # decisions × uncertain values: where the rule has a slope

    @classmethod
    def of(cls, form: Form, most: float = MOST_SLOPES, priced_at: Floats | None = None) -> Ruled:
        """With a slope in every value that is in a constraint, if those are at most `most`.

        Otherwise each decision follows only the values that share a constraint with it. Uncertain
        prices of the recourse are those of the scenario `priced_at`, by default the centre of Ξ.
        """
        second = SecondStage.of(form)
        pattern = _pattern(form, second.rows, most)
        moves, slopes = np.diff(pattern.indptr) > 0, pattern.nnz
        limits = _bounds(form, moves)
        priced = _with_fixed_prices(second.rows, form, priced_at)
        rows = _substituted(BiAffine.stack([priced, limits]), form, pattern)
        equality = np.pad(second.equality, (0, len(limits)))
        # On a set with an interior, an affine function vanishes only if its coefficients do.
        matched = equality & _is_solid(form.uncertainty)
        matrix, constants = _coefficients(rows.take(np.flatnonzero(matched)))
        mirrors = rows.take(np.flatnonzero(equality & ~matched)).times(-1.0)
        rest, free = second.rest, np.full(slopes, np.inf)
        wide = sp.hstack([rest.matrix, sp.csr_array((len(rest.row_ub), slopes))])
        ruled = replace(
            form,
            rows=BiAffine.stack([rows.take(np.flatnonzero(~matched)), mirrors]),
            matrix=sp.vstack([wide, matrix], format="csr"),
            row_lb=np.r_[rest.row_lb, -constants],
            row_ub=np.r_[rest.row_ub, -constants],
            lb=np.r_[np.where(moves, -np.inf, form.lb), -free],
            ub=np.r_[np.where(moves, np.inf, form.ub), free],
            integer=np.pad(form.integer, (0, slopes)),
            first=np.pad(form.first, (0, slopes)),
            recourse=np.zeros(form.size + slopes, bool),
        )
        return cls(ruled, pattern)

    def rule(self, plan: Floats) -> sp.csr_array:
        """The rule in a plan of `form`, as the original's decisions × (uncertain values + 1)."""
        # What rounding leaves of a 0 may be far from negligible in the user's units.
        plan = np.where(abs(plan) < tolerances.RESOLUTION * abs(plan).max(), 0.0, plan)
        constants, values = np.split(plan, [self.pattern.shape[0]])
        slopes = sp.csr_array(
            (values, self.pattern.indices, self.pattern.indptr), self.pattern.shape
        )
        return sp.hstack([slopes, sp.csr_array(constants[:, None])], format="csr")


def _pattern(form: Form, rows: BiAffine, most: float) -> sp.csr_array:
    free = form.recourse & (form.lb < form.ub)
    constraints = rows.take(np.arange(1, len(rows)))
    decisions, values = constraints.incidence()
    live = values[constraints.holds(free)].sum(0) > 0
    if free.sum() * live.sum() <= most:
        return sp.csr_array(sp.csr_array(free[:, None] * 1.0) @ sp.csr_array(live[None] * 1.0))
    return sp.csr_array(sp.diags_array(free * 1.0) @ decisions.T @ values > 0)


def _bounds(form: Form, moves: np.ndarray) -> BiAffine:
    """The finite bounds of these decisions, as rows."""
    sides = np.array([-form.lb, form.ub])
    side, j = np.nonzero(np.isfinite(sides) & moves)
    return BiAffine.from_terms(
        (len(j), form.size, form.dimension),
        np.tile(np.arange(len(j)), 2),
        np.r_[j, np.full(len(j), ONE)],
        np.full(2 * len(j), ONE),
        np.r_[2.0 * side - 1, -sides[side, j]],
    )


def _with_fixed_prices(rows: BiAffine, form: Form, scenario: Floats | None) -> BiAffine:
    """The rows with the recourse priced as in one scenario: a rule times a price is not affine."""
    priced = np.append(form.recourse, False)[rows.decision] & (rows.uncertain != ONE)
    if not priced.any():
        return rows
    if scenario is None:
        scenario = Polytope(form.uncertainty, None, Clock()).centre[0]
    coef = np.where(priced, rows.coef * scenario[rows.uncertain], rows.coef)
    uncertain = np.where(priced, ONE, rows.uncertain)
    return BiAffine.from_terms(rows.shape, rows.row, rows.decision, uncertain, coef)


def _substituted(rows: BiAffine, form: Form, pattern: sp.csr_array) -> BiAffine:
    """The rows with the rule in place of the recourse."""
    coef, uncertain = rows.coef, rows.uncertain
    counts = np.append(np.diff(pattern.indptr), 0)[rows.decision]
    term = np.arange(len(coef)).repeat(counts)
    slope = np.arange(len(term)) + (pattern.indptr[rows.decision] - counts.cumsum() + counts)[term]
    return BiAffine.from_terms(
        (len(rows), form.size + pattern.nnz, form.dimension),
        np.r_[rows.row, rows.row[term]],
        np.r_[rows.decision, form.size + slope],
        np.r_[uncertain, pattern.indices[slope]],
        np.r_[coef, coef[term]],
    )


def _coefficients(rows: BiAffine) -> tuple[sp.csr_array, Floats]:
    """Each row's coefficient of each uncertain value, and of 1, as a function of the decisions."""
    _, n, d = rows.shape
    keys, row = np.unique(rows.row * (d + 1) + rows.uncertain + 1, return_inverse=True)
    certain = np.full(len(row), ONE)
    split = BiAffine.from_terms((len(keys), n, 0), row, rows.decision, certain, rows.coef)
    return split.at_scenario(np.zeros(0))


_solid: WeakKeyDictionary[UncertaintySet, bool] = WeakKeyDictionary()


def _is_solid(uncertainty: UncertaintySet) -> bool:
    """Whether some point has slack in all of Ξ's rows."""
    if uncertainty.is_box or uncertainty.equality.any():
        return uncertainty.is_box
    if uncertainty not in _solid:
        builder = Builder()
        z = builder.columns(len(uncertainty.lb), uncertainty.lb, uncertainty.ub)
        builder.block(rows := builder.rows(len(uncertainty.b), ub=uncertainty.b), z, uncertainty.A)
        builder.terms(rows, builder.columns(1, lb=-np.inf, ub=1.0, cost=-1.0), 1.0)
        _solid[uncertainty] = -LP(builder.build(), Clock()).minimum() > tolerances.FEASIBILITY
    return _solid[uncertainty]
