"""Plans evaluated on scenarios, in the user's own units and sense."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.columns.scenarios import as_scenarios, require_finite
from jaxalp.errors import ModelError
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.bounding import bounding_box, in_unit_box
from jaxalp.problem.extent import ranges
from jaxalp.problem.problem import Problem
from jaxalp.problem.scaling import scaled
from jaxalp.recourse.responses import Completion, row_values
from jaxalp.scenarios import devices, kernels
from jaxalp.scenarios.contraction import contracted
from jaxalp.scenarios.menu import breaks_certain
from jaxalp.solvers.clock import Clock

TINY = 1e-2
"""Beside coefficients or uncertain values that are all smaller, a tolerance of 1e-6 is lax."""

GLANCE = 64
"""Scenarios that show most uncertain values not to be tiny, which saves a pass over the table."""

WIDE = 64
"""From this many uncertain values, copying a table to JAX takes longer than one product with it."""


def evaluate(problem: Any, plans: ArrayLike, scenarios: Any) -> Floats:
    """The objective of each plan in each scenario, as scenarios × plans.

    `problem` is a `Model` or a `Problem`; `plans` and `scenarios` hold one a row. Where a plan
    breaks a constraint, a bound or integrality by more than 1e-6 relative, it is infinitely bad:
    inf when minimising, -inf when maximising. Any recourse is the best for the plan and scenario.
    """
    compiled = _compiled(problem)
    if compiled.recourse.any():
        values = _with_recourse(compiled, plans, scenarios)
    elif _is_one_product(compiled, scenarios):
        values = _product(compiled, plans, scenarios)
    else:
        values = kernels.costs(*_arguments(compiled, plans, scenarios))
    return values if compiled.sense == 1 else np.negative(values, out=values)


def assign(problem: Any, plans: ArrayLike, scenarios: Any) -> Ints:
    """The index of the best plan for each scenario, or -1 where none is feasible.

    Takes the arguments of `evaluate`. Among equally good plans, the first wins.
    """
    compiled = _compiled(problem)
    if compiled.recourse.any() or _is_one_product(compiled, scenarios):
        costs = (_with_recourse if compiled.recourse.any() else _product)(
            compiled, plans, scenarios
        )
        return np.where(costs.min(1) < np.inf, costs.argmin(1), kernels.NO_PLAN)
    return kernels.assignment(*_arguments(compiled, plans, scenarios))


def _compiled(problem: Any) -> Problem:
    compiled = problem.compile() if hasattr(problem, "compile") else problem
    if not isinstance(compiled, Problem):
        raise ModelError(f"problem must be a Model or a Problem, not {type(problem).__name__}")
    return compiled


def _with_recourse(problem: Problem, plans: ArrayLike, scenarios: Any) -> Floats:
    """Scenarios × plans: the costs."""
    menu, points = _as_plans(problem, plans), as_scenarios(scenarios, problem.uncertain_names)
    costs, completion = np.full((len(points), len(menu)), np.inf), Completion.of(problem, points)
    rows = problem.one_sided
    certain = 1 + np.flatnonzero(~(rows.holds(problem.recourse) | rows.is_uncertain)[1:])
    for k in np.flatnonzero(_in_domain(problem, menu) & ~breaks_certain(rows.take(certain), menu)):
        for part, recourse in completion.batches(menu[k], points):
            values = row_values(problem, menu[k], recourse, points[part])[:, 0]
            costs[part, k] = np.where(np.isnan(recourse[:, 0]), np.inf, values)
    return costs


def _is_one_product(problem: Problem, scenarios: Any) -> bool:
    """Whether only the costs are uncertain, in a wide table that BLAS can read where it lies."""
    return (
        type(scenarios) is np.ndarray
        and scenarios.dtype == np.float64
        and scenarios.shape[1:] == (problem.uncertainty.size,)
        and problem.uncertainty.size >= WIDE
        and not problem.constraints.is_uncertain.any()
        and not devices.are_preferred()
    )


def _product(problem: Problem, plans: ArrayLike, scenarios: Floats) -> Floats:
    """Scenarios × plans: the costs, in one pass over the table that also checks it."""
    menu = _as_plans(problem, plans)
    cost = contracted(problem.objective, menu)
    slopes = np.zeros((len(menu) + 1, scenarios.shape[1]))
    slopes[:-1, cost.column], slopes[-1] = cost.slopes.T, 1.0  # a NaN shows in its row's sum
    with np.errstate(invalid="ignore", over="ignore"):
        values = slopes @ scenarios.T
    if not np.isfinite(values[-1]).all():
        require_finite(scenarios, problem.uncertain_names)
    rows = _enlarged(problem, scenarios, every_row=(_tiny_units(problem, scenarios) < 1).any())
    broken = breaks_certain(_one_sided(problem, rows), menu) | ~_in_domain(problem, menu)
    return np.where(broken, np.inf, values[:-1].T + cost.constants[0])


def _arguments(
    problem: Problem, plans: ArrayLike, scenarios: Any
) -> tuple[BiAffine, BiAffine, Floats, Floats, Bools]:
    menu = _as_plans(problem, plans)
    points = as_scenarios(scenarios, problem.uncertain_names)
    unit = _tiny_units(problem, points)
    objective, rows = problem.objective, _enlarged(problem, points, every_row=(unit < 1).any())
    if (unit < 1).any():  # the kernels' tolerance is made for uncertain values near 1
        objective, rows, points = _in_units(objective, unit), _in_units(rows, unit), points / unit
    return objective, _one_sided(problem, rows), menu, points, _in_domain(problem, menu)


def _one_sided(problem: Problem, rows: BiAffine) -> BiAffine:
    """The problem's constraints, with each equality's other side after them."""
    if not problem.equality.any():
        return rows
    return BiAffine.stack([rows, rows.take(np.flatnonzero(problem.equality)).times(-1.0)])


def _tiny_units(problem: Problem, scenarios: Floats) -> Floats:
    """For a value that is tiny on Ξ and in the table, a power of two near its size; else 1."""
    unit = np.ones(scenarios.shape[1])
    columns = np.flatnonzero(abs(scenarios[:GLANCE]).max(0, initial=0.0) < TINY)
    if not len(columns):
        return unit
    lb, ub = ranges(problem.uncertainty)
    reach = np.nan_to_num(abs(np.array([lb, ub])), posinf=0.0).max(0)  # the table closes Ξ
    columns = columns[reach[columns] < TINY]
    reach = np.maximum(reach[columns], abs(scenarios[:, columns]).max(0, initial=0.0))
    unit[columns] = np.where(reach < TINY, np.ldexp(1.0, np.frexp(reach)[1]), 1.0)
    return unit


def _in_units(rows: BiAffine, unit: Floats) -> BiAffine:
    """The same rows as functions of ξ / unit."""
    return replace(rows, coef=rows.coef * np.append(unit, 1.0)[rows.uncertain])


def _enlarged(problem: Problem, scenarios: Floats, every_row: bool | np.bool_) -> BiAffine:
    """The constraints, with tiny rows scaled up so that their tolerance is certification's."""
    rows = problem.constraints
    sizable = np.bincount(rows.row[abs(rows.coef) >= TINY], minlength=len(rows)) > 0
    tiny = (every_row | ~sizable) & (np.bincount(rows.row, minlength=len(rows)) > 0)
    if not tiny.any() or not len(scenarios):
        return rows
    lb, ub = bounding_box(problem.uncertainty, Clock())
    lb, ub = (
        np.where(np.isinf(lb), scenarios.min(0), lb),
        np.where(np.isinf(ub), scenarios.max(0), ub),
    )
    _, units = scaled(problem, in_unit_box(problem.uncertainty, lb, ub, Clock()), ub - lb)
    size = np.where(tiny, np.minimum(units.typical, 1.0), 1.0)
    return replace(rows, coef=rows.coef / size[rows.row])


