"""Plans contracted into affine functions of ξ, laid out for the device."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.pricing.contraction import Contracted, contracted
from jaxalp.pricing.devices import bucket, padded
from jaxalp.problem.biaffine import BiAffine

SPARSE_SHARE = 1 / 8
"""Below this share of the uncertain values, gathering those in use beats a dense product."""


class Rows(NamedTuple):
    """Row r of plan k is slopes[:, k, r] · ξ[columns[:, r]] + constants[k, r]."""

    slopes: Floats  # width × plans × rows
    constants: Floats  # plans × rows
    columns: Ints | None  # width × rows; None for all of ξ


class Menu(NamedTuple):
    """Padded to bucketed shapes. A plan is feasible where no constraint row is positive."""

    objective: Rows
    constraints: tuple[Rows, ...]  # the uncertain ones, less their tolerance
    violation: Floats  # each plan's violation of the others; infinite for padding


def contract(
    objective: BiAffine,
    constraints: BiAffine,
    plans: Floats,
    allowed: Bools | None = None,
    slack: Floats | float = 0.0,
) -> tuple[Menu, Ints | None]:
    """The menu, and the only columns of ξ that it expects, or None if it expects them all.

    A constraint may exceed 0 by `slack`, which is one number or constraints × plans.
    """
    cost, rows = contracted(objective, plans), contracted(constraints, plans)
    rows = rows._replace(constants=rows.constants - slack)
    width, columns = objective.shape[2], None
    touched = np.union1d(cost.column, rows.column)
    if len(touched) < SPARSE_SHARE * width:
        width = bucket(len(touched), digits=1)
        columns = padded(touched, [width])
        cost, rows = (c._replace(column=np.searchsorted(touched, c.column)) for c in (cost, rows))
    counts = np.bincount(rows.row, minlength=len(constraints))
    dense = counts > SPARSE_SHARE * width
    groups = ((dense, True), (~dense & (counts > 0), False))
    violation = rows.constants[counts == 0].max(0, initial=0.0)
    if allowed is not None:
        violation[~allowed] = np.inf
    menu = Menu(
        _laid_out(cost, np.ones(1, bool), width, dense=True),
        tuple(_laid_out(rows, kept, width, layout) for kept, layout in groups if kept.any()),
        padded(violation, [bucket(len(plans))], np.inf),
    )
    return menu, columns


def _laid_out(rows: Contracted, kept: Bools, width: int, dense: bool) -> Rows:
    entries = kept[rows.row]
    row, column = (np.cumsum(kept) - 1)[rows.row[entries]], rows.column[entries]
    count = rows.constants.shape[1]
    shape = bucket(count), bucket(int(kept.sum()), digits=4)
    slot, columns = column, None
    if not dense:
        slot = np.arange(len(row)) - np.searchsorted(row, row)
        width = bucket(int(slot.max()) + 1)
        columns = np.zeros((width, shape[1]), np.int64)
        columns[slot, row] = column
    slopes = np.zeros((width, *shape))
    slopes[slot, :count, row] = rows.slopes[entries]
    constants = rows.constants[kept].T
    # Padding repeats the last row, so that it changes no plan's worst row.
    slopes[..., constants.shape[1] :] = slopes[..., constants.shape[1] - 1, None]
    constants = np.pad(constants, ((0, 0), (0, shape[1] - constants.shape[1])), "edge")
    return Rows(slopes, padded(constants, shape), columns)
