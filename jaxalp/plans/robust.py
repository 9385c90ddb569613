"""Rows that hold on all of a cell, as blocks of a linear program.

For a scaled Ξ ∩ cell = {0 ≤ z ≤ ub : G z ≤ h}, duality turns the row "w(y) · z + c(y) ≤ 0 for
every z" into

    c(y) + h · π + ub · σ ≤ 0,    w(y) - Gᵀπ - σ ≤ 0,    π, σ ≥ 0.

The part of π that belongs to the cell's own rows is the paper's μ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints, sums
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import row_norms
from jaxalp.partition import Cell
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.program import Builder, Solution

MOST_DUAL_TERMS = 50_000_000
"""The most terms of one region's program. Building it then takes about 2 GB."""


@dataclass(frozen=True, eq=False)
class Dualised:
    """Where the dual of some rows sits in a program."""

    rows: Ints  # each row's "c(y) + h · π + ub · σ ≤ 0"
    balances: Ints  # the rows "w(y) - Gᵀπ - σ ≤ 0" ...
    owner: Ints  # ... the row that each belongs to ...
    coordinate: Ints  # ... and its entry of z
    mu: Ints  # rows × the cell's rows: the columns of μ, for rows scaled to unit length
    norms: Floats

    def read(self, solution: Solution, dimension: int) -> tuple[Floats, Floats, Floats]:
        """From an LP's solution, for each row: λ, then λ ξ* for its worst scenario ξ*, then μ."""
        assert solution.x is not None
        assert solution.duals is not None
        real = self.coordinate < dimension
        weighted = np.zeros((len(self.rows), dimension))
        weighted[self.owner[real], self.coordinate[real]] = -solution.duals[self.balances[real]]
        return -solution.duals[self.rows], weighted, solution.x[self.mu] / self.norms


def add_plan(builder: Builder, form: Form, shared: Ints | None = None) -> Ints:
    """Add one plan's decisions and its certain constraints, and return its columns.

    `shared` has the columns of the decisions that another plan has added, and -1 for the others.
    """
    builder.delicate |= form.delicate
    y = np.full(form.size, -1) if shared is None else shared.copy()
    own = y < 0
    y[own] = builder.columns(int(own.sum()), form.lb[own], form.ub[own], integer=form.integer[own])
    if len(form.row_ub):
        new = slice(None) if shared is None else abs(form.matrix) @ own.astype(float) > 0
        matrix = form.matrix if shared is None else form.matrix[new]
        builder.block(builder.rows(matrix.shape[0], form.row_lb[new], form.row_ub[new]), y, matrix)
    return y


def add_plans(builder: Builder, forms: Sequence[Form]) -> list[Ints]:
    """Add a plan of each form, around one first stage."""
    plans = [add_plan(builder, forms[0])]
    for form in forms[1:]:
        shared = np.full(form.size, -1)
        shared[form.first] = plans[0][forms[0].first]
        plans.append(add_plan(builder, form, shared))
    return plans


def add_rows_at(
    builder: Builder,
    rows: BiAffine,
    y: Ints,
    scenario: Floats,
    margins: Floats | float = 0.0,
    equality: Bools | bool = False,
) -> Ints:
    """Add rows(y, scenario) + margins ≤ 0, or = 0."""
    values = rows.coef * np.append(scenario, 1.0)[rows.uncertain]
    linear = rows.decision != ONE
    constants = sums(rows.row[~linear], values[~linear], len(rows))
    limits = -(constants + margins)
    added = builder.rows(len(rows), np.where(equality, limits, -np.inf), limits)
    builder.terms(added[rows.row[linear]], y[rows.decision[linear]], values[linear])
    return added


def dualise(
    builder: Builder,
    rows: BiAffine,
    y: Ints,
    uncertainty: UncertaintySet,
    cell: Cell,
    every_coordinate: bool = False,
) -> Dualised:
    """Add rows(y, ξ) ≤ 0 for all ξ in Ξ ∩ cell, with the decisions in the columns `y`.

    A coordinate that a row does not hold, and whose column of G has no negative entry, is 0 in
    that row's worst scenario. It gets no balance, unless `every_coordinate` is set.
    """
    count, width = len(rows), len(uncertainty.lb)
    norms = row_norms(cell.A)
    G = np.pad(cell.A / norms[:, None], ((0, 0), (0, width - uncertainty.size)))
    always = np.flatnonzero((G < 0).any(0) | uncertainty.coupling | every_coordinate)
    _check_size(count * (len(always) * (1 + len(G)) + len(uncertainty.b)))
    held = rows.uncertain != ONE
    keys = rows.row[held] * width + rows.uncertain[held]
    pairs = np.union1d(keys, (np.arange(count)[:, None] * width + always).ravel())
    owner, coordinate = np.divmod(pairs, max(width, 1))

    main = add_rows_at(builder, rows, y, np.zeros(uncertainty.size))
    slot, decision, coef = np.searchsorted(pairs, keys), rows.decision[held], rows.coef[held]
    linear = decision != ONE
    balances = builder.rows(len(pairs), ub=-sums(slot[~linear], coef[~linear], len(pairs)))
    builder.terms(balances[slot[linear]], y[decision[linear]], coef[linear])

    capped = np.isfinite(uncertainty.ub[coordinate])
    sigma = builder.columns(int(capped.sum()))
    builder.terms(main[owner[capped]], sigma, uncertainty.ub[coordinate[capped]])
    builder.terms(balances[capped], sigma, -1.0)

    mu = builder.columns(count * len(G)).reshape(count, len(G))
    builder.terms(main[:, None], mu, cell.b / norms)
    balance, face = np.nonzero(G.T[coordinate])
    builder.terms(balances[balance], mu[owner[balance], face], -G[face, coordinate[balance]])

    if not uncertainty.is_box:
        lb = np.tile(np.where(uncertainty.equality, -np.inf, 0.0), count)
        pi = builder.columns(len(lb), lb).reshape(count, len(uncertainty.b))
        builder.terms(main[:, None], pi, uncertainty.b)
        entries = uncertainty.transposed[coordinate]
        balance = np.arange(len(pairs)).repeat(np.diff(entries.indptr))
        builder.terms(balances[balance], pi[owner[balance], entries.indices], -entries.data)
    return Dualised(main, balances, owner, coordinate, mu, norms)


def _check_size(terms: int) -> None:
    if terms > MOST_DUAL_TERMS:
        raise ModelError(
            f"One region's robust program would have {terms:,} terms; the limit is "
            f"{MOST_DUAL_TERMS:,}. It grows as (constraints with uncertain coefficients) × "
            "(uncertain values): use fewer of either, or pass scenarios with robust=False."
        )
