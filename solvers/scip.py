"""Mixed-integer and bilinear programs, by SCIP."""

from __future__ import annotations

import atexit
import ctypes
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyscipopt

from jaxalp.arrays import Floats
from jaxalp.errors import SolverError
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.program import INFEASIBLE, UNBOUNDED, Program, Solution
from jaxalp.solvers.waiting import watched
from jaxalp.solvers.work import search_work

ENDLESS_NODES = 20_000
"""With an unbounded integer, the search for a first solution might never end; it stops here."""

LP_TOLERANCE = 1e-7
"""SCIP tightens this a thousandfold when in trouble, and below 1e-10 its LP solver prints."""

MOST_LINES_FOR_SYMMETRY = 3_000
"""Rows and columns. SCIP's search for symmetry obeys no limit or interrupt, and its time may grow
with the cube of their number, from half a second at this size."""

_SOLVED = ("optimal", "gaplimit")
_LIMITS = ("timelimit", "nodelimit", "totalnodelimit", "sollimit", "userinterrupt")


Style = Literal["lean", "brisk", "full"]
"""Plain branch and bound, which is far quicker on knapsacks; that with presolve and a few cuts; or
all of SCIP, whose cuts take seconds on a dualised set."""


@dataclass(frozen=True)
class Settings:
    """How SCIP searches, and when it stops."""

    gap: float = 0.0  # absolute
    nodes: int | None = None
    first: bool = False  # stop at the first solution
    search: Style = "full"
    presolve: bool = True
    feasibility: float = LP_TOLERANCE  # relative
    cutoff: float = np.inf  # solutions no cheaper than this count as infeasible


def solve(
    program: Program, settings: Settings, clock: Clock, start: Floats | None = None
) -> Solution:
    """Solve globally. If the clock runs out on the way, the status is `limit`.

    Of a `delicate` program only the solutions count: nothing is said about bounds or infeasibility.
    """
    found = _solve(program, settings, clock, start)
    return Solution("limit", found.x, found.value) if program.delicate else found


def first_solution(program: Program, gap: float = 0.0) -> Settings:
    """A search that ends at any solution, or with the proof that there is none, if it can."""
    endless = np.isinf((program.ub - program.lb)[program.integer]).any()
    return Settings(gap, ENDLESS_NODES if endless else None, first=True)


def _solve(program: Program, settings: Settings, clock: Clock, start: Floats | None) -> Solution:
    clock.check()
    model = pyscipopt.Model()
    model.hideOutput()
    with _reporting():
        x = _add_columns(model, program, clock)
        _add_rows(model, program, x, clock)
        _configure(model, settings, clock)
        if sum(program.matrix.shape) > MOST_LINES_FOR_SYMMETRY:
            model.setParam("misc/usesymmetry", 0)
        if start is not None:
            hint = model.createSol()
            for column in np.flatnonzero(start):
                model.setSolVal(hint, x[column], start[column])
            model.addSol(hint)
    recorder = None if settings.search == "lean" else _Recorder(model, x)  # a lean one stops soon
    try:
        _run(model, clock)
    except OutOfTime:  # SCIP is still busy, and must not be asked for anything
        if recorder is None or (best := recorder.best) is None:
            raise
        return Solution("limit", best, float(program.cost @ best + program.offset))
    status, nodes = model.getStatus(), model.getNTotalNodes()
    clock.spend(search_work(program, nodes, _iterations(model), settings.search))
    if status == "infeasible" and not nodes and settings.presolve and settings.search != "lean":
        # Presolve's rounding errors add up unchecked, so a search must confirm its verdict.
        limit = settings.nodes or first_solution(program).nodes
        return _solve(program, replace(settings, presolve=False, nodes=limit), clock, start)
    if status in ("unbounded", "inforunbd"):
        return _unbounded_or_infeasible(program, clock)
    return _result(model, x, program, settings)


