"""Linear programs, with duals and warm starts, by HiGHS. Integrality is ignored."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import SolverError
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.program import INFEASIBLE, UNBOUNDED, Program, Solution

_Status = highspy.HighsModelStatus
_SETTLED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kTimeLimit)
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it costs more than it saves on warm starts and on small programs
    "primal_feasibility_tolerance": tolerances.SOLVER,
    "dual_feasibility_tolerance": tolerances.SOLVER,
    "small_matrix_value": 1e-12,
}
# What to try, from a cold start, when the simplex method gives no answer.
_RESCUES: tuple[dict[str, Any], ...] = (
    {"presolve": "on", "simplex_strategy": _DUAL_SIMPLEX},
    {"presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX},
    {"solver": "ipm"},
    {
        "solver": "simplex",
        "primal_feasibility_tolerance": 100 * tolerances.SOLVER,
        "dual_feasibility_tolerance": 100 * tolerances.SOLVER,
    },
)


class LP:
    """A program that stays in the solver, so that a solve after a change starts warm.

    Choose `primal` if mostly the cost changes. Not for use by several threads at once.
    """

    def __init__(self, program: Program, clock: Clock | None = None, primal: bool = False) -> None:
        self._clock = clock or Clock()
        self._highs = highspy.Highs()
        strategy = _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX
        self._options = _OPTIONS | {"solver": "simplex", "simplex_strategy": strategy}
        self._configure(self._options)
        self._shape: tuple[int, int] | None = None
        self.load(program)

    def load(self, program: Program) -> None:
        """Replace the program. If it has the same shape, the last basis is the start."""
        matrix = program.matrix
        basis = self._highs.getBasis() if matrix.shape == self._shape else None
        self._shape = height, width = matrix.shape
        self._columns = np.arange(width, dtype=np.int32)
        status = self._highs.passModel(
            *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, program.offset),
            *(program.cost, program.lb, program.ub, program.row_lb, program.row_ub),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a program: its numbers are too large or not finite")
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)
        self._highs.changeObjectiveOffset(offset)

    def set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lb, ub)

    def set_row_bounds(self, rows: Ints, lb: Floats, ub: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lb, ub)  # type: ignore[attr-defined]

    def add_rows(self, matrix: sp.csr_array, lb: Floats, ub: Floats) -> None:
        self._highs.addRows(len(lb), lb, ub, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._shape = self._highs.getNumRow(), len(self._columns)

    @property
    def iterations(self) -> int:
        """Pivots in the last solve."""
        return self._highs.getInfo().simplex_iteration_count

    def solve(self) -> Solution:
        """Solve to optimality, or raise `OutOfTime` or `SolverError`."""
        status = self._run()
        if status == _Status.kInfeasible:
            return INFEASIBLE
        if status == _Status.kUnbounded:
            return UNBOUNDED
        found, value = self._highs.getSolution(), self._highs.getObjectiveValue()
        x, duals, reduced = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Solution("optimal", x, value, value, duals, reduced)

    def minimum(self) -> float:
        """The optimal value alone, which is quicker to fetch."""
        status = self._run()
        if status == _Status.kOptimal:
            return self._highs.getObjectiveValue()
        return np.inf if status == _Status.kInfeasible else -np.inf

    def _run(self) -> highspy.HighsModelStatus:
        status = self._attempt()
        if status not in _SETTLED:
            for options in _RESCUES:
                self._highs.clearSolver()
                self._configure(options)
                if (status := self._attempt()) in _SETTLED:
                    break
            self._configure(self._options)
        if status == _Status.kTimeLimit:
            raise OutOfTime
        if status not in _SETTLED:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
        return status

    def _attempt(self) -> highspy.HighsModelStatus:
        self._clock.check()
        if (remaining := self._clock.remaining) < np.inf:
            # HiGHS counts its limit over all runs of one instance.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + remaining)
        self._highs.run()
        status = self._highs.getModelStatus()
        return _Status.kOptimal if status == _Status.kModelEmpty else status

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