def _as_plans(problem: Problem, plans: ArrayLike) -> Floats:
    width = len(problem.lb)
    expected = f"plans must hold one plan of {width} decisions a row"
    try:
        menu = np.atleast_2d(np.asarray(plans, dtype=float))
    except (TypeError, ValueError) as error:
        raise ModelError(f"{expected}: {error}") from error
    if menu.ndim != 2 or menu.shape[1] != width or not len(menu):
        raise ModelError(f"{expected}, and at least one; got shape {np.shape(plans)}")
    menu = np.where(problem.recourse, np.clip(0.0, problem.lb, problem.ub), menu)
    if not np.isfinite(menu).all():
        plan, decision = np.argwhere(~np.isfinite(menu))[0]
        name = problem.decision_names[decision]
        raise ModelError(f"plan {plan} has {name} = {menu[plan, decision]}; give a finite number")
    return menu


def _in_domain(problem: Problem, plans: Floats) -> Bools:
    """Which plans keep their bounds and integrality."""
    slack = tolerances.FEASIBILITY * np.maximum(np.abs(plans), 1.0)
    bounded = (plans >= problem.lb - slack) & (plans <= problem.ub + slack)
    whole = ~problem.integer | (np.abs(plans - plans.round()) <= tolerances.FEASIBILITY)
    return np.logical_and.reduce(bounded & whole, axis=1)