def _iterations(model: pyscipopt.Model) -> int:
    return model.getNLPIterations() if model.getNTotalNodes() else 0


def _unbounded_or_infeasible(program: Program, clock: Clock) -> Solution:
    if not program.cost.any():
        return Solution("limit")
    found = solve(
        replace(program, cost=np.zeros(len(program.cost))), first_solution(program), clock
    )
    if found.x is None:
        return found if found.status == "infeasible" else Solution("limit")
    return UNBOUNDED


def _result(
    model: pyscipopt.Model, x: list[pyscipopt.Variable], program: Program, settings: Settings
) -> Solution:
    status = model.getStatus()
    if status == "infeasible":
        return replace(INFEASIBLE, bound=settings.cutoff)
    if status not in _SOLVED + _LIMITS:
        raise SolverError(f"SCIP ended with '{status}'")
    bound = model.getDualbound()
    bound = -np.inf if model.isInfinity(abs(bound)) else bound
    if not model.getNSols():
        return Solution("limit", bound=bound)
    values = _best_values(model, x)
    value = float(program.cost @ values + program.offset)
    return Solution("optimal" if status in _SOLVED else "limit", values, value, min(bound, value))


def _best_values(model: pyscipopt.Model, x: list[pyscipopt.Variable]) -> Floats:
    best = model.getBestSol()
    return np.array([model.getSolVal(best, column) for column in x])


class _Recorder(pyscipopt.Eventhdlr):
    """Copies each better solution as it is found: some heuristics hear no interrupt for seconds."""

    def __init__(self, model: pyscipopt.Model, x: list[pyscipopt.Variable]) -> None:
        self.best: Floats | None = None
        model.includeEventhdlr(self, "recorder", "copies the best solution")
        # A cycle of references would keep SCIP's memory until the next garbage collection.
        self.model, self._model, self._x = None, weakref.proxy(model), x

    def eventinit(self) -> None:
        self._model.catchEvent(pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND, self)

    def eventinitsol(self) -> None:
        if self._model.getNSols():  # a start raises no event
            self.eventexec(None)

    def eventexec(self, event: object) -> None:
        self.best = _best_values(self._model, self._x)


def _finite(side: float) -> float | None:
    return side if abs(side) < np.inf else None


def _add_columns(
    model: pyscipopt.Model, program: Program, clock: Clock
) -> list[pyscipopt.Variable]:
    model.addObjoffset(program.offset)
    binary = program.integer & (program.lb >= 0) & (program.ub <= 1)
    kinds = np.where(binary, "B", np.where(program.integer, "I", "C"))
    columns = zip(*(v.tolist() for v in (kinds, program.lb, program.ub, program.cost)), strict=True)
    x = []
    for kind, lb, ub, cost in columns:
        clock.check()
        x.append(model.addVar(vtype=kind, lb=_finite(lb), ub=_finite(ub), obj=cost))
    return x


def _add_rows(
    model: pyscipopt.Model, program: Program, x: list[pyscipopt.Variable], clock: Clock
) -> None:
    starts, columns = program.matrix.indptr.tolist(), program.matrix.indices.tolist()
    coefs = program.matrix.data.tolist()
    products: dict[int, list[pyscipopt.Expr]] = {}
    for row, left, right, coef in zip(*(program.products or ()), strict=True):
        products.setdefault(row, []).append(coef * x[left] * x[right])
    for row, (lb, ub) in enumerate(zip(program.row_lb, program.row_ub, strict=True)):
        clock.check()
        lhs, rhs, terms = _finite(lb), _finite(ub), range(starts[row], starts[row + 1])
        switch = -1 if program.switches is None else program.switches[row]
        if lhs is None and rhs is None:
            continue
        if row not in products and switch < 0:  # three times quicker than through an expression
            constraint = model.addCons(pyscipopt.ExprCons(pyscipopt.Expr(), lhs, rhs))
            for term in terms:
                model.addCoefLinear(constraint, x[columns[term]], coefs[term])
            continue
        linear = [coefs[term] * x[columns[term]] for term in terms]
        total = pyscipopt.quicksum(linear + products.get(row, []))
        if switch < 0:
            model.addCons(pyscipopt.ExprCons(total, lhs, rhs))
            continue
        for sign, side in ((1, rhs), (-1, lhs)):
            if side is not None:
                model.addConsIndicator(sign * total <= sign * side, x[switch])


