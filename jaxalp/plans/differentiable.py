"""Region values as JAX functions, whose derivatives are read off the LP's duals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.geometry.polytope import Polytope
from jaxalp.modelling.model import compiled
from jaxalp.partition import Cell
from jaxalp.plans.relaxation import Relaxation
from jaxalp.pricing.host import as_floats, on_host
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def region_value(problem: Any) -> Callable[[Any, Any], jax.Array]:
    """The function (A, b) ↦ the best worst-case objective of one plan on Ξ ∩ {A ξ ≤ b}.

    Integrality is relaxed. Units and sense are the user's. It works under `jax.grad`, `jax.jit`
    and `jax.vmap`, in the precision of its arguments. A region with no feasible plan is
    infinitely bad, an empty one infinitely good, and both have the gradient zero.

    >>> import jax
    >>> model = jaxalp.Model()
    >>> stock, demand = model.decision(name="stock"), model.uncertain(lb=0, ub=12, name="demand")
    >>> model.add(stock >= demand)
    >>> model.minimize(stock - demand)
    >>> slope_in_b = jax.grad(jaxalp.region_value(model), argnums=1)
    >>> slope_in_b(jax.numpy.ones((1, 1)), jax.numpy.array([4.0])).tolist()  # on demand ≤ 4
    [1.0]
    """
    task = Task.of(compiled(problem), WorstCase())
    d = task.form.dimension

    def solver(points: Floats) -> tuple[Floats, Floats]:
        found = [_value_and_gradient(task, point.reshape(-1, d + 1)) for point in points]
        return np.array([[value] for value, _ in found]), np.array([[g.ravel()] for _, g in found])

    def value(A: Any, b: Any) -> jax.Array:
        A, b = as_floats(A, b)
        if b.ndim != 1 or A.shape != (len(b), d):
            raise ModelError(f"A must be rows × {d} and b one a row, not {A.shape} and {b.shape}.")
        return on_host(solver, jnp.column_stack([A, -b]).ravel(), 1)[0]

    return value


def _value_and_gradient(task: Task, planes: Floats) -> tuple[float, Floats]:
    units, slopes = task.units, planes[:, :-1]
    if not np.isfinite(planes).all():
        return np.nan, np.full(planes.shape, np.nan)
    cell = Cell(slopes * units.width, -planes[:, -1] - slopes @ units.origin)
    if Polytope(task.form.uncertainty, cell, Clock()).centre[1] < 0:
        return task.value_out(-np.inf), np.zeros(planes.shape)
    found, _ = Relaxation(task, Clock()).cell(cell)
    if found.plan is None:
        return task.value_out(found.value), np.zeros(planes.shape)
    gradient = units.objective * found.duals[0].gradient
    gradient[:, :-1] = gradient[:, :-1] * units.width + np.outer(gradient[:, -1], units.origin)
    return task.value_out(found.value), gradient
