"""Find the box around Ξ, and move Ξ to coordinates in which that box is [0, 1]^d."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.problem.extent import ranges, rescaled
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.highs import LP

PROBED = 64
"""Uncertain values whose range is found by LP. The others keep what single rows imply ..."""

LOOSE = 1e3
"""... unless a probed range is this many times narrower than those bounds."""

ROUNDING = 1e-14
"""A range this small, relative to its ends or its scale, is a single value."""


def bounding_box(uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """Bounds on each uncertain value, infinite where Ξ is open. Refuses an empty Ξ."""
    d = uncertainty.size
    if uncertainty.is_box:
        return uncertainty.lb[:d], uncertainty.ub[:d]
    outer = ranges(uncertainty)
    # Declared bounds may be far too wide to measure by, so a first pass only finds the units.
    scale = np.minimum(_widths(*outer), 1.0)
    probed = np.unique(np.linspace(0, d - 1, min(d, PROBED)).astype(int))
    lb, ub = _extremes(uncertainty, outer, np.clip(0.0, *outer), scale, probed)
    if len(probed) < d and (_widths(*outer) > LOOSE * _widths(lb, ub, np.inf)).any():
        probed = np.arange(d)
        lb, ub = _extremes(uncertainty, outer, np.clip(0.0, *outer), scale, probed)
    scale[:d] = _widths(lb, ub, scale)[:d]
    scale[d:] = np.minimum(_widths(*outer), scale[:d].max(initial=1.0))[d:]
    lb, ub = _extremes(uncertainty, outer, np.clip(0.0, lb, ub), scale, probed)
    return lb[:d], ub[:d]


def _extremes(
    uncertainty: UncertaintySet,
    outer: tuple[Floats, Floats],
    origin: Floats,
    scale: Floats,
    which: Ints,
) -> tuple[Floats, Floats]:
    """The `outer` box with some sides moved in as far as they go, by LPs in the given units."""
    lp = LP(rescaled(uncertainty, origin, scale).program(), primal=True)
    if lp.minimum() == np.inf:
        raise ModelError(
            "The uncertainty set is empty: no scenario meets the bounds of the uncertain values "
            "and all of model.restrict(...). Loosen one of them."
        )
    lb, ub = outer[0].copy(), outer[1].copy()
    for sign, side in ((1.0, lb), (-1.0, ub)):
        for i in which:
            lp.set_cost(sign * np.eye(1, len(lb), i)[0])
            found = origin[i] + scale[i] * sign * lp.minimum()
            side[i] = sign * max(sign * found, sign * side[i])
    noise = ROUNDING * np.maximum(scale, np.minimum(abs(lb), abs(ub)))
    return lb, np.where(np.isfinite(ub - lb) & (ub - lb <= noise), lb, ub)


def in_unit_box(
    uncertainty: UncertaintySet, lb: Floats, ub: Floats
) -> tuple[UncertaintySet, Floats]:
    """Ξ in u = (ξ - lb) / scale, and that scale. Auxiliary values and rows are scaled too."""
    d = uncertainty.size
    boxed = replace(uncertainty, lb=np.r_[lb, uncertainty.lb[d:]], ub=np.r_[ub, uncertainty.ub[d:]])
    scale = np.r_[_widths(lb, ub), _widths(*ranges(boxed))[d:]]
    unit = rescaled(boxed, boxed.lb, scale)
    # An auxiliary value with no upper bound takes its size from the rows that it shares with ξ.
    pull = abs(unit.A[:, d:]).max(axis=0).toarray() if unit.is_lifted else np.zeros(0)
    again = np.r_[np.ones(d), 1 / np.where(pull > 0, pull, 1.0)]
    return rescaled(unit, np.zeros(len(scale)), again), scale[:d]


def _widths(lb: Floats, ub: Floats, otherwise: Floats | float = 1.0) -> Floats:
    width = ub - lb
    real = np.isfinite(width) & (width > ROUNDING * np.maximum(abs(lb), abs(ub)))
    return np.where(real, width, otherwise)
