"""Plans that a user gives, as an array."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from jaxalp.arrays import Floats
from jaxalp.columns.frames import labelled
from jaxalp.columns.scenarios import as_scenarios
from jaxalp.errors import ModelError
from jaxalp.problem.problem import Problem


def as_plans(problem: Problem, plans: ArrayLike) -> Floats:
    """One a row, from an array or by name. The recourse gets a value within its bounds."""
    width = len(problem.lb)
    expected = f"plans must hold one plan of {width} decisions a row"
    if labelled(plans, problem.plan_names) is not None:
        try:
            plans = as_scenarios(plans, problem.plan_names)
        except ModelError as error:
            raise ModelError(f"in the plans, which are matched by name: {error}") from None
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
