"""Models that other tools hold in memory. Each is read as it is stated, and left unchanged."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from jaxalp.errors import ModelError
from jaxalp.files.draft import OBJECTIVE, Draft

_PYOMO_KINDS = {
    *("Block", "Var", "Constraint", "Objective"),
    *("Set", "RangeSet", "SetOf", "Param", "Expression", "ExternalFunction", "Suffix"),
    *("BuildAction", "BuildCheck", "BooleanVar", "Port"),
}
"""The components that are read, and those that by themselves restrict nothing."""


def _refuse(name: str, kind: str) -> NoReturn:
    raise ModelError(
        f"'{name}' is of the unsupported type '{kind}'; rewrite it as linear rows, with binary "
        "decisions if needed. Only a decision times an uncertain value may be nonlinear"
    )


def read_scip(model: Any) -> Draft:
    """Even if it has been solved since."""
    draft = Draft()
    draft.sense = -1 if model.getObjectiveSense() == "maximize" else 1
    draft.add_term(OBJECTIVE, model.getObjoffset())
    columns = {}
    for variable in sorted(model.getVars(), key=lambda variable: variable.getIndex()):
        lb, ub = variable.getLbOriginal(), variable.getUbOriginal()
        column = draft.add_variable(
            variable.name, lb, ub, variable.vtype() in ("BINARY", "INTEGER")
        )
        columns[variable.getIndex()] = column
        draft.add_term(OBJECTIVE, variable.getObj(), column)
    for position, constraint in enumerate(model.getConss(transformed=False), start=1):
        name = constraint.name or f"row{position}"
        terms = _scip_terms(model, constraint, name)
        row = draft.add_row(name, model.getLhs(constraint), model.getRhs(constraint))
        for *factors, coef in terms:
            draft.add_term(row, coef, *(columns[factor.getIndex()] for factor in factors))
    return draft


def _scip_terms(model: Any, constraint: Any, name: str) -> list[tuple]:
    """Each is one or two variables, and a coefficient."""
    kind = constraint.getConshdlrName()
    if kind == "linear":
        held, coefs = model.getConsVars(constraint) or [], model.getConsVals(constraint) or []
        return list(zip(held, coefs, strict=True))
    if kind != "nonlinear" or not model.checkQuadraticNonlinear(constraint):
        _refuse(name, "semi-continuous or disjunctive" if kind == "bounddisjunction" else kind)
    products, squares, linear = model.getTermsQuadratic(constraint)
    products += [(variable, variable, coef) for variable, coef, _ in squares]
    return products + linear + [(variable, coef) for variable, _, coef in squares]


def read_pulp(problem: Any) -> Draft:
    """The variables are sorted by name, as in PuLP."""
    if problem.sos1 or problem.sos2:
        _refuse(problem.name, "SOS")
    held = problem.constraints  # a dict until PuLP 3.3.2, and from then on a method
    named = [(row.name, row) for row in held()] if callable(held) else list(held.items())
    sums = [row for _, row in named] + ([] if problem.objective is None else [problem.objective])
    # `problem.variables()` would change the problem, and `==` on a variable makes a constraint.
    variables = {id(variable): variable for terms in sums for variable, _ in terms.items()}
    draft = Draft()
    draft.sense = problem.sense
    for variable in sorted(variables.values(), key=lambda variable: variable.name):
        is_integer = variable.cat != "Continuous"
        draft.add_variable(variable.name, variable.lowBound, variable.upBound, is_integer)

    def add_terms(row: int, terms: Any) -> None:
        draft.add_term(row, terms.constant)
        for variable, coef in terms.items():
            draft.add_term(row, coef, draft.columns[variable.name])

    if problem.objective is not None:
        add_terms(OBJECTIVE, problem.objective)
    unnamed = 0
    for name, constraint in named:
        unnamed += not name
        low, high = (0 if constraint.sense >= 0 else None), (0 if constraint.sense <= 0 else None)
        add_terms(draft.add_row(name or f"_C{unnamed}", low, high), constraint)
    return draft


def read_pyomo(model: Any) -> Draft:
    """Its active parts. Parameters and fixed variables are numbers, at their current values."""
    from pyomo.core import Constraint, Objective, Var

    if not model.is_constructed():
        raise ModelError("this Pyomo model is abstract; read its create_instance() instead")
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ not in _PYOMO_KINDS:
            for component in model.component_data_objects(kind, active=True):
                _refuse(component.name, kind.__name__)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        first, second = (objective.name for objective in objectives[:2])
        raise ModelError(f"the objectives '{first}' and '{second}' are both active; keep one")
    draft, sums = Draft(), []
    for objective in objectives:
        draft.sense = 1 if objective.is_minimizing() else -1
        sums.append((OBJECTIVE, _pyomo_terms(objective.name, objective.expr)))
    for constraint in model.component_data_objects(Constraint, active=True):
        with _evaluating(name := constraint.name):
            low, body, high = constraint.lb, constraint.body, constraint.ub
        sums.append((draft.add_row(name, low, high), _pyomo_terms(name, body)))

    used = {id(factor): factor for _, terms in sums for _, *held in terms for factor in held}
    declared = {id(each): each for each in model.component_data_objects(Var) if id(each) in used}
    columns = {key: _pyomo_variable(draft, each) for key, each in (declared | used).items()}
    for row, terms in sums:
        for coef, *held in terms:
            draft.add_term(row, coef, *(columns[id(factor)] for factor in held))
    return draft


def _pyomo_terms(name: str, expression: Any) -> list[tuple]:
    """Each is a coefficient, and up to two variables."""
    from pyomo.repn import generate_standard_repn

    with _evaluating(name):
        parts = generate_standard_repn(expression, quadratic=True)
    if parts.nonlinear_expr is not None:
        _refuse(name, "nonlinear")
    products = zip(parts.quadratic_coefs, parts.quadratic_vars, strict=True)
    linear = zip(parts.linear_coefs, parts.linear_vars, strict=True)
    return [(parts.constant,), *linear, *((coef, *pair) for coef, pair in products)]


def _pyomo_variable(draft: Draft, variable: Any) -> int:
    if not (variable.is_continuous() or variable.is_integer()):
        _refuse(variable.name, f"variable in {variable.domain}")
    with _evaluating(variable.name):
        lb, ub = variable.bounds
    return draft.add_variable(variable.name, lb, ub, variable.is_integer())


@contextmanager
def _evaluating(name: str) -> Iterator[None]:
    """Pyomo raises its own errors, for instance on a parameter that has no value."""
    try:
        yield
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(f"Pyomo cannot evaluate '{name}': {error}") from None
