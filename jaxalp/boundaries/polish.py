"""The trust-region polish: move all boundaries and plans at once, by successive LPs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.boundaries.linearised import Linearised, linearise, movable
from jaxalp.boundaries.neighbourhood import near
from jaxalp.errors import SolverError
from jaxalp.geometry.polytope import row_norms
from jaxalp.parameters import BOUNDARIES
from jaxalp.partition import Partition
from jaxalp.plans.relaxation import Layout, Relaxation
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.highs import LP

ROUNDS = 25
"""Enough to converge from a start that is not far off."""

MOST_TERMS = 60_000
"""Above this many terms in Δθ and the duals, a round would take seconds."""

INFEASIBLE_PENALTY = 1e3
"""The price of exceeding a constraint, while some region has no feasible plan to go by."""

CONVERGED = 1e-5
"""The polish ends when its radius, or the relative gain that its LP predicts, is below this."""


def polished(
    relaxation: Relaxation,
    layout: Layout,
    rounds: int = ROUNDS,
    fixed: Floats | None = None,
    *,
    work: float = np.inf,
    negligible: float = 0.0,
    rival: float = np.inf,
) -> Layout:
    """Improve a worst-case layout. With `fixed`, the plans keep its entries, as in `layout`.

    It ends early after this much `work`, or when the gain that a round promises is `negligible` or
    too small to catch up with the merit `rival`. If a solver fails or the time is up, the rounds so
    far stand.
    """
    limit = relaxation.clock.work + work
    if can_polish(relaxation, layout.partition):
        with suppress(SolverError, OutOfTime):
            for better in islice(_rounds(relaxation, layout, fixed, negligible, rival), rounds):
                layout = better
                if relaxation.clock.work > limit:
                    break
    return layout


def _rounds(
    relaxation: Relaxation, layout: Layout, fixed: Floats | None, negligible: float, rival: float
) -> Iterator[Layout]:
    (radius, largest), model, lp = BOUNDARIES.radii, None, None
    while radius >= CONVERGED and np.isfinite(layout.values).all():
        if model is None:
            model = _model(relaxation, layout, fixed)
            lp = LP(model.program, relaxation.clock)
        assert lp is not None
        free = movable(relaxation.task, layout.partition)
        reach = np.where(free, radius, 0.0).ravel()
        lp.set_bounds(model.step.ravel(), -reach, reach)
        found = lp.solve()
        if found.x is None:
            break
        predicted = layout.merit - found.value
        if predicted <= max(relaxation.task.tolerance(layout.value, CONVERGED), negligible):
            break
        if layout.merit - BOUNDARIES.reach * predicted > rival:
            break
        moved = layout.partition.with_theta(layout.partition.theta + free * found.x[model.step])
        trial = relaxation.layout(normalised(moved), layout.assignment, fixed)
        achieved = (layout.merit - trial.merit) / predicted
        if achieved > 0 and np.isfinite(trial.values).all():
            layout, model = trial, None
        else:
            achieved = 0.0
        radius = min(radius * (2 if achieved > 0.7 else 1 if achieved > 0.3 else 0.4), largest)
        yield layout


def can_polish(relaxation: Relaxation, partition: Partition) -> bool:
    """Whether there is a boundary to move, and the joint program is small enough."""
    form = relaxation.form
    faces = sum(len(cell.b) + 2 for cell in partition.cells)
    terms = len(form.rows) * (
        faces * (form.dimension + 1) + len(partition) * form.uncertainty.A.nnz
    )
    return not relaxation.task.is_sampled and len(partition) > 1 and terms <= MOST_TERMS


def normalised(partition: Partition) -> Partition:
    """The same regions, with unit normals for the hyperplanes that are compared with zero."""
    theta = partition.theta
    return partition.with_theta(
        theta / np.where(partition.are_planes, row_norms(theta[:, :-1]), 1)[:, None]
    )


def _model(relaxation: Relaxation, layout: Layout, fixed: Floats | None) -> Linearised:
    form = relaxation.form
    plans = np.array([relaxed.plan for relaxed in layout.plans])
    held = np.zeros(plans.shape, bool) if fixed is None else ~np.isnan(fixed)
    neighbourhoods = [
        near(form, plan, own, relaxed.reduced_costs)
        for plan, own, relaxed in zip(plans, held, layout.plans, strict=True)
    ]
    return linearise(relaxation, layout, plans, neighbourhoods)


def with_penalty(task: Task, layout: Layout) -> Task:
    """The task in which a constraint may be exceeded, for well more than the layout's plans pay."""
    prices = [sum(d.weights[d.rows > 0].sum() for d in relaxed.duals) for relaxed in layout.plans]
    penalty = 5 * (1 + max(prices)) if layout.value < np.inf else INFEASIBLE_PENALTY
    return replace(task, form=task.form.elastic(penalty))
