"""Linear programs, with duals and warm starts, by HiGHS. Integrality is ignored."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import highspy
import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import SolverError
from jaxalp.solvers import proofs
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.program import INFEASIBLE, UNBOUNDED, Program, Solution, Status
from jaxalp.solvers.waiting import watched
from jaxalp.solvers.work import load_work, lp_work

Result = TypeVar("Result")

STALL_PIVOTS = 1_000, 10
"""The simplex method has stalled after this many pivots, and so many more for each row and column.

It seldom needs more than three for each row."""

MOST_UNWATCHED = 3e8
"""Pivots until a stall × the program's size. Below this, a solve is over in well under a second."""

LONG_SOLVE = 1_000
"""A program with more rows than this goes to the interior-point method after as many pivots.

That is several times quicker on the dualised programs of affine rules."""

IPM_ITERATIONS = 300
"""The interior-point method converges in a few dozen, or never."""

_Status = highspy.HighsModelStatus
_SETTLED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded)
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_UNSCALED, _EQUILIBRATED = 0, 2
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",  # it costs more than it saves on warm starts and on small programs
    "primal_feasibility_tolerance": tolerances.SOLVER,
    "dual_feasibility_tolerance": tolerances.SOLVER,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": _EQUILIBRATED,
    "ipm_iteration_limit": IPM_ITERATIONS,
}
_INTERIOR = {"solver": "ipm", "presolve": "on"}
# What to try, from a cold start, when the simplex method stalls, fails or cannot prove its answer.
_RESCUES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": _DUAL_SIMPLEX, "simplex_scale_strategy": _UNSCALED},
    {"simplex_strategy": _DUAL_SIMPLEX, "presolve": "on"},
    {"simplex_strategy": _PRIMAL_SIMPLEX},
    {"solver": "ipm"},
    {
        "primal_feasibility_tolerance": 100 * tolerances.SOLVER,
        "dual_feasibility_tolerance": 100 * tolerances.SOLVER,
    },
)


