"""A scenario and its decisions, put into the Pyomo or PuLP model that they belong to."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import ExitStack
from typing import Any

import numpy as np

from jaxalp import tolerances
from jaxalp.arrays import Floats
from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.foreign import pyomo_leaves, tool_of_model
from jaxalp.messages import warn
from jaxalp.problem.problem import Problem


def load_into(model: Any, problem: Problem, scenario: Floats, decisions: Floats) -> None:
    """Set all values, by name, or none. NaN clears a variable, and leaves data as it is."""
    plan = dict(zip(problem.decision_names, decisions.tolist(), strict=True))
    data = dict(zip(problem.uncertain_names, scenario.tolist(), strict=True))
    for columns in problem.categories:
        for column in columns:
            del data[problem.uncertain_names[column]]
    held = {*problem.objective.uncertain.tolist(), *problem.constraints.uncertain.tolist()}
    idle = {name for k, name in enumerate(problem.uncertain_names) if k not in held}

    target = _target(model, data.keys(), idle)
    # With `deviation`, the uncertain values are coefficients, which have no place of their own.
    costs = data.keys() & {f"cost[{name}]" for name in plan}
    missing = [name for name in plan if name not in target.variables]
    missing += [name for name in data if not (target.has(name) or name in idle or name in costs)]
    if missing:
        raise ModelError(
            f"the model has no variable, or Param with mutable=True, for {listing(missing)}; give "
            "the model that the policy was fitted to, or one that is built in the same way"
        )
    if not all(map(target.has, costs)):
        warn(
            "Only the decisions are loaded, and the model keeps its own costs. For the objective "
            "at the scenario's costs, use policy.score(scenario)"
        )
    target.load(plan, {name: number for name, number in data.items() if target.has(name)})


def _target(model: Any, data: Collection[str], idle: set[str]) -> _Pyomo | _Pulp:
    tool = tool_of_model(model)
    if tool == "pyomo":
        return _Pyomo(model, data, idle)
    if tool == "pulp":
        return _Pulp(model)
    raise ModelError(
        "load_into takes a Pyomo ConcreteModel or a PuLP LpProblem, and then a scenario, but got "
        f"a {type(model).__name__}; for other models, use the values of policy(scenario)"
    )


class _Pulp:
    """Every uncertain value is a variable, and no value can be refused."""

    def __init__(self, problem: Any) -> None:
        self.variables = {variable.name: variable for variable in problem.variables()}

    def has(self, name: str) -> bool:
        return name in self.variables

    def load(self, plan: dict[str, float], data: dict[str, float]) -> None:
        for name, number in (plan | data).items():
            variable = self.variables[name]
            variable.varValue = None if math.isnan(number) else number
            if math.isnan(number) and variable.varValue is not None:
                variable.varValue = number  # early releases of PuLP 4 ignore None


class _Pyomo:
    """Only a Param can refuse a value, so those are set first, and set back if one does."""

    def __init__(self, model: Any, data: Collection[str], idle: set[str]) -> None:
        from pyomo.core import Var

        if not model.is_constructed():
            raise ModelError("this Pyomo model is abstract; load into its create_instance()")
        self.variables = {one.name: one for one in model.component_data_objects(Var)}
        self._model, self._params = model, _mutable_params(model, data)
        self._namesakes: set[str] = set()  # numbers of the model that share a signal's name
        if scalars := {name for name in idle if self.has(name) and not name.endswith("]")}:
            self._namesakes = scalars & {
                one.name for one in _leaves_in_use(model) if one.is_fixed()
            }

    def has(self, name: str) -> bool:
        return (name in self.variables or name in self._params) and name not in self._namesakes

    def load(self, plan: dict[str, float], data: dict[str, float]) -> None:
        for name, number in plan.items():
            _require_free(self.variables[name], number)
        with ExitStack() as undo:
            for name, number in data.items():
                if name in self._params and not math.isnan(number):
                    _set_param(name, *self._params[name], number, undo)
            undo.pop_all()
        for name, number in (plan | data).items():
            if (variable := self.variables.get(name)) is None:
                continue
            if not math.isnan(number):
                variable.set_value(number, skip_validation=True)  # a rounding error would be logged
            elif not variable.fixed:
                variable.set_value(None)
        self._rest_idle(plan.keys() | data.keys())

    def _rest_idle(self, loaded: Collection[str]) -> None:
        """A Var whose coefficients are all 0 is no decision, but its rows need a value for it."""
        others = (one for name, one in self.variables.items() if name not in loaded)
        if unset := {id(one) for one in others if one.value is None}:
            for variable in _leaves_in_use(self._model):
                if id(variable) in unset:
                    lb, ub = variable.bounds
                    nearest = np.clip(0, -np.inf if lb is None else lb, ub)
                    variable.set_value(float(nearest), skip_validation=True)


def _mutable_params(model: Any, wanted: Collection[str]) -> dict[str, tuple[Any, Any]]:
    """The Param and the index of each name. To look an entry up would store its default."""
    from pyomo.core import Param
    from pyomo.core.base.component_namer import index_repr

    arrays = {name[:k] for name in wanted for k, letter in enumerate(name) if letter == "["}
    found = {}
    for param in model.component_objects(Param):
        if param.is_reference() or not param.mutable:
            continue
        if not param.is_indexed():
            found[param.name] = param, None
        elif (stem := param.name) in arrays:
            found |= {stem + index_repr(index): (param, index) for index in param}
    return found


def _leaves_in_use(model: Any) -> list[Any]:
    """The Params and Vars that the model's rows and bounds hold."""
    from pyomo.core import Constraint, Objective, Var

    rows = [row.expr for row in model.component_data_objects((Constraint, Objective), active=True)]
    bounds = [end for one in model.component_data_objects(Var) for end in (one.lower, one.upper)]
    return pyomo_leaves(*rows, *bounds)


def _require_free(variable: Any, number: float) -> None:
    if not variable.fixed or variable.value is None or math.isnan(number):
        return
    if not np.isclose(number, variable.value, tolerances.FEASIBILITY, tolerances.FEASIBILITY):
        raise ModelError(
            f"the decision '{variable.name}' is fixed at {variable.value:g}, but the policy has "
            f"{number:g}; unfix it, or fit again"
        )


def _set_param(name: str, param: Any, index: Any, number: float, undo: ExitStack) -> None:
    """Pyomo has no public way back to an entry that has no value, or only the default."""
    if index in param._data:
        undo.callback(setattr, param._data[index], "_value", param._data[index]._value)
    else:
        undo.callback(param._data.pop, index, None)
    try:
        param[index] = number
    except ValueError as error:
        reason = " ".join(str(error).split())
        raise ModelError(
            f"the Param '{name}' refuses the scenario's {number:g}, so nothing was loaded; correct "
            f"the value, or widen the Param's domain. Pyomo says: {reason}"
        ) from None