def _configure(model: pyscipopt.Model, settings: Settings, clock: Clock) -> None:
    if settings.search == "lean" or not settings.presolve:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if settings.search != "full":
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParams({"conflict/enable": False, "branching/pscost/priority": 100_000})
    if settings.search == "lean":
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    if settings.search == "brisk":
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParams(
            {"separating/maxroundsroot": 5, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
        )
    if settings.search == "full" and settings.nodes == 1:
        # Trial branchings serve no later node, and late rounds of cuts take long for little.
        model.setParams({"branching/pscost/priority": 100_000, "separating/maxroundsroot": 10})
    model.setParams(
        {
            "misc/catchctrlc": False,  # overlapping solves would swallow Ctrl-C for good
            "nlp/disable": True,  # the 64th thread to use the NLP solver crashes the process
            "numerics/feastol": settings.feasibility,
            "numerics/lpfeastolfactor": max(LP_TOLERANCE / settings.feasibility, 1.0),
            "constraints/nonlinear/tightenlpfeastol": False,
            "propagating/obbt/dualfeastol": LP_TOLERANCE,
            "limits/absgap": settings.gap,
            "limits/totalnodes": -1 if settings.nodes is None else settings.nodes,
            "limits/solutions": 1 if settings.first else -1,
            "limits/time": min(clock.remaining, model.infinity()),
        }
    )
    if settings.cutoff < np.inf:
        model.setObjlimit(settings.cutoff)


def _run(model: pyscipopt.Model, clock: Clock) -> None:
    def optimise() -> None:
        with _reporting():
            model.optimizeNogil()

    def interrupt() -> None:
        with suppress(SolverError), _reporting():  # SCIP refuses while it sets up its search
            model.interruptSolve()
            _interrupt_lp(model)

    watched(optimise, clock, interrupt)


def _interrupt_lp(model: pyscipopt.Model) -> None:
    """`interruptSolve` waits for the LP at hand. PySCIPOpt does not wrap the call that ends it."""
    if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:  # earlier, the LP may be half made
        with suppress(AttributeError, OSError):  # not every platform lets the function be found
            address = _address_in(model.to_ptr(give_ownership=False), b"scip")
            ctypes.CDLL(pyscipopt.scip.__file__).SCIPinterruptLP(ctypes.c_void_p(address), True)


_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


_thread = threading.local()


@contextmanager
def _reporting() -> Iterator[None]:
    """Turn SCIP's error codes, and what it would print about them, into a `SolverError`."""
    messages: list[bytes] = []
    _thread.messages = messages
    try:
        yield
    except Exception as error:
        if not messages and type(error) is not Exception:  # as PySCIPOpt raises most codes
            raise
        cause = b"".join(messages).decode(errors="replace").partition("\n")[0]
        raise SolverError(f"{error} {cause}".strip()) from error
    finally:
        del _thread.messages


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
def _print_error(data: int, file: int, message: bytes | None) -> None:
    """SCIP has one error printer for the process, so other users of SCIP keep their messages."""
    if hasattr(_thread, "messages"):
        _thread.messages.append(message or b"")
    else:
        with suppress(OSError):
            os.write(2, message or b"")


with suppress(AttributeError, OSError):  # not every platform lets the function be found
    _library = ctypes.CDLL(pyscipopt.scip.__file__)
    _library.SCIPmessageSetErrorPrinting(_print_error, None)
    atexit.register(_library.SCIPmessageSetErrorPrintingDefault)
