"""The trust-region polish: move all boundaries and plans at once, by successive LPs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.methods.cells.layout import Judge, Layout
from jaxalp.methods.cells.linearised import Linearised, linearise, movable
from jaxalp.partition import Partition
from jaxalp.regions.polytope import row_norms
from jaxalp.solvers.highs import LP
from jaxalp.solvers.work import SUPPORT_WORK, work_of

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.05, 0.2, 1e-5
"""How far an entry of θ may move in a round, with unit normals in the unit box."""

MOST_TERMS = 60_000
"""Above this many terms in Δθ and the duals, a round would take seconds."""

MOST_FREE = 200
"""Of a plan's decisions at their bounds, only this many, the nearest to leaving, join a round."""

CONVERGED = 1e-5
"""The relative gain, as the LP predicts it, below which the polish ends."""


def polish(judge: Judge, layout: Layout, rounds: int, fixed: Floats | None = None) -> Layout:
    """Improve a worst-case layout. With `fixed`, the plans keep those integer decisions."""
    if not can_polish(judge, layout):
        return layout
    radius, model, lp = FIRST_RADIUS, None, None
    for _ in range(rounds):
        if radius < SMALLEST_RADIUS or not np.isfinite(layout.values).all():
            break
        if model is None:
            model = _model(judge, layout, fixed)
            lp = LP(model.program.without_fixed(), judge.clock)
        assert lp is not None
        reach = radius * movable(layout.partition).ravel()
        lp.set_bounds(model.step.ravel(), -reach, reach)  # Δθ comes first, so keeps its columns
        found = lp.solve()
        if found.x is None:
            break
        predicted = layout.merit - found.value
        if predicted <= judge.task.tolerance(layout.value, CONVERGED):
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
    return layout


def can_polish(judge: Judge, layout: Layout) -> bool:
    """Whether there is a boundary to move, and the joint program is small enough."""
    form, partition = judge.form, layout.partition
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


def _model(judge: Judge, layout: Layout, fixed: Floats | None) -> Linearised:
    form = judge.form
    plans = np.array([relaxed.plan for relaxed in layout.plans])
    model = linearise(form, layout.partition, layout.assignment, plans, judge.clock)
    held = np.tile(form.integer & (fixed is not None), (len(plans), 1))
    for k, relaxed in enumerate(layout.plans):
        assert relaxed.reduced_costs is not None
        firm = np.flatnonzero((abs(relaxed.reduced_costs) > tolerances.SOLVER) & ~held[k])
        held[k, firm[np.argsort(abs(relaxed.reduced_costs[firm]))[MOST_FREE:]]] = True
    program = model.program.fixing(model.plans[held], plans[held])
    supports = len(layout.partition) * (1 + SUPPORT_WORK * len(form.rows))
    judge.relaxation.work += 2 * supports + 10 * work_of(program.without_fixed())
    return replace(model, program=program)
