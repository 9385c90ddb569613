"""A first integer solution from LPs alone, for programs that a search is slow to start on."""

from __future__ import annotations

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Program

MOST_SOLVES = 200
"""Each rounds a third of the fractional integers, so a dive that needs more is lost."""


def dive(program: Program, clock: Clock) -> Floats | None:
    """Round the integers that are nearest to whole, and solve again. None if that leads nowhere.

    If a batch leaves no solution, half of it is tried; a single integer is then rounded the other
    way.
    """
    lp, lb, ub = LP(program, clock), program.lb.copy(), program.ub.copy()
    x, most, backwards = lp.solve().x, len(lb), False
    for _ in range(MOST_SOLVES):
        if x is None:
            break
        distance = abs(x - x.round()) * program.integer
        fractional = np.flatnonzero(distance > tolerances.FEASIBILITY)
        if not len(fractional):
            return x
        # Rounding up settles more than rounding down, after which another takes the share.
        order = np.argsort(np.ceil(x[fractional]) - x[fractional], kind="stable")
        batch = fractional[order[: min(len(order) // 3 + 1, most)]]
        values = np.floor(x[batch]) if backwards else np.ceil(x[batch])
        lp.set_bounds(batch, values, values)
        if (found := lp.solve().x) is not None:
            lb[batch] = ub[batch] = values
            x, most, backwards = found, 2 * len(batch), False
        elif backwards:
            break
        else:
            lp.set_bounds(batch, lb[batch], ub[batch])
            most, backwards = max(len(batch) // 2, 1), len(batch) == 1
    return None
