"""A SCIP model's variables and rows as arrays, before anything is called uncertain."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyscipopt

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.files.formats import CONSTANT, shown
from jaxalp.problem.biaffine import ONE

_Term = tuple[int, int, float]  # two of SCIP's variable indices, or ONE; and a coefficient

_EPIGRAPHS = {"quadobj": "quadobjvar", "qmatrix": "qmatrixvar"}
"""SCIP's readers move a quadratic objective into this constraint, on this new variable."""

_PLACEHOLDERS = {"Constant": 1.0, "__dummy": 0.0}
"""Variables fixed at these values stand for numbers, in Gurobi's and in PuLP's files."""


@dataclass(frozen=True, eq=False)
class Listing:
    """Rows Σ_t coef[t] · (x, 1)[left[t]] · (x, 1)[right[t]] ≤ 0, after row 0, the objective."""

    names: list[str]
    lb: Floats
    ub: Floats
    integer: Bools
    sense: int  # as in `Problem`: row 0 is minimised
    row_names: list[str]
    equality: Bools
    row: Ints
    left: Ints
    right: Ints
    coef: Floats


def listed(model: pyscipopt.Model) -> Listing:
    """The model as it was stated, even if it has been solved since. It is left unchanged."""
    every = sorted(model.getVars(), key=lambda variable: variable.getIndex())
    sense = -1 if model.getObjectiveSense() == "maximize" else 1
    objective = [(v.getIndex(), ONE, v.getObj()) for v in every] + [
        (ONE, ONE, model.getObjoffset())
    ]
    numbers = {v.getIndex(): value for v in every if (value := _number(v)) is not None}
    epigraphs = {v.name: v.getIndex() for v in every if v.getObj() == 1}
    rows: list[tuple[str, list[_Term], float, bool]] = []  # name, terms, sign, equality
    for position, constraint in enumerate(model.getConss(transformed=False), start=1):
        name = shown(constraint.name) or f"row{position}"
        terms = _terms(model, constraint, name)
        epigraph = epigraphs.get(_EPIGRAPHS.get(name, ""))
        if epigraph is not None and (epigraph, ONE, -1.0) in terms:
            objective += terms
            numbers[epigraph] = 0.0
        else:
            low, high = _with_infinities(
                model, [model.getLhs(constraint), model.getRhs(constraint)]
            )
            rows += _one_sided(name, terms, low, high)
    rows.insert(0, ("objective", objective, sense, False))

    variables = [v for v in every if v.getIndex() not in numbers]
    # Both tables have one entry more than SCIP has indices, where ONE finds itself.
    column = np.full(every[-1].getIndex() + 2 if every else 1, ONE)
    column[[v.getIndex() for v in variables]] = np.arange(len(variables))
    factor = np.ones(len(column))
    factor[list(numbers)] = list(numbers.values())
    row_names, held, signs, equality = zip(*rows, strict=True)
    row = np.repeat(np.arange(len(rows)), list(map(len, held)))
    table = np.array([term for terms in held for term in terms])
    left, right = table[:, :2].T.astype(np.int64)
    coef = table[:, 2] * factor[left] * factor[right] * np.array(signs)[row]
    if not (finite := np.isfinite(_with_infinities(model, coef))).all():
        name = row_names[row[finite.argmin()]]
        raise ModelError(f"'{name}' holds NaN or an infinite number (1e20 or more); correct it")
    return Listing(
        _names(variables),
        _with_infinities(model, [v.getLbOriginal() for v in variables]),
        _with_infinities(model, [v.getUbOriginal() for v in variables]),
        np.array([v.vtype() in ("BINARY", "INTEGER") for v in variables], dtype=bool),
        sense,
        list(row_names),
        np.array(equality),
        *(part[coef != 0] for part in (row, column[left], column[right], coef)),
    )


def _number(variable: pyscipopt.Variable) -> float | None:
    """The number that a variable stands for, if it is only a writer's device."""
    if variable.name == CONSTANT:
        return 1.0
    value = _PLACEHOLDERS.get(variable.name)
    return value if value == variable.getLbOriginal() == variable.getUbOriginal() else None


def _names(variables: list[pyscipopt.Variable]) -> list[str]:
    names = [shown(variable.name) for variable in variables]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ModelError(f"{count} variables are named '{name}'; give each its own name")
    return names


def _terms(model: pyscipopt.Model, constraint: pyscipopt.Constraint, name: str) -> list[_Term]:
    kind = constraint.getConshdlrName()
    if kind == "linear":
        held, coefs = model.getConsVars(constraint) or [], model.getConsVals(constraint) or []
        return [(v.getIndex(), ONE, coef) for v, coef in zip(held, coefs, strict=True)]
    if kind == "nonlinear" and model.checkQuadraticNonlinear(constraint):
        products, squares, linear = model.getTermsQuadratic(constraint)
        products += [(variable, variable, coef) for variable, coef, _ in squares]
        linear += [(variable, coef) for variable, _, coef in squares]
        terms = [(first.getIndex(), second.getIndex(), coef) for first, second, coef in products]
        return terms + [(variable.getIndex(), ONE, coef) for variable, coef in linear]
    kind = "semi-continuous or disjunctive" if kind == "bounddisjunction" else kind
    raise ModelError(
        f"the constraint '{name}' is of the unsupported type '{kind}'; rewrite it as linear rows, "
        "with binary decisions if needed. Only a decision times an uncertain value may be nonlinear"
    )


def _one_sided(
    name: str, terms: list[_Term], low: float, high: float
) -> list[tuple[str, list[_Term], float, bool]]:
    if low == high:
        return [(name, [*terms, (ONE, ONE, -high)], 1.0, True)]
    sides = [("lower", low, -1.0), ("upper", high, 1.0)]
    sides = [(side, limit, sign) for side, limit, sign in sides if sign * limit != np.inf]
    return [
        (f"{name}.{side}" if len(sides) > 1 else name, [*terms, (ONE, ONE, -limit)], sign, False)
        for side, limit, sign in sides
    ]


def _with_infinities(model: pyscipopt.Model, values: list[float] | Floats) -> Floats:
    """With SCIP's stand-in for infinity replaced."""
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) >= model.infinity(), np.copysign(np.inf, array), array)
