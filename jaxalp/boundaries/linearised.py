"""One LP in the plans and in a step Δθ of the partition.

In the dualised program θ appears only in products with the multipliers μ. Around (θ₀, μ₀),

    μᵀ rows(θ) ≈ μᵀ rows(θ₀) + μ₀ᵀ rows(Δθ),

and the second term is bi-affine in Δθ and ξ. So Δθ joins the plan as further decisions, and each
row g(y, ξ) - μ₀ᵀ rows(Δθ) (ξ, 1) ≤ 0 is made robust like any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.geometry.polytope import dense_row
from jaxalp.partition import Cell, Partition
from jaxalp.plans.relaxation import EVENNESS, Layout, Relaxation, add_merit
from jaxalp.plans.robust import add_plans, add_rows_at, dualise
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form
from jaxalp.problem.task import Task
from jaxalp.solvers.program import Builder, Program


@dataclass(frozen=True, eq=False)
class Linearised:
    """The program, whose value is the layout's merit, and the columns of its step."""

    program: Program
    step: Ints  # Δθ, in θ's shape


def linearise(
    relaxation: Relaxation,
    layout: Layout,
    plans: Floats,
    neighbourhoods: Sequence[Form],
    hold_multipliers: bool = False,
) -> Linearised:
    """Linearise at these plans, each of which may move within its neighbourhood.

    With `hold_multipliers`, μ stays at μ₀, and the program is exact.
    """
    builder, form, partition = Builder(), relaxation.form, layout.partition
    step = builder.columns(partition.theta.size, lb=-np.inf).reshape(partition.theta.shape)
    ys = add_plans(builder, neighbourhoods)
    add_merit(builder, zs := builder.columns(len(plans), lb=-np.inf, cost=EVENNESS / len(plans)))
    slopes = [form.rows.at_plan(plan)[0] for plan in plans]
    for piece, pairs, k in zip(
        layout.pieces, partition.comparisons, layout.assignment, strict=True
    ):
        polytope, mu = relaxation.polytope(piece.cell), np.zeros((len(form.rows), len(pairs)))
        for row in np.flatnonzero(form.rows.has_products).tolist():
            mu[row] = polytope.farthest(dense_row(slopes[k], row)).multipliers
        for row, multipliers in piece.multipliers.items():
            mu[row] = multipliers
        pull = np.zeros((len(mu), len(step) + 1))  # the last column is the constant score ZERO
        np.add.at(pull.T, pairs[:, 0], mu.T)
        np.subtract.at(pull.T, pairs[:, 1], mu.T)
        held = partition.theta if hold_multipliers else np.zeros(step.shape)
        rows = _with_step(neighbourhoods[k].rows, pull[:, :-1], held)
        over = Cell.whole(form.dimension) if hold_multipliers else piece.cell
        # A right-hand side that no boundary presses on keeps its margin, and needs no dual.
        pressed = form.rows.has_products | (abs(pull) > tolerances.SOLVER).any(1)
        y, added = np.r_[ys[k], step.ravel()], np.zeros(len(rows), np.int64)
        moving, still = rows.take(np.flatnonzero(pressed)), rows.take(np.flatnonzero(~pressed))
        added[pressed] = dualise(builder, moving, y, form.uncertainty, over).rows
        margins = piece.margins[~pressed]
        added[~pressed] = add_rows_at(builder, still, y, np.zeros(form.dimension), margins)
        builder.terms(added[0], zs[k], -1.0)
    return Linearised(builder.build(), step)


def movable(task: Task, partition: Partition) -> Bools:
    """The entries of θ that the task and the partition's scheme let change."""
    free = np.ones(partition.theta.shape, bool)
    free[:, :-1] = task.problem.seen & (not (partition.axis_aligned or task.thresholds))
    return free


def _with_step(rows: BiAffine, pull: Floats, theta: Floats) -> BiAffine:
    """rows(y, ξ) - pull (θ + Δθ) (ξ, 1), in the decisions (y, Δθ)."""
    count, n, d = rows.shape
    row, score = np.nonzero(abs(pull) > tolerances.SOLVER)
    entry = (score[:, None] * (d + 1) + np.arange(d + 1)).ravel()
    uncertain = np.tile(np.append(np.arange(d), ONE), len(row))
    row, coef = np.repeat(row, d + 1), -np.repeat(pull[row, score], d + 1)
    return BiAffine.from_terms(
        (count, n + theta.size, d),
        np.r_[rows.row, row, row],
        np.r_[rows.decision, n + entry, np.full(len(row), ONE)],
        np.r_[rows.uncertain, uncertain, uncertain],
        np.r_[rows.coef, coef, coef * theta.ravel()[entry]],
    )