class LP:
    """A program that stays in the solver, so that a solve after a change starts warm.

    Choose `primal` if mostly the cost changes. Not for use by several threads at once.
    """

    program: Program  # as it stands

    def __init__(self, program: Program, clock: Clock, primal: bool = False) -> None:
        self._clock, self._highs = clock, highspy.Highs()
        self._options = _OPTIONS | {
            "simplex_strategy": _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX
        }
        if program.suits_simplex and len(program.row_ub) > LONG_SOLVE:
            self._options["presolve"] = "on"  # HiGHS skips it once there is a basis
        self._configure(self._options)
        self._is_abandoned = False
        self._pass(program)

    def load(self, program: Program) -> None:
        """Replace the program. If it has the same shape, the last basis is the start."""
        same = program.matrix.shape == self.program.matrix.shape
        basis = self._solver.getBasis() if same else None
        self._pass(program)
        if basis is not None and basis.valid:
            self._highs.setBasis(basis)

    def set_cost(self, cost: Floats, offset: float = 0.0) -> None:
        _require(self._solver.changeColsCost(len(cost), self._columns, cost), "a cost")
        self._highs.changeObjectiveOffset(offset)
        self.program = replace(self.program, cost=cost, offset=offset)

    def set_bounds(self, columns: Ints, lb: Floats, ub: Floats) -> None:
        _require(self._solver.changeColsBounds(len(columns), columns, lb, ub), "a bound")
        lower, upper = self.program.lb.copy(), self.program.ub.copy()
        lower[columns], upper[columns] = lb, ub
        self.program = replace(self.program, lb=lower, ub=upper)

    def set_row_bounds(self, rows: Ints, lb: Floats, ub: Floats) -> None:
        _require(self._solver.changeRowsBounds(len(rows), rows, lb, ub), "a row's limit")
        lower, upper = self.program.row_lb.copy(), self.program.row_ub.copy()
        lower[rows], upper[rows] = lb, ub
        self.program = replace(self.program, row_lb=lower, row_ub=upper)

    def add_columns(self, lb: Floats, ub: Floats) -> None:
        """Continuous ones that cost nothing, and are in no row so far."""
        _require(self._solver.addVars(len(lb), lb, ub), "a column")
        old = self.program
        self._columns = np.arange(len(old.lb) + len(lb), dtype=np.int32)
        self._keep(
            replace(
                old,
                matrix=sp.hstack([old.matrix, sp.csr_array((len(old.row_ub), len(lb)))], "csr"),
                cost=np.pad(old.cost, (0, len(lb))),
                integer=np.pad(old.integer, (0, len(lb))),
                lb=np.r_[old.lb, lb],
                ub=np.r_[old.ub, ub],
            )
        )

    def add_rows(self, matrix: sp.csr_array, lb: Floats, ub: Floats) -> None:
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        _require(self._solver.addRows(len(lb), lb, ub, *entries), "a row")
        self._clock.spend(load_work(old := self.program))
        self._keep(
            replace(
                old,
                matrix=sp.vstack([old.matrix, matrix], format="csr"),
                row_lb=np.r_[old.row_lb, lb],
                row_ub=np.r_[old.row_ub, ub],
            )
        )

    def solve(self) -> Solution:
        """The solver's word, which may guide a search. Raises `OutOfTime` or `SolverError`."""
        status = self._answer()
        if status == _Status.kOptimal:
            return self._solution()
        return INFEASIBLE if status == _Status.kInfeasible else UNBOUNDED

    def minimum(self) -> float:
        """The value of `solve` alone, which is quicker to fetch."""
        status = self._answer()
        if status == _Status.kOptimal:
            return self._highs.getObjectiveValue()
        return np.inf if status == _Status.kInfeasible else -np.inf

    def prove(self) -> Solution:
        """As `solve`, but the bound, `infeasible` and `unbounded` are checked in any units.

        If no method's answer passes, the status is `limit`, with the best bound that was proven.
        """
        best = Solution("limit")
        try:
            with closing(self._answers()) as answers:
                for status in answers:
                    found = self._checked(status)
                    if found.status != "limit":
                        return found
                    best = max(best, found, key=lambda one: (one.x is not None, one.bound))
        except OutOfTime:
            if best.x is None:
                raise
        return best

    def basis(self) -> tuple[Bools, Bools]:
        """After a solve: which columns are basic, and which rows' slacks."""
        (height, width), basic = self.program.matrix.shape, self._solver.getBasicVariables()[1]
        marks = np.zeros(width + height, bool)
        marks[np.where(basic >= 0, basic, width - 1 - basic)] = True  # row i is numbered -1 - i
        return marks[:width], marks[width:]

    def ray(self) -> Floats:
        """After `infeasible`: multipliers of the rows that should prove it, signed as duals."""
        return np.asarray(self._call(self._solver.getDualRay)[2])

    def _checked(self, status: highspy.HighsModelStatus) -> Solution:
        program, highs = self.program, self._solver
        if status == _Status.kInfeasible:
            proven = proofs.is_plainly_infeasible(program) or proofs.refutes(program, self.ray())
            return INFEASIBLE if proven else Solution("limit")
        if status == _Status.kUnbounded:
            proven = proofs.recedes(program, -program.cost) or proofs.recedes(
                program, self._call(highs.getPrimalRay)[2]
            )
            return UNBOUNDED if proven else Solution("limit")
        found = self._solution()
        assert found.x is not None
        assert found.duals is not None
        bound, terms, reduced = proofs.lower_bound(program, found.duals, found.x)
        gap = found.value - bound if bound > -np.inf else np.nan
        closed = gap <= tolerances.SOLVER * max(terms, tolerances.SMALLEST_VALUE)
        bound = found.value if gap <= tolerances.ROUNDING * terms else bound
        ending: Status = "optimal" if closed else "limit"
        return Solution(ending, found.x, found.value, bound, found.duals, reduced)

    def _solution(self) -> Solution:
        found, value = self._highs.getSolution(), self._highs.getObjectiveValue()
        x, duals, reduced = map(np.array, (found.col_value, found.row_dual, found.col_dual))
        return Solution("optimal", x, value, duals=duals, reduced_costs=reduced)

    def _answer(self) -> highspy.HighsModelStatus:
        with closing(self._answers()) as answers:
            return next(answers)

    def _answers(self) -> Generator[highspy.HighsModelStatus]:
        """What each method in turn makes of the program. Raises `SolverError` if all fail."""
        if is_tall := len(self.program.row_ub) > LONG_SOLVE and not self.program.suits_simplex:
            self._highs.setOptionValue("simplex_iteration_limit", LONG_SOLVE)
        if answered := (status := self._run()) in _SETTLED:
            yield status
        try:
            for options in (_INTERIOR, *_RESCUES) if is_tall and not answered else _RESCUES:
                self._configure(self._options | options)
                self._pass(self.program)  # which also discards the basis and scaling that failed
                if (status := self._run()) in _SETTLED:
                    answered = True
                    yield status
        finally:
            if not self._is_abandoned:
                self._configure(self._options)
        if not answered:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")

    def _run(self) -> highspy.HighsModelStatus:
        self._call(self._solver.run)
        status = self._highs.getModelStatus()
        counts = map(self._highs.getInfoValue, ("simplex_iteration_count", "ipm_iteration_count"))
        # After some failures a count is not set, and would make the work a matter of chance.
        pivots, steps = (max(n, 0) if said == highspy.HighsStatus.kOk else 0 for said, n in counts)
        self._clock.spend(lp_work(self.program, int(pivots), int(steps)))
        if status == _Status.kTimeLimit:
            raise OutOfTime
        return _Status.kOptimal if status == _Status.kModelEmpty else status

    def _call(self, method: Callable[[], Result]) -> Result:
        highs, clock = self._highs, self._clock
        clock.check()
        # HiGHS counts its limit over all runs of one instance, and reads it at each pivot.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        if not self._is_large:
            return method()
        self._is_abandoned = True
        result = watched(method, clock, partial(highs.setOptionValue, "time_limit", 0.0))
        self._is_abandoned = False
        return result

    @property
    def _solver(self) -> Any:
        """HiGHS; a new one if a solve that the clock cut off may still be running in the old."""
        if self._is_abandoned:
            self._highs, self._is_abandoned = highspy.Highs(), False
            self._configure(self._options)
            self._pass(self.program)
        return self._highs

    def _pass(self, program: Program) -> None:
        matrix = program.matrix
        height, width = matrix.shape
        status = self._solver.passModel(
            *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, program.offset),
            *(program.cost, program.lb, program.ub, program.row_lb, program.row_ub),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(width, np.int32)),
        )
        _require(status, "a program")
        self._clock.spend(load_work(program))
        self._columns = np.arange(width, dtype=np.int32)
        self._keep(program)

    def _keep(self, program: Program) -> None:
        self.program, lines = program, sum(program.matrix.shape)
        pivots = STALL_PIVOTS[0] + STALL_PIVOTS[1] * lines
        self._highs.setOptionValue("simplex_iteration_limit", min(pivots, 2**31 - 1))
        self._is_large = pivots * (lines + program.matrix.nnz) > MOST_UNWATCHED

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _require(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}: its numbers are too large or not finite")
