"""Lists of the plans of a small integer problem."""

from __future__ import annotations

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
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
    plans = np.tile(form.lb, (int(counts.prod()), 1))
    plans[:, free] += np.indices(counts[free].astype(int).tolist()).reshape(len(free), len(plans)).T
    return _admissible(form, plans)


def neighbours(form: Form, plan: Floats) -> Floats:
    """The plans one step away: one integer decision up by 1, another down by 1, or both."""
    unit = np.eye(form.size)[form.integer]
    ups = np.vstack([np.zeros(form.size), unit[(plan < form.ub)[form.integer]]])
    downs = np.vstack([np.zeros(form.size), unit[(plan > form.lb)[form.integer]]])
    return _admissible(form, (plan + ups[:, None] - downs).reshape(-1, form.size))


def _admissible(form: Form, plans: Floats) -> Floats:
    used = (form.matrix @ plans.T).T
    slack = np.minimum(used - form.row_lb, form.row_ub - used)
    noise = tolerances.ROUNDING * (abs(form.matrix) @ abs(plans).T).T
    return plans[(slack >= -tolerances.SOLVER - noise).all(1)]
