"""All values of a program's integers, roughly in the order of what its LP makes of them."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Solution


class Ranking:
    """A branch and bound that goes on after each solution, and meets none twice.

    `cut_off` sees each integer solution. It may add rows to the LP, and says whether it has.
    """

    def __init__(self, lp: LP, cut_off: Callable[[Floats], bool] = lambda x: False) -> None:
        self._lp, self._cut_off, program = lp, cut_off, lp.program
        self._columns = np.flatnonzero(program.integer)
        self._order = count()
        self._nodes = [(-np.inf, 1, program.lb[self._columns], program.ub[self._columns])]
        self._lost = np.inf  # the least bound of the nodes that were dropped

    @property
    def bound(self) -> float:
        """Proven: no solution that is still to come is cheaper."""
        return min(self._lost, self._nodes[0][0] if self._nodes else np.inf)

    def has_below(self, cutoff: float) -> bool:
        return bool(self._nodes) and self._nodes[0][0] < cutoff

    def dive(self, cutoff: float) -> Solution | None:
        """Follow the best open node down to a solution; None if it ends at `cutoff` first."""
        bound, _, lb, ub = heapq.heappop(self._nodes)
        lost, self._lost = self._lost, min(self._lost, bound)  # should a solver fail below
        while True:
            self._lp.set_bounds(self._columns, lb, ub)
            found = self._lp.prove()
            bound = max(bound, found.bound)
            if found.x is None or bound >= cutoff:
                self._lost = min(lost, bound)
                return None
            x = np.clip(found.x[self._columns], lb, ub)
            distance = abs(x - x.round())
            if distance.max(initial=0.0) <= tolerances.SOLVER:
                if self._cut_off(np.where(self._lp.program.integer, found.x.round(), found.x)):
                    continue
                self._exclude(found, bound, x.round(), lb, ub)
                self._lost = lost
                return Solution("optimal", found.x, found.value, bound)
            j = int(distance.argmax())
            below, above = (lb, _with(ub, j, np.floor(x[j]))), (_with(lb, j, np.ceil(x[j])), ub)
            (lb, ub), other = (above, below) if x[j].round() > x[j] else (below, above)
            self._push(bound, *other)

    def _exclude(self, found: Solution, bound: float, x: Floats, lb: Floats, ub: Floats) -> None:
        """Split the rest of a node by the first integer that differs from x; the dearest first."""
        assert found.reduced_costs is not None
        reduced = found.reduced_costs[self._columns]
        for j in np.argsort(-abs(reduced), kind="stable").tolist():
            # Weak duality: a step off the bound that the reduced cost prefers costs at least that.
            if x[j] > lb[j]:
                rise = max(-reduced[j], 0.0) * (x[j] == ub[j])
                self._push(max(bound, found.bound + rise), lb, _with(ub, j, x[j] - 1))
            if x[j] < ub[j]:
                rise = max(reduced[j], 0.0) * (x[j] == lb[j])
                self._push(max(bound, found.bound + rise), _with(lb, j, x[j] + 1), ub)
            lb, ub = _with(lb, j, x[j]), _with(ub, j, x[j])

    def _push(self, bound: float, lb: Floats, ub: Floats) -> None:
        heapq.heappush(self._nodes, (bound, -next(self._order), lb, ub))


def _with(values: Floats, j: int, value: float) -> Floats:
    changed = values.copy()
    changed[j] = value
    return changed
