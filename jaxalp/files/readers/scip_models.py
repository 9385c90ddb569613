"""A `pyscipopt.Model`, read as it is stated, even if it has been solved since."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jaxalp.files.draft import OBJECTIVE, Draft
from jaxalp.files.source import Drafted, Entry, refuse_foreign, refuse_unsupported


class ScipModel(Drafted):
    """The model is left unchanged."""

    def __init__(self, model: Any) -> None:
        super().__init__(_draft(model))
        self._variables = {id(variable): variable for variable in model.getVars()}

    def entries_of(self, components: Sequence[Any]) -> list[Entry]:
        for variable in components:
            if id(variable) not in self._variables:
                refuse_foreign(str(variable) or "a variable")  # a freed model's have no names
        return [self.entries[one.name] for one in components if one.name in self.entries]


def _draft(model: Any) -> Draft:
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
        terms = _terms(model, constraint, name)
        row = draft.add_row(name, model.getLhs(constraint), model.getRhs(constraint))
        for *factors, coef in terms:
            draft.add_term(row, coef, *(columns[factor.getIndex()] for factor in factors))
    return draft


def _terms(model: Any, constraint: Any, name: str) -> list[tuple]:
    """Each is one or two variables, and a coefficient."""
    kind = constraint.getConshdlrName()
    if kind == "linear":
        held, coefs = model.getConsVars(constraint) or [], model.getConsVals(constraint) or []
        return list(zip(held, coefs, strict=True))
    if kind != "nonlinear" or not model.checkQuadraticNonlinear(constraint):
        refuse_unsupported(
            name, "semi-continuous or disjunctive" if kind == "bounddisjunction" else kind
        )
    products, squares, linear = model.getTermsQuadratic(constraint)
    products += [(variable, variable, coef) for variable, coef, _ in squares]
    return products + linear + [(variable, coef) for variable, _, coef in squares]
