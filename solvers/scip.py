"""Mixed-integer and bilinear programs, by SCIP."""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import numpy as np
import pyscipopt

from jaxalp.arrays import Floats
from jaxalp.errors import SolverError
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.program import INFEASIBLE, UNBOUNDED, Program, Solution
from jaxalp.solvers.work import search_work

_SOLVED = ("optimal", "gaplimit")
_LIMITS = ("timelimit", "nodelimit", "totalnodelimit", "sollimit", "userinterrupt")


@dataclass(frozen=True)
class Settings:
    """How SCIP searches, and when it stops."""

    gap: float = 0.0  # absolute
    nodes: int | None = None
    first: bool = False  # stop at the first solution
    lean: bool = False  # plain branch and bound: far quicker on knapsack-like programs
    feasibility: float = 1e-7  # relative; below this SCIP's LP solver starts to print complaints
    cutoff: float = np.inf  # solutions no cheaper than this count as infeasible


def solve(
    program: Program, settings: Settings, clock: Clock, start: Floats | None = None
) -> Solution:
    """Solve globally. If the clock runs out on the way, the status is `limit`."""
    clock.check()
    model = pyscipopt.Model()
    model.hideOutput()
    x = _add_columns(model, program)
    _add_rows(model, program, x, clock)
    _configure(model, settings, clock)
    if start is not None:
        hint = model.createSol()
        for column in np.flatnonzero(start):
            model.setSolVal(hint, x[column], start[column])
        model.addSol(hint)
    _run(model, clock)
    work = search_work(program, model.getNTotalNodes(), _iterations(model), settings.lean)
    return replace(_result(model, x, program, settings, clock), work=work)


def _iterations(model: pyscipopt.Model) -> int:
    return model.getNLPIterations() if model.getNTotalNodes() else 0


def _result(
    model: pyscipopt.Model,
    x: list[pyscipopt.Variable],
    program: Program,
    settings: Settings,
    clock: Clock,
) -> Solution:
    status = model.getStatus()
    if status == "infeasible":
        return replace(INFEASIBLE, bound=settings.cutoff)
    if status in ("unbounded", "inforunbd"):
        costless = replace(program, cost=np.zeros(len(x)))
        found = (
            solve(costless, replace(settings, cutoff=np.inf), clock)
            if program.cost.any()
            else INFEASIBLE
        )
        return found if found.x is None else UNBOUNDED
    if status not in _SOLVED + _LIMITS:
        raise SolverError(f"SCIP ended with '{status}'")
    bound = model.getDualbound()
    bound = -np.inf if model.isInfinity(abs(bound)) else bound
    if not model.getNSols():
        return Solution("limit", bound=bound)
    best = model.getBestSol()
    values = np.array([model.getSolVal(best, column) for column in x])
    value = float(program.cost @ values + program.offset)
    return Solution("optimal" if status in _SOLVED else "limit", values, value, min(bound, value))


def _finite(side: float) -> float | None:
    return side if abs(side) < np.inf else None


def _add_columns(model: pyscipopt.Model, program: Program) -> list[pyscipopt.Variable]:
    model.addObjoffset(program.offset)
    binary = program.integer & (program.lb >= 0) & (program.ub <= 1)
    kinds = np.where(binary, "B", np.where(program.integer, "I", "C"))
    columns = zip(*(v.tolist() for v in (kinds, program.lb, program.ub, program.cost)), strict=True)
    return [
        model.addVar(vtype=kind, lb=_finite(lb), ub=_finite(ub), obj=cost)
        for kind, lb, ub, cost in columns
    ]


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
    if settings.lean:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParams({"conflict/enable": False, "branching/pscost/priority": 100_000})
    model.setParams(
        {
            "misc/catchctrlc": False,  # overlapping solves would swallow Ctrl-C for good
            "nlp/disable": True,  # the 64th thread to use the NLP solver crashes the process
            "numerics/feastol": settings.feasibility,
            "limits/absgap": settings.gap,
            "limits/totalnodes": -1 if settings.nodes is None else settings.nodes,
            "limits/solutions": 1 if settings.first else -1,
            "limits/time": min(clock.remaining, model.infinity()),
        }
    )
    if settings.cutoff < np.inf:
        model.setObjlimit(settings.cutoff)


def _run(model: pyscipopt.Model, clock: Clock) -> None:
    """Optimise. The main thread only waits, because it alone hears Ctrl-C."""

    def optimise() -> None:
        try:
            with clock.listening(model.interruptSolve):
                clock.check()
                model.optimizeNogil()
        except Exception as error:
            if type(error) is Exception:  # how PySCIPOpt reports SCIP's error codes
                raise SolverError(str(error)) from error
            raise

    if threading.current_thread() is not threading.main_thread():
        return optimise()
    with ThreadPoolExecutor(1) as helper:
        solving = helper.submit(optimise)
        try:
            return solving.result()
        finally:
            while not solving.done():
                model.interruptSolve()
                wait([solving], timeout=0.05)
