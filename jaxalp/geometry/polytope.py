"""Linear programs over one cell of Ξ."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Floats, Ints, sums
from jaxalp.partition import Cell, Partition
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder


class Extreme(NamedTuple):
    """The maximum of a linear function over a cell."""

    value: float  # -inf if the cell is empty
    scenario: Floats
    multipliers: Floats  # μ = ∂value/∂b, for each of the cell's rows


class Polytope:
    """Ξ ∩ cell, for a scaled Ξ. Keeps one warm LP, so it belongs to one thread."""

    def __init__(self, uncertainty: UncertaintySet, cell: Cell | None, clock: Clock) -> None:
        self.uncertainty, self._clock = uncertainty, clock
        self.cell = Cell.whole(uncertainty.size) if cell is None else cell
        self._norms = row_norms(self.cell.A)
        self._is_box = uncertainty.is_box and not len(self.cell.b)

    def farthest(self, direction: Floats) -> Extreme:
        """Maximise direction · ξ."""
        d, rows = self.uncertainty.size, len(self.cell.b)
        if self._is_box:
            corner = np.where(direction > 0, self.uncertainty.ub[:d], self.uncertainty.lb[:d])
            return Extreme(float(direction @ corner), corner, np.zeros(0))
        size = self._aim(direction)
        found = self._lp.solve()
        if found.x is None or found.duals is None:
            return Extreme(-np.inf, np.full(d, np.nan), np.zeros(rows))
        multipliers = -size * found.duals[len(self.uncertainty.b) :] / self._norms
        return Extreme(-size * found.value, found.x[:d], multipliers)

    def ceiling(self, direction: Floats) -> tuple[float, Floats]:
        """A proven limit on direction · ξ, -inf for an empty cell; and where it is reached."""
        d = self.uncertainty.size
        corner = np.where(direction > 0, self.uncertainty.ub[:d], self.uncertainty.lb[:d])
        if self._is_box:
            return float(direction @ corner), corner
        size = self._aim(direction)
        found = self._lp.prove()
        return -size * found.bound, corner if found.x is None else found.x[:d]

    def maxima(self, slopes: sp.csr_array) -> Floats:
        """The maximum of each row of slopes · ξ."""
        if self._is_box:
            return box_maxima(self.uncertainty, slopes)
        values = np.zeros(slopes.shape[0])
        for row in np.flatnonzero(np.diff(slopes.indptr)):
            values[row] = -self._aim(dense_row(slopes, row)) * self._lp.minimum()
        return values

    @cached_property
    def centre(self) -> tuple[Floats, float]:
        """The point deepest inside the cell's own rows, and its depth: negative if it is empty."""
        builder, rows = self._builder()
        depth = builder.columns(1, lb=-np.inf, ub=1.0, cost=-1.0)
        builder.terms(rows, depth, 1.0)
        found = LP(builder.build(), self._clock).solve().point
        return found[: self.uncertainty.size], float(found[-1])

    @property
    def is_thin(self) -> bool:
        """Whether the cell is empty, or no more than a boundary."""
        return len(self.cell.b) > 0 and self.centre[1] <= tolerances.THIN

    def _aim(self, direction: Floats) -> float:
        size = float(abs(direction).max(initial=0.0)) or 1.0
        cost = np.zeros(len(self.uncertainty.lb) + 1)
        cost[: len(direction)] = -direction / size
        self._lp.set_cost(cost)
        return size

    @cached_property
    def _lp(self) -> LP:
        builder, _ = self._builder()
        builder.columns(1, ub=0.0)  # solvers skip the rows of a program with no column
        return LP(builder.build(), self._clock, primal=True)

    def _builder(self) -> tuple[Builder, Ints]:
        builder = Builder()
        z = add_scenario(builder, self.uncertainty)
        far = len(z) + 2.0  # a plane beyond this misses the unit box, however far it lies
        rows = builder.rows(len(self.cell.b), ub=np.clip(self.cell.b / self._norms, -far, far))
        builder.terms(rows[:, None], z, self.cell.A / self._norms[:, None])
        return builder, rows


def add_scenario(builder: Builder, uncertainty: UncertaintySet) -> Ints:
    """Add variables that range over Ξ, and return the columns of ξ."""
    z = builder.columns(len(uncertainty.lb), uncertainty.lb, uncertainty.ub)
    if not uncertainty.is_box:
        rows = builder.rows(len(uncertainty.b), uncertainty.row_lb, uncertainty.b)
        builder.block(rows, z, uncertainty.A)
    return z[: uncertainty.size]


def pruned(
    partition: Partition,
    uncertainty: UncertaintySet,
    clock: Clock,
    needed: Collection[int] = (),
    has_a_case: Callable[[Cell], bool] = lambda cell: True,
) -> tuple[Partition, Ints]:
    """Hand regions that are thin, or hold only mixtures of categories, to their neighbours.

    Those `needed` stay. Also return the numbers of the rest.
    """

    def is_idle(cell: Cell) -> bool:
        return Polytope(uncertainty, cell, clock).is_thin or not has_a_case(cell)

    kept = list(range(len(partition)))
    idle = [k for k in kept if k not in needed and is_idle(partition.cells[k])]
    for k in reversed(idle):
        # Look again: of two regions that coincide, the second has grown by now.
        if len(kept) > 1 and (k == idle[-1] or is_idle(partition.cell(k))):
            partition = partition.without({k})
            del kept[k]
    return partition, np.array(kept)


def box_maxima(uncertainty: UncertaintySet, slopes: sp.csr_array) -> Floats:
    """The maximum of each row of slopes · ξ over the bounds of Ξ alone."""
    corner = np.where(
        slopes.data > 0, uncertainty.ub[slopes.indices], uncertainty.lb[slopes.indices]
    )
    row = np.repeat(np.arange(slopes.shape[0]), np.diff(slopes.indptr))
    return sums(row, slopes.data * corner, slopes.shape[0])


def worst_of(slopes: sp.csr_array, scenarios: Floats) -> tuple[Floats, Ints]:
    """For each row of slopes · ξ, its maximum over the scenarios, and which one attains it."""
    count = slopes.shape[0]
    best, where, step = (
        np.full(count, -np.inf),
        np.zeros(count, int),
        BATCH // max(*slopes.shape, 1) + 1,
    )
    for first in range(0, len(scenarios), step):
        values = slopes @ scenarios[first : first + step].T
        top = values.max(1)
        where = np.where(top > best, first + values.argmax(1), where)
        best = np.maximum(best, top)
    return best, where


def dense_row(matrix: sp.csr_array, row: int | np.integer) -> Floats:
    """One row as an array, far quicker than by indexing."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    values = np.zeros(matrix.shape[1])
    values[matrix.indices[entries]] = matrix.data[entries]
    return values


def row_norms(A: Floats) -> Floats:
    """Each row's length, or 1 where that is zero."""
    norms = np.linalg.norm(A, axis=1)
    return np.where(norms > 0, norms, 1.0)
