"""A model's objective and constraints, as a JAX function of the plan and the scenario."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.errors import ModelError
from jaxalp.modelling.model import Model, compiled
from jaxalp.pricing.host import as_floats, on_host
from jaxalp.pricing.recourse_slopes import RecourseSlopes
from jaxalp.pricing.traced_rows import traced_rows
from jaxalp.problem.problem import Problem


class Cost(NamedTuple):
    objective: jax.Array  # as the model states it, so to be maximised if the model maximises
    violation: jax.Array  # the most by which a constraint or a bound is broken, or 0


def cost_function(problem: Model | Problem) -> Callable[[Any, Any], Cost]:
    """The function (plan, ξ) ↦ `.objective` and `.violation`, for `jit`, `grad` and `vmap`.

    It is in the user's units and the arguments' precision, and ignores integrality. Without
    recourse it is pure JAX, and a sparse model stays sparse.

    With recourse, an LP on the host finds the best, and its duals give the first derivatives. The
    plan's own recourse columns are ignored. Where no recourse is feasible, the violation is the
    least that any leaves, and the objective is the best with that violation.

    >>> import jax
    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock + (rush := model.decision(stage="recourse")) >= demand)
    >>> model.minimize(stock + 3 * rush)
    >>> cost = jaxalp.cost_function(model)
    >>> value, slopes = jax.value_and_grad(lambda y: cost(y, [7.0]).objective)(jax.numpy.ones(2))
    >>> round(float(value), 3), round(float(slopes[0]), 3)
    (19.0, -2.0)
    """
    problem = compiled(problem)
    shapes, recourse = (problem.lb.shape, (problem.uncertainty.size,)), problem.recourse
    constraints, is_direct = problem.constraints, ~problem.constraints.holds(recourse)
    objective = traced_rows(problem.objective)
    inequalities = traced_rows(constraints.take(np.flatnonzero(is_direct & ~problem.equality)))
    equalities = traced_rows(constraints.take(np.flatnonzero(is_direct & problem.equality)))
    lb, ub = np.where(recourse, -np.inf, problem.lb), np.where(recourse, np.inf, problem.ub)
    slopes = RecourseSlopes(problem) if recourse.any() else None

    @jax.jit
    def traced(plan: jax.Array, xi: jax.Array) -> Cost:
        plan = plan if slopes is None else jnp.where(recourse, 0.0, plan)
        below, above = jnp.asarray(lb, plan.dtype) - plan, plan - jnp.asarray(ub, plan.dtype)
        excess = [below, above, *inequalities(plan, xi), *map(abs, equalities(plan, xi))]
        if slopes is None:
            (value,) = objective(plan, xi)[0]
        else:
            value, unmet = on_host(slopes, jnp.concatenate([plan, xi]), 2)
            excess.append(unmet[None])
        worst = jnp.zeros((), plan.dtype)  # it has no slope where a constraint is met exactly
        for largest in map(_largest, excess):
            worst = jnp.where((largest > worst) | jnp.isnan(largest), largest, worst)
        return Cost(problem.sense * value, worst)

    def cost(plan: Any, xi: Any) -> Cost:
        plan, xi = as_floats(plan, xi)
        if (plan.shape, xi.shape) != shapes:
            raise ModelError(
                f"The cost takes one plan of {shapes[0][0]} decisions and one scenario of "
                f"{shapes[1][0]} values, not the shapes {plan.shape} and {xi.shape}. For several, "
                "use jax.vmap."
            )
        return traced(plan, xi)

    return cost


def _largest(values: jax.Array) -> jax.Array:
    """Picked by its place. The gradient of `max` looks for the entries that equal it, and is NaN if
    the compiler has computed them again with other rounding."""
    return jnp.where(jnp.arange(len(values)) == values.argmax(), values, 0.0).sum()
