"""Lists of the plans of a small integer problem."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.problem.form import Form

MOST_POINTS = 4_096
"""Twelve binary decisions. Tables over this many plans still take milliseconds."""


def lattice(form: Form) -> Floats | None:
    """All plans that meet the certain constraints, or None if they are too many to list."""
    counts = form.ub - form.lb + 1
    if form.recourse.any():
        return None
    if not (form.integer | (counts == 1)).all() or np.log2(counts).sum() > np.log2(MOST_POINTS):
        return None
    free = np.flatnonzero(counts > 1)
    steps = (
        np.indices(counts[free].astype(int).tolist(), float)
        .reshape(len(free), int(counts.prod()))
        .T
    )
    steps = steps[admissible(form, form.lb, free, steps)]
    plans = np.tile(form.lb, (len(steps), 1))
    plans[:, free] += steps
    return plans


def neighbours(form: Form, plan: Floats) -> Floats:
    """The plans one step away: one integer decision up by 1, another down by 1, or both."""
    unit = np.eye(form.size)[form.integer]
    ups = np.vstack([np.zeros(form.size), unit[(plan < form.ub)[form.integer]]])
    downs = np.vstack([np.zeros(form.size), unit[(plan > form.lb)[form.integer]]])
    steps = (ups[:, None] - downs).reshape(-1, form.size)
    return plan + steps[admissible(form, plan, np.arange(form.size), steps)]


def admissible(form: Form, plan: Floats, columns: Ints, steps: Floats) -> Bools:
    """Whether the plan meets the certain constraints after each row of steps in these columns."""
    matrix = sp.csr_array(form.matrix[:, columns])
    reach = abs(plan)
    reach[columns] += abs(steps).max(0, initial=0.0)
    room = tolerances.SOLVER + tolerances.ROUNDING * (abs(form.matrix) @ reach)
    used = form.matrix @ plan
    least, most = form.row_lb - used - room, form.row_ub - used + room
    moves = np.diff(matrix.indptr) > 0
    change = (matrix[moves] @ steps.T).T
    holds = ((change >= least[moves]) & (change <= most[moves])).all(1)
    return holds & ((least <= 0) & (most >= 0))[~moves].all()
