"""Other tools' objects, recognised by the names of their classes, so that no tool is required."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

_MODEL_CLASSES = {"pyomo": "Model", "pulp": "LpProblem", "pyscipopt": "Model"}


def tool_of_model(thing: Any) -> str | None:
    """The package of which this is a whole model, if any."""
    return next((tool for tool, name in _classes(thing) if _MODEL_CLASSES.get(tool) == name), None)


def tool_of(thing: Any) -> str | None:
    """The modelling package of which this is any object, if any."""
    return next((tool for tool, _ in _classes(thing) if tool in _MODEL_CLASSES), None)


def _classes(thing: Any) -> Iterator[tuple[str, str]]:
    return ((kind.__module__.partition(".")[0], kind.__name__) for kind in type(thing).__mro__)


def pyomo_leaves(*expressions: Any) -> list[Any]:
    """The Vars, fixed or not, and the mutable Params that are written in Pyomo expressions."""
    from pyomo.core.expr.numvalue import native_types

    leaves, waiting = [], list(reversed(expressions))
    while waiting:
        node = waiting.pop()
        if type(node) in native_types or not hasattr(node, "is_expression_type"):
            continue
        if node.is_expression_type():
            waiting.extend(reversed(node.args))
        elif node.is_variable_type() or node.is_parameter_type():
            leaves.append(node)
    return leaves
