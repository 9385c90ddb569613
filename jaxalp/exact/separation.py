"""The subproblems: scenarios that a would-be policy does not serve."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.exact.schemes import Shape
from jaxalp.geometry.polytope import Polytope, box_maxima, dense_row
from jaxalp.menus.rule import MenuRule, TooManyCells
from jaxalp.partition import Cell, Partition
from jaxalp.problem.form import Form
from jaxalp.search.context import Context
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

ROWS_PER_REGION = 2
"""The most broken rows of a region that yield scenarios. Each scenario costs K binaries."""

SLIGHT = 3 * tolerances.FEASIBILITY
"""The least excess that the master cannot put down to rounding."""

MOST_COVER_TERMS = 5_000
"""Plans × rows × uncertain values, above which looking for a gap in the whole menu is too dear."""


def widest(shape: Shape, scenarios: Floats, labels: Ints, seen: Bools, clock: Clock) -> Partition:
    """The partition of this shape that keeps the labelled scenarios farthest from its planes."""
    theta, scenarios = np.zeros(shape.blank.theta.shape), scenarios * seen
    for plane, sides in zip(theta, shape.sides[labels].T, strict=True):
        below, above = scenarios[sides > 0], scenarios[sides < 0]
        if not len(below) or not len(above):
            plane[-1] = 1.0 if len(above) else -1.0
            continue
        if shape.blank.axis_aligned:
            gaps = np.array([above.min(0) - below.max(0), below.min(0) - above.max(0)])
            backwards, axis = np.unravel_index(gaps.argmax(), gaps.shape)
            plane[axis] = -1.0 if backwards else 1.0
        else:
            plane[:-1] = _widest_normal(below, above, clock)
        plane[-1] = -((below @ plane[:-1]).max() + (above @ plane[:-1]).min()) / 2
    return shape.blank.with_theta(theta * np.append(seen, True))


def _widest_normal(below: Floats, above: Floats, clock: Clock) -> Floats:
    builder = Builder()
    normal = builder.columns(below.shape[1], -1.0, 1.0)
    for points, sign in ((below, 1.0), (above, -1.0)):
        rows, reach = builder.rows(len(points), ub=0.0), builder.columns(1, -np.inf, cost=1.0)
        builder.terms(rows[:, None], normal, sign * points)
        builder.terms(rows, reach, -1.0)
    return LP(builder.build(), clock).solve().point[normal]


def unserved(context: Context, plans: Floats, level: float) -> list[Floats]:
    """Scenarios that no plan serves at this cost. They refute the plans under any partition."""
    form = context.form
    if len(plans) * len(form.rows) * form.dimension > MOST_COVER_TERMS:
        return []
    if level == np.inf:  # any cost will do, so take one that no plan exceeds
        level = abs(form.objective.at_plans(plans)).sum(-1).max()
    cover, misses = MenuRule(context.task, plans, context.clock), []
    with suppress(TooManyCells):
        misses = cover.misses(level)
    excess = [(cover.rows @ np.append(miss, 1.0)) for miss in misses]
    depths = [(rows - level * (np.arange(len(form.rows)) == 0)).max(1).min() for rows in excess]
    return [misses[i] for i in np.argsort(depths)[::-1][:ROWS_PER_REGION] if depths[i] > SLIGHT]


def breaches(context: Context, partition: Partition, plans: Floats, level: float) -> list[Floats]:
    """Scenarios that their own region's plan does not serve at this cost, found in parallel."""
    jobs = [(cell, plan, level) for cell, plan in zip(partition.cells, plans, strict=True)]
    found = context.workers.map(_breaches_in, context.form, jobs, context.clock)
    return [scenario for scenarios in found for scenario in scenarios]


def _breaches_in(form: Form, job: tuple[Cell, Floats, float], clock: Clock) -> list[Floats]:
    """For the most broken rows: the worst scenario, the deepest broken one, and their midpoint.

    The first is the paper's. It tends to lie on the boundary, where a nudge of the plane sheds it.
    The second is a vertex of the set that the plan fails on, so it settles an integer plan, but a
    nudge of a continuous plan sheds that one. No nudge of either sheds the midpoint.
    """
    cell, plan, level = job
    polytope = Polytope(form.uncertainty, cell, clock)
    if polytope.is_thin:
        return []
    slopes, constants = form.rows.at_plan(plan)
    constants[0] -= level
    doubtful = np.flatnonzero(box_maxima(form.uncertainty, slopes) + constants > SLIGHT)
    excess, found = polytope.maxima(slopes[doubtful]) + constants[doubtful], []
    worst = np.argsort(-excess, kind="stable")[:ROWS_PER_REGION]
    for row in doubtful[worst[excess[worst] > SLIGHT]]:
        slope = dense_row(slopes, row)
        ends = [polytope.farthest(slope).scenario]
        if len(cell.b) and slope.any():
            ends.append(_deepest(form, cell, np.append(slope, constants[row] - SLIGHT), clock))
        found += [*ends, np.mean(ends, axis=0)]
    return found


def _deepest(form: Form, cell: Cell, row: Floats, clock: Clock) -> Floats:
    """The scenario farthest inside the cell among those with row · (ξ, 1) ≥ 0."""
    whole = form.uncertainty
    failing = replace(
        whole,
        A=sp.vstack(
            [whole.A, -np.pad(row[None, :-1], ((0, 0), (0, len(whole.lb) - whole.size)))], "csr"
        ),
        b=np.append(whole.b, row[-1]),
        equality=np.append(whole.equality, False),
    )
    return Polytope(failing, cell, clock).centre[0]
