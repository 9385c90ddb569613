"""The trust-region polish: move all boundaries and plans at once, by successive LPs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import SolverError
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.linearised import Linearised, linearise, movable
from jaxalp.methods.cells.neighbourhood import near
from jaxalp.partition import Partition
from jaxalp.regions.polytope import row_norms
from jaxalp.solvers.highs import LP
from jaxalp.solvers.work import SUPPORT_WORK, simplex_work

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.08, 0.2, 1e-5
"""How far an entry of θ may move in a round, with unit normals in the unit box."""

MOST_TERMS = 60_000
"""Above this many terms in Δθ and the duals, a round would take seconds."""

CONVERGED = 1e-5
"""The relative gain, as the LP predicts it, below which the polish ends."""


def polish(
    judge: Judge, layout: Layout, rounds: int, fixed: Floats | None = None, negligible: float = 0.0
) -> Layout:
    """Improve a worst-case layout, until the gain that a round promises is `negligible`.

    With `fixed`, the plans keep those integer decisions.
    """
    if not can_polish(judge, layout.partition):
        return layout
    with suppress(SolverError):  # the rounds so far stand
        for better in islice(_rounds(judge, layout, fixed, negligible), rounds):
            layout = better
    return layout


def _rounds(
    judge: Judge, layout: Layout, fixed: Floats | None, negligible: float
) -> Iterator[Layout]:
    radius, model, lp = FIRST_RADIUS, None, None
    while radius >= SMALLEST_RADIUS and np.isfinite(layout.values).all():
        if model is None:
            model = _model(judge, layout, fixed is not None)
            lp = LP(model.program, judge.clock)
        assert lp is not None
        reach = np.where(movable(layout.partition), radius, 0.0).ravel()
        lp.set_bounds(model.step.ravel(), -reach, reach)
        found = lp.solve()
        judge.relaxation.work += simplex_work(model.program, lp.iterations)
        if found.x is None:
            break
        predicted = layout.merit - found.value
        if predicted <= max(judge.task.tolerance(layout.value, CONVERGED), negligible):
            break
        moved = layout.partition.with_theta(layout.partition.theta + found.x[model.step])
        trial = judge.layout(normalised(moved), layout.assignment, fixed)
        achieved = (layout.merit - trial.merit) / predicted
        if achieved > 0 and np.isfinite(trial.values).all():
            layout, model = trial, None
        else:
            achieved = 0.0
        radius = min(
            radius * (2 if achieved > 0.7 else 1 if achieved > 0.3 else 0.4), LARGEST_RADIUS
        )
        yield layout


def can_polish(judge: Judge, partition: Partition) -> bool:
    """Whether there is a boundary to move, and the joint program is small enough."""
    form = judge.form
    faces = sum(len(cell.b) + 2 for cell in partition.cells)
    terms = len(form.rows) * (
        faces * (form.dimension + 1) + len(partition) * form.uncertainty.A.nnz
    )
    return not judge.task.is_sampled and len(partition) > 1 and terms <= MOST_TERMS


def normalised(partition: Partition) -> Partition:
    """The same regions, with unit normals for the hyperplanes that are compared with zero."""
    theta = partition.theta
    return partition.with_theta(
        theta / np.where(partition.are_planes, row_norms(theta[:, :-1]), 1)[:, None]
    )


def _model(judge: Judge, layout: Layout, hold_integers: bool) -> Linearised:
    form = judge.form
    plans = np.array([relaxed.plan for relaxed in layout.plans])
    neighbourhoods = [
        near(form, plan, form.integer & hold_integers, relaxed.reduced_costs)
        for plan, relaxed in zip(plans, layout.plans, strict=True)
    ]
    judge.relaxation.work += len(layout.partition) * (2 + SUPPORT_WORK * len(form.rows))
    return linearise(form, layout.partition, layout.assignment, plans, neighbourhoods, judge.clock)
