"""A Pyomo model's objective, constraints and bounds as a `Draft`, with its data as variables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

from pyomo.core import Constraint, Objective, Var, value
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.repn import generate_standard_repn

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.draft import OBJECTIVE, Draft
from jaxalp.files.source import refuse_unsupported
from jaxalp.foreign import pyomo_leaves


class Row(NamedTuple):
    """low ≤ body ≤ high, each of them an expression; or an objective, which has a sense."""

    name: str
    low: Any
    body: Any
    high: Any
    leaves: list[Any]
    sense: int | None = None


def active_rows(model: Any) -> list[Row]:
    """The objective, if there is one, and the constraints."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        first, second = (objective.name for objective in objectives[:2])
        raise ModelError(f"the objectives '{first}' and '{second}' are both active; keep one")
    rows = [
        Row(one.name, None, one.expr, None, pyomo_leaves(one.expr), int(one.sense))
        for one in objectives
    ]
    for constraint in model.component_data_objects(Constraint, active=True):
        with evaluating(name := constraint.name):
            low, body, high = _sides(constraint)
        rows.append(Row(name, low, body, high, pyomo_leaves(low, body, high)))
    return rows


def _sides(constraint: Any) -> tuple[Any, Any, Any]:
    """The two limits of an equality are one object."""
    if isinstance(getattr(constraint, "expr", None), RangedExpression):
        return constraint.expr.args  # its `lower` and `upper` would refuse a Var
    low = constraint.lower
    return low, constraint.body, low if constraint.equality else constraint.upper


class Drafter:
    """Fills in a draft: first all columns, and then the rows."""

    def __init__(self, uncertain: dict[int, Any]) -> None:
        """`uncertain` holds Vars and Params by their `id`."""
        self.draft, self._uncertain = Draft(), uncertain
        self._columns: dict[int, int] = {}
        # Pyomo folds Params and fixed Vars into constants, so free Vars take their place in copies.
        folded = [key for key, one in uncertain.items() if one.is_fixed()]
        self._holder = Var(range(len(folded)))
        self._holder.construct()
        self._proxies = dict(zip(folded, self._holder.values(), strict=True))

    def add_column(self, name: str, one: Any) -> None:
        """For a Param or a fixed Var, a whole-numbered domain only checks the data."""
        is_data = id(one) in self._proxies
        if one.is_variable_type():
            if not (is_data or one.is_continuous() or one.is_integer()):
                refuse_unsupported(name, f"variable in {one.domain}")
            with evaluating(name):
                lb, ub = self._certain_bounds(one)
        else:
            ends = one.parent_component().domain.bounds()
            lb, ub = (float(end) if isinstance(end, Real) else None for end in ends)
        column = self.draft.add_variable(name, lb, ub, not is_data and one.is_integer())
        self._columns[id(self._proxies.get(id(one), one))] = column

    def add_row(self, row: Row) -> None:
        """A limit that is no plain number moves to the body of a row of its own."""
        name, low, body, high, leaves, sense = row
        if sense is not None:
            self.draft.sense = sense
            self._add_terms(OBJECTIVE, name, body, leaves)
            return
        decides = any(one.is_variable_type() and id(one) not in self._uncertain for one in leaves)
        if self._is_number(low) and self._is_number(high):
            with evaluating(name):
                low, high = (None if end is None else float(value(end)) for end in (low, high))
            self._add_terms(self.draft.add_row(name, low, high, decides), name, body, leaves)
            return
        sides = [(".lower", low, 0, None), (".upper", high, None, 0)]
        sides = [("", low, 0, 0)] if low is high else sides
        sides = [side for side in sides if not self._is_absent(name, side[1])]
        for ending, limit, at_least, at_most in sides:
            own_name = name + ending if len(sides) == 2 else name
            index = self.draft.add_row(own_name, at_least, at_most, decides)
            self._add_terms(index, name, body, leaves)
            self._add_terms(index, name, limit, leaves, sign=-1)

    def add_uncertain_bounds(self, variable: Any) -> None:
        """Each bound that holds an uncertain Param is a row."""
        lows, highs = _bounds(variable)
        sides = [("lb", low, None) for low in lows] + [("ub", None, high) for high in highs]
        for ending, low, high in sides:
            if not (self._is_number(low) and self._is_number(high)):
                leaves = pyomo_leaves(low, variable, high)
                self.add_row(Row(f"{variable.name}.{ending}", low, variable, high, leaves))

    def _certain_bounds(self, variable: Any) -> tuple[float | None, float | None]:
        lows, highs = (
            [float(value(bound)) for bound in side if self._is_number(bound)]
            for side in _bounds(variable)
        )
        return max(lows, default=None), min(highs, default=None)

    def _is_number(self, limit: Any) -> bool:
        return all(one.is_fixed() and id(one) not in self._uncertain for one in pyomo_leaves(limit))

    def _is_absent(self, name: str, limit: Any) -> bool:
        with evaluating(name):
            return limit is None or (self._is_number(limit) and math.isinf(value(limit)))

    def _add_terms(
        self, row: int, name: str, expression: Any, leaves: list[Any], sign: int = 1
    ) -> None:
        with evaluating(name):
            if any(id(leaf) in self._proxies for leaf in leaves):
                expression = replace_expressions(expression, self._proxies)
            parts = generate_standard_repn(expression, quadratic=True)
        if parts.nonlinear_expr is not None:
            self._refuse_nonlinear(name, parts.nonlinear_expr)
        self.draft.add_term(row, sign * parts.constant)
        for coef, variable in zip(parts.linear_coefs, parts.linear_vars, strict=True):
            self.draft.add_term(row, sign * coef, self._columns[id(variable)])
        for coef, pair in zip(parts.quadratic_coefs, parts.quadratic_vars, strict=True):
            self.draft.add_term(row, sign * coef, *(self._columns[id(one)] for one in pair))

    def _refuse_nonlinear(self, name: str, expression: Any) -> None:
        held = set(map(id, pyomo_leaves(expression)))
        culprits = sorted(
            one.name
            for key, one in self._uncertain.items()
            if id(self._proxies.get(key, one)) in held
        )
        if not culprits:
            refuse_unsupported(name, "nonlinear")
        raise ModelError(
            f"'{name}' is nonlinear in a term with the uncertain {listing(culprits)}. An uncertain "
            "value may multiply one decision, but it cannot divide, multiply another or stand in "
            "a function; make the whole coefficient, such as 1/rate, an uncertain value of its own"
        )


def _bounds(variable: Any) -> tuple[list[Any], list[Any]]:
    """Its lower and its upper bounds. Pyomo joins a stated bound and the domain's by max or min."""

    def apart(bound: Any, joint: Any) -> list[Any]:
        if isinstance(bound, joint):
            return [part for argument in bound.args for part in apart(argument, joint)]
        return [] if bound is None else [bound]

    return apart(variable.lower, MaxExpression), apart(variable.upper, MinExpression)


@contextmanager
def evaluating(name: str) -> Iterator[None]:
    """Pyomo raises its own errors, for instance on a parameter that has no value."""
    try:
        yield
    except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError) as error:
        raise ModelError(f"Pyomo cannot evaluate '{name}': {error}") from None
