"""Plans evaluated on scenarios, in the user's own units and sense."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxalp.arrays import Floats, Ints
from jaxalp.columns.scenarios import as_scenarios, require_finite
from jaxalp.modelling.model import compiled
from jaxalp.pricing import devices, kernels
from jaxalp.pricing.completion import Completion
from jaxalp.pricing.contraction import contracted
from jaxalp.pricing.tolerance import Tolerance
from jaxalp.problem.menus import as_plans
from jaxalp.problem.problem import Problem

SAME_TOLERANCE = 1 + 1e-4
"""Tolerances whose ratio is below this are not told apart."""

WIDE = 64
"""From this many uncertain values, copying a table to JAX takes longer than one product with it."""


def evaluate(problem: Any, plans: ArrayLike, scenarios: Any) -> Floats:
    """The objective of each plan in each scenario, as scenarios × plans.

    `problem` is a `Model` or a `Problem`; `plans` and `scenarios` hold one a row. Where a plan
    breaks a constraint, a bound or integrality by more than the guarantee's tolerance, it is
    infinitely bad: inf when minimising, -inf when maximising. Any recourse is the best for the plan
    and scenario; where a scenario's prices let it gain without limit, the plan is infinitely good.
    """
    problem = compiled(problem)
    if problem.recourse.any():
        values = _with_recourse(problem, plans, scenarios)
    elif _is_one_product(problem, scenarios):
        values = _product(problem, plans, scenarios)
    else:
        values = _by_kernel(kernels.costs, problem, plans, scenarios)
    return values if problem.sense == 1 else np.negative(values, out=values)


def assign(problem: Any, plans: ArrayLike, scenarios: Any) -> Ints:
    """The index of the best plan for each scenario, or -1 where none is feasible.

    Takes the arguments of `evaluate`. Among equally good plans, the first wins.
    """
    problem = compiled(problem)
    if problem.recourse.any() or _is_one_product(problem, scenarios):
        costs = (_with_recourse if problem.recourse.any() else _product)(problem, plans, scenarios)
        return _cheapest(costs)
    return _by_kernel(kernels.assignment, problem, plans, scenarios)


def _cheapest(costs: Floats) -> Ints:
    return np.where(costs.min(1) < np.inf, costs.argmin(1), kernels.NO_PLAN)


def _with_recourse(problem: Problem, plans: ArrayLike, scenarios: Any) -> Floats:
    """Scenarios × plans: the costs."""
    menu, points = as_plans(problem, plans), as_scenarios(scenarios, problem.uncertain_names)
    costs, completion = np.full((len(points), len(menu)), np.inf), Completion(problem)
    for k in np.flatnonzero(completion.tolerance.admits(menu)):
        for part, found in completion.batches(menu[k], points):
            values = completion.costs(menu[k], points[part], found.recourse)
            values[found.unbounded] = -np.inf
            broken = np.isnan(values) | completion.tolerance.is_broken(menu[k], points[part])
            costs[part, k] = np.where(broken, np.inf, values)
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
    menu = as_plans(problem, plans)
    cost = contracted(problem.objective, menu)
    slopes = np.zeros((len(menu) + 1, scenarios.shape[1]))
    slopes[:-1, cost.column], slopes[-1] = cost.slopes.T, 1.0  # a NaN shows in its row's sum
    with np.errstate(invalid="ignore", over="ignore"):
        values = slopes @ scenarios.T
    if not np.isfinite(values[-1]).all():
        require_finite(scenarios, problem.uncertain_names)
    return np.where(Tolerance(problem).admits(menu), values[:-1].T + cost.constants[0], np.inf)


def _by_kernel(
    kernel: Callable[..., np.ndarray], problem: Problem, plans: ArrayLike, scenarios: Any
) -> np.ndarray:
    """The answer of `kernels.costs` or `kernels.assignment`.

    A kernel has one tolerance for all scenarios. Where theirs differ, it runs with the least and
    with the greatest, and a scenario on which those disagree is judged by its own.
    """
    menu, points = as_plans(problem, plans), as_scenarios(scenarios, problem.uncertain_names)
    tolerance, uncertain = Tolerance(problem), problem.constraints.is_uncertain
    rows = np.r_[np.flatnonzero(uncertain), np.flatnonzero(uncertain & problem.equality)]
    signs = np.where(np.arange(len(rows)) < uncertain.sum(), 1.0, -1.0)
    admitted = tolerance.admits(menu)
    arguments = problem.objective, problem.constraints.take(rows).times(signs), menu
    if not len(rows):
        return kernel(*arguments, points, admitted)
    least, most = (side[rows] for side in tolerance.span(menu, points))
    answer = kernel(*arguments, points, admitted, least)
    if (most > SAME_TOLERANCE * least).any():
        differs = answer != kernel(*arguments, points, admitted, most)
        doubtful = np.flatnonzero(differs if differs.ndim == 1 else differs.any(1))
        costs = kernels.costs(*arguments, points[doubtful], admitted, most)
        for k, plan in enumerate(menu if len(doubtful) else ()):
            costs[tolerance.is_broken(plan, points[doubtful]), k] = np.inf
        answer[doubtful] = costs if kernel is kernels.costs else _cheapest(costs)
    return answer
