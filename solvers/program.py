"""What goes into a solver, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from jaxalp.arrays import Bools, Floats, Ints, sparse
from jaxalp.errors import SolverError


class Products(NamedTuple):
    """Bilinear terms: row[t] also holds coef[t] · x[left[t]] · x[right[t]]."""

    row: Ints
    left: Ints
    right: Ints
    coef: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset subject to row_lb ≤ matrix x ≤ row_ub and lb ≤ x ≤ ub."""

    cost: Floats
    matrix: sp.csr_array
    row_lb: Floats
    row_ub: Floats
    lb: Floats
    ub: Floats
    integer: Bools
    offset: float = 0.0
    products: Products | None = None
    switches: Ints | None = None  # row r binds only if the binary x[switches[r]] is 1; -1: always
    delicate: bool = False  # its numbers span too much for SCIP's word to count as proof
    suits_simplex: bool = False  # however tall it is, the interior-point method would be slower

    def fixing(self, columns: Ints | Bools, values: Floats) -> Program:
        """The same program with these columns held at these values."""
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[columns] = ub[columns] = values
        return replace(self, lb=lb, ub=ub)

    def admits(self, x: Floats, tolerance: float) -> bool:
        """Whether x keeps the linear rows, each within this share of its size or of 1."""
        rows = self.matrix @ x
        excess = np.maximum(self.row_lb - rows, rows - self.row_ub)
        return bool((excess <= tolerance * np.maximum(abs(rows), 1.0)).all())

    def without_fixed(self) -> Program:
        """A linear program with its fixed columns moved into the right-hand sides."""
        free = self._free()
        constants = np.where(free, 0.0, self.lb)
        used = self.matrix @ constants
        return Program(
            *(self.cost[free], self.matrix[:, free], self.row_lb - used, self.row_ub - used),
            *(self.lb[free], self.ub[free], self.integer[free]),
            offset=self.offset + float(self.cost @ constants),
            delicate=self.delicate,
            suits_simplex=self.suits_simplex,
        )

    def with_fixed(self, solution: Solution) -> Solution:
        """Turn a solution of `without_fixed()` into one of this program."""
        if solution.x is None:
            return solution
        x = self.lb.copy()
        x[self._free()] = solution.x
        return Solution(solution.status, x, solution.value, solution.bound)

    def _free(self) -> Bools:
        free = self.lb < self.ub
        free[0] |= not free.any()  # solvers skip the rows of a program with no column
        return free


Status = Literal["optimal", "limit", "infeasible", "unbounded"]


@dataclass(frozen=True, eq=False)
class Solution:
    """`optimal` means within the gap asked for. At a `limit`, `x` may be missing."""

    status: Status
    x: Floats | None = None
    value: float = np.inf
    bound: float = -np.inf  # proven: no solution is cheaper
    duals: Floats | None = None  # LPs only: ∂value/∂(each row's binding side)
    reduced_costs: Floats | None = None  # LPs only

    @property
    def point(self) -> Floats:
        """`x`, of a program that is sure to have a solution."""
        if self.x is None:
            raise SolverError(f"A solver gave the status '{self.status}' to a solvable program")
        return self.x


INFEASIBLE = Solution("infeasible", bound=np.inf)
UNBOUNDED = Solution("unbounded", value=-np.inf)


class Builder:
    """Collects blocks of columns, rows and terms into one `Program`."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self.delicate = False
        self._columns: list[tuple[np.ndarray, ...]] = [(*np.zeros((3, 0)), np.zeros(0, bool))]
        self._rows: list[tuple[np.ndarray, ...]] = [(*np.zeros((2, 0)), np.zeros(0, int))]
        self._terms: list[tuple[np.ndarray, ...]] = [(*np.zeros((2, 0), int), np.zeros(0))]
        self._products: list[tuple[np.ndarray, ...]] = []

    def columns(
        self,
        count: int,
        lb: ArrayLike = 0.0,
        ub: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> Ints:
        """Add variables, and return their indices."""
        self._columns.append(tuple(np.full(count, part) for part in (cost, lb, ub, integer)))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(
        self, count: int, lb: ArrayLike = -np.inf, ub: ArrayLike = np.inf, switch: ArrayLike = -1
    ) -> Ints:
        """Add empty rows, and return their indices. See `Program.switches` for `switch`."""
        self._rows.append(tuple(np.full(count, part) for part in (lb, ub, switch)))
        self.height += count
        return np.arange(self.height - count, self.height)

    def terms(self, rows: ArrayLike, columns: ArrayLike, coefs: ArrayLike) -> None:
        """Add coef · x[column] to each row. The arguments broadcast; repeats are summed."""
        self._terms.append(_flat(rows, columns, coefs))

    def block(self, rows: Ints, columns: Ints, matrix: sp.sparray) -> None:
        """Add matrix @ x[columns] to these rows."""
        entries = matrix.tocsr()
        self.terms(rows.repeat(np.diff(entries.indptr)), columns[entries.indices], entries.data)

    def products(
        self, rows: ArrayLike, left: ArrayLike, right: ArrayLike, coefs: ArrayLike
    ) -> None:
        """Add coef · x[left] · x[right] to each row."""
        self._products.append(_flat(rows, left, right, coefs))

    def build(self) -> Program:
        cost, lb, ub, integer = _joined(self._columns)
        row_lb, row_ub, switches = _joined(self._rows)
        rows, columns, coefs = _joined(self._terms)
        matrix = sparse(coefs, rows, columns, (self.height, self.width))
        matrix.eliminate_zeros()
        return Program(
            cost,
            matrix,
            row_lb,
            row_ub,
            lb,
            ub,
            integer,
            products=Products(*_joined(self._products)) if self._products else None,
            switches=switches if (switches >= 0).any() else None,
            delicate=self.delicate,
        )


def _flat(*parts: ArrayLike) -> tuple[np.ndarray, ...]:
    shape = np.broadcast(*parts).shape  # `broadcast_arrays` takes several times as long
    return tuple(np.ravel(one if np.shape(one) == shape else np.full(shape, one)) for one in parts)


def _joined(blocks: list[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
