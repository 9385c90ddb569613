"""Find the box around Ξ, and move Ξ to coordinates in which that box is [0, 1]^d."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.problem.extent import ranges, rescaled
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.highs import LP

MOST_TIGHTENED = 64
"""Up to this dimension every side of the box is found by LP; above it, only the open sides."""


def bounding_box(uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """Bounds on each uncertain value, infinite where Ξ is open. Refuses an empty Ξ."""
    d = uncertainty.size
    if uncertainty.is_box:
        return uncertainty.lb[:d], uncertainty.ub[:d]
    lb, ub = ranges(uncertainty)
    origin = np.where(np.isfinite(lb), lb, np.where(np.isfinite(ub), ub, 0.0))
    scale = _widths(lb, ub)
    lp = LP(rescaled(uncertainty, origin, scale).program(), primal=True)
    if lp.minimum() == np.inf:
        raise ModelError(
            "The uncertainty set is empty: no scenario meets the bounds of the uncertain values "
            "and all of model.restrict(...). Loosen one of them."
        )
    for sign, side in ((1.0, lb), (-1.0, ub)):
        for i in range(d if d <= MOST_TIGHTENED else 0):
            lp.set_cost(sign * np.eye(1, len(lb), i)[0])
            found = origin[i] + scale[i] * sign * lp.minimum()
            if sign * found > sign * side[i] + tolerances.SOLVER * scale[i]:
                side[i] = found
    lb, ub = lb[:d], ub[:d]
    return lb, np.where(ub - lb <= tolerances.SOLVER * scale[:d], lb, ub)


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


def _widths(lb: Floats, ub: Floats) -> Floats:
    width = ub - lb
    noise = 1e-14 * np.maximum(abs(lb), abs(ub))
    return np.where(np.isfinite(width) & (width > noise), width, 1.0)
