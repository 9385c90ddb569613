"""A form in few variables that describes the plans near a given one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.form import Form

SINGLES = 12
"""On each side, this many decisions that sit at a bound, the nearest to leaving, move alone."""

GROWTH = 1.4
"""The rest move in bundles, each this much larger than the last."""


def near(form: Form, plan: Floats, held: Bools, reduced_costs: Floats | None = None) -> Form:
    """The `held` decisions keep their values. Those at a bound move in bundles.

    Bundles follow the order of the reduced costs, which is the order in which an LP would use
    the decisions. Thousands of decisions become a few dozen, with the same reach.
    """
    slot, stride, origin = np.full(form.size, ONE), np.ones(form.size), np.where(held, plan, 0.0)
    free, count = ~held, 0
    if reduced_costs is not None:
        boxed = np.isfinite(form.ub - form.lb) & ~held & ~form.first  # all plans must move it alike
        for sign, bound in ((1, form.lb), (-1, form.ub)):
            firm = np.flatnonzero(boxed & (form.lb < form.ub) & (plan == bound))
            firm = firm[np.argsort(abs(reduced_costs[firm]), kind="stable")[SINGLES:]]
            bundle = (np.log1p(np.arange(len(firm)) / SINGLES) / np.log(GROWTH)).astype(int)
            slot[firm], free[firm] = count + bundle, False
            origin[firm], stride[firm] = plan[firm], sign * (form.ub - form.lb)[firm]
            count += bundle.max(initial=-1) + 1
    if free.all():
        return form
    slot[free] = count + np.arange(free.sum())
    lb, ub = np.r_[np.zeros(count), form.lb[free]], np.r_[np.ones(count), form.ub[free]]
    moves = slot != ONE
    change = sp.csr_array(
        (stride[moves], (np.flatnonzero(moves), slot[moves])), (form.size, len(lb))
    )
    matrix, used = sp.csr_array(form.matrix @ change), form.matrix @ origin
    live = np.diff(matrix.indptr) > 0
    return replace(
        form,
        rows=_substituted(form.rows, origin, slot, np.where(moves, stride, 0.0), len(lb)),
        matrix=matrix[live],
        row_lb=(form.row_lb - used)[live],
        row_ub=(form.row_ub - used)[live],
        lb=lb,
        ub=ub,
        integer=np.zeros(len(lb), bool),
        first=np.r_[np.zeros(count, bool), form.first[free]],
        recourse=np.zeros(len(lb), bool),
    )


def _substituted(
    rows: BiAffine, origin: Floats, slot: Ints, stride: Floats, width: int
) -> BiAffine:
    """The rows in t, where y = origin + stride · t[slot]."""
    j = rows.decision
    return BiAffine.from_terms(
        (len(rows), width, rows.shape[2]),
        np.tile(rows.row, 2),
        np.r_[np.append(slot, ONE)[j], np.full(len(j), ONE)],
        np.tile(rows.uncertain, 2),
        np.r_[rows.coef * np.append(stride, 0.0)[j], rows.coef * np.append(origin, 1.0)[j]],
    )
