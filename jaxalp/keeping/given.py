"""Read the plans to keep, and refuse by name one that could never be used."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.scenarios import TableSource, as_scenarios
from jaxalp.errors import ModelError
from jaxalp.policy.policy import Policy
from jaxalp.pricing.tolerance import Tolerance
from jaxalp.problem.menus import as_plans
from jaxalp.problem.problem import Problem
from jaxalp.tolerances import THIN


def kept_plans(problem: Problem, keep: Any, K: int) -> Floats | None:
    """One a row, in the user's units, with 0 for the recourse. None if there are none.

    A value that misses a bound or a whole number by rounding alone is put on it.
    """
    if keep is None or (isinstance(keep, list | tuple) and not keep):
        return None
    if isinstance(keep, np.ndarray) and not keep.size:
        return None
    given = _read(problem, keep)
    if len(given) > K:
        raise ModelError(f"There are {len(given)} plans to keep, which is more than K = {K}.")
    whole = np.where(problem.integer, given.round(), given)
    plans = np.clip(whole, problem.lb, problem.ub) + 0.0
    plans = np.where(problem.first & np.isclose(plans, plans[0], THIN, 0), plans[0], plans)
    tolerance = Tolerance(problem)
    for k, plan in enumerate(plans):
        if fault := _fault(problem, tolerance, given[k], plan) or _clash(problem, plans[:k], plan):
            raise ModelError(f"The kept plan {k} {fault}.")
    return np.where(problem.recourse, 0.0, plans)


def _read(problem: Problem, keep: Any) -> Floats:
    if isinstance(keep, str | os.PathLike):
        raise ModelError(f"For plans in a file, give keep=jaxalp.TableFile({os.fspath(keep)!r}).")
    try:
        if isinstance(keep, TableSource):
            keep = as_scenarios(keep, problem.plan_names)
        return as_plans(problem, keep.plans if isinstance(keep, Policy) else keep)
    except ModelError as error:
        # The readers of tables take each row for a scenario.
        cause = (
            str(error).replace("uncertain value", "decision").replace("no scenarios", "no plans")
        )
        raise ModelError(f"The plans to keep cannot be read: {cause}") from None


def _fault(problem: Problem, tolerance: Tolerance, given: Floats, plan: Floats) -> str:
    """What is wrong with a plan whatever the scenario, if anything. `plan` is `given`, tidied."""
    if tolerance.admits(np.array([given, plan])).all():
        return ""
    if tolerance.admits(plan[None])[0] or not np.allclose(given, plan):
        j = int((abs(given - plan) / np.maximum(abs(given), abs(plan)).clip(THIN)).argmax())
        value, low, high = f"{problem.decision_names[j]} = {given[j]:.10g}", *_range(problem, j)
        if low <= given[j] <= high:
            return f"has {value}, but that must be a whole number"
        return f"has {value}, which is outside its bounds, {low:g} to {high:g}"
    rows, anywhere = problem.constraints, np.zeros((1, problem.uncertainty.size))
    excess = tolerance.excess(plan, anywhere)[0] * ~(
        rows.is_uncertain | rows.holds(problem.recourse)
    )
    row = int((excess - tolerance.at(plan, anywhere)[0]).argmax())
    return f"breaks the constraint {problem.constraint_names[row]}, by {excess[row]:.6g}"


def _range(problem: Problem, decision: int) -> tuple[float, float]:
    return problem.lb[decision], problem.ub[decision]


def _clash(problem: Problem, earlier: Floats, plan: Floats) -> str:
    for j in np.flatnonzero(problem.first & (earlier != plan).any(0))[:1]:
        return (
            f"has {problem.decision_names[j]} = {plan[j]:.10g}, and plan 0 has "
            f"{earlier[0, j]:.10g}. That is a first-stage decision, which all plans must share"
        )
    for k in np.flatnonzero((earlier == plan).all(1))[:1]:
        return f"is the same as plan {k}; drop one of them"
    return ""
