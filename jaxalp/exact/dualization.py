"""The piecewise dualisation (Theorem 3): a bilinear program, solved globally by SCIP.

The multipliers μ have no upper bound, and none is assumed. A relaxation of θ · μ is then weak, so
the program also holds the master's rows for some scenarios. Every policy meets those rows, so they
cut off no solution. A few rounds of the master supply the scenarios, and policies to beat, which
SCIP is slow to find. The bound comes from the bilinear program alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from jaxalp import tolerances
from jaxalp.arrays import Ints
from jaxalp.exact.assignment import Assignment
from jaxalp.exact.master import Master
from jaxalp.exact.proof import Options, Proof, Round
from jaxalp.exact.schemes import Shape
from jaxalp.geometry.polytope import Polytope
from jaxalp.partition import Cell
from jaxalp.plans.robust import dualise
from jaxalp.problem.form import Form
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.solvers.program import Builder

MOST_SPANNED = 64
"""Up to this dimension a flat Ξ is detected, at two LPs a coordinate."""

CUT_ROUNDS = 10
"""Rounds of scenario cuts before each solve of the bilinear program."""

FIRST_NODES = 200
"""The node limit after which new cuts do more than further branching. Without any, it doubles."""


@dataclass(frozen=True, kw_only=True)
class Dualization(Options):
    """The best policy of a scheme, from a bilinear program (Rezaei, Wei and Han 2026, Theorem 3).

    Each region's worst case is dualised, and SCIP branches on the products of the planes θ with
    the multipliers μ. It takes the options of `MasterSubproblem`, which is usually quicker. A table
    of scenarios has no objective to dualise, so given one it is `SampleAverage`.
    """

    def run(self, context: Context, incumbent: Incumbent) -> None:
        proof = Proof(context, incumbent, self)
        proof.run((Master(proof) if context.task.is_sampled else _Bilinear(proof)).advance)


class _Bilinear:
    def __init__(self, proof: Proof) -> None:
        self._proof, self._cuts, self._nodes = proof, Master(proof), FIRST_NODES
        self._spanning = _spanning_axes(proof.context)

    def advance(self, shape: Shape, floor: float) -> Round:
        """Add cuts, solve the program up to the node limit, and offer its partition."""
        proof, form = self._proof, self._proof.context.form
        dual_rows = shape.faces * len(form.rows) * (form.dimension + 1)
        if not proof.budget.affords(dual_rows):
            return Round(floor, False)
        moved = self._cut(shape, floor)
        if not proof.budget.affords(dual_rows + 2 * self._cuts.rows(shape)):
            return Round(floor, False)
        if floor >= proof.target:
            return Round(floor, True)
        (model, theta), target = self._model(shape, floor), proof.target
        found = model.solve(proof.budget, replace(proof.settings, nodes=self._nodes))
        if found.x is not None:
            partition = shape.blank.with_theta(found.x[theta])
            moved |= proof.offer(partition, model.read(found)[0], "bilinear program")
        self._nodes *= 1 if moved else 2
        return Round(min(found.bound, target), moved or found.status == "limit")

    def _cut(self, shape: Shape, floor: float) -> bool:
        """Run the master for its scenarios and policies, and say whether it found any."""
        rounds = 0
        while rounds < CUT_ROUNDS and self._cuts.advance(shape, floor).go_on:
            rounds += 1
        return rounds > 0

    def _model(self, shape: Shape, floor: float) -> tuple[Assignment, Ints]:
        context, target = self._proof.context, self._proof.target
        model = Assignment(context, len(shape.blank), self._cuts.scenarios, None, floor, target)
        form, aligned = context.form, shape.blank.axis_aligned
        varying = form.uncertainty.ub[: form.dimension] * context.task.problem.seen
        axes = np.flatnonzero(varying) if aligned else self._spanning
        theta = np.zeros(shape.blank.theta.shape, dtype=np.int64)
        for plane in theta:
            plane[:] = _add_plane(model.builder, form.dimension, axes, aligned)
        model.separate(shape)
        model.confine(shape, theta, margin=0.0)
        for y, sides in zip(model.plans, shape.sides, strict=True):
            _add_region(model.builder, form, y, model.risk, theta[sides != 0], sides[sides != 0])
        return model, theta


def _add_plane(builder: Builder, dimension: int, axes: Ints, aligned: bool) -> Ints:
    """Columns for a plane whose largest slope is ±1, so never θ = 0. If `aligned`, the rest are 0.

    Ξ lies in the unit box, so the constant's range lets the plane pass anywhere, or miss Ξ.
    """
    rest = 0.0 if aligned else 1.0
    reach = np.r_[np.isin(np.arange(dimension), axes), 2 + rest * (len(axes) - 1)]
    plane = builder.columns(dimension + 1, -reach, reach)
    leading = builder.columns(2 * len(axes), ub=1.0, integer=True).reshape(2, -1)
    builder.terms(builder.rows(1, 1.0, 1.0), leading, 1.0)
    for sign, (own, opposite) in ((1.0, leading), (-1.0, leading[::-1])):
        rows = builder.rows(len(axes), lb=-rest)  # sign · slope ≥ 1 if own, -1 if opposite
        builder.terms(rows, plane[axes], sign)
        builder.terms(rows, own, -1.0 - rest)
        builder.terms(rows, opposite, 1.0 - rest)
    return plane


def _add_region(builder: Builder, form: Form, y: Ints, z: int, theta: Ints, sides: Ints) -> None:
    """Hold the plan y to a cost of z on the region sides · θ · (ξ, 1) ≤ 0.

    An empty region asks nothing of its plan: μ then follows the ray that proves it empty.
    """
    whole = Cell.whole(form.dimension)
    dual = dualise(builder, form.rows, y, form.uncertainty, whole, every_coordinate=True)
    builder.terms(dual.rows[0], z, -1.0)
    mu = builder.columns(len(dual.rows) * len(sides)).reshape(len(dual.rows), len(sides))
    real, signs = dual.coordinate < form.dimension, -sides.astype(float)
    slopes = theta[:, dual.coordinate[real]].T
    builder.products(dual.rows[:, None], mu, theta[:, -1], signs)
    builder.products(dual.balances[real, None], mu[dual.owner[real]], slopes, signs)


def _spanning_axes(context: Context) -> Ints:
    """Coordinates that determine the others on Ξ. No plane over them alone can contain all of Ξ.

    Such a plane would be θ = 0 in disguise. It does no harm to the bound, but keeps the gap open.
    """
    d, seen = context.form.dimension, context.task.problem.seen
    if d > MOST_SPANNED:
        return np.flatnonzero(seen)
    whole = Polytope(context.form.uncertainty, None, context.clock)
    along, flat = np.zeros((0, d)), np.eye(d)[~seen]
    for _ in range(seen.sum()):
        direction = scipy.linalg.null_space(np.vstack([along, flat, np.zeros(d)]))[:, 0]
        chord = whole.farthest(direction).scenario - whole.farthest(-direction).scenario
        if chord @ direction > tolerances.THIN:
            along = np.vstack([along, chord * seen])
        else:
            flat = np.vstack([flat, direction])
    return np.sort(scipy.linalg.qr(along, pivoting=True)[2][: len(along)])
