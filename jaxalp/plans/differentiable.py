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
from jaxalp.partition import Cell
from jaxalp.plans.relaxation import Relaxation
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import WorstCase
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


@jax.custom_vjp
def solved(theta: jax.Array, values: jax.Array, jacobian: jax.Array) -> jax.Array:
    """`values`, which a solver found at θ, as a function of θ with the derivative `jacobian`."""
    return values


def _forward(theta: jax.Array, values: jax.Array, jacobian: jax.Array) -> tuple[Any, Any]:
    return values, jacobian


def _backward(jacobian: jax.Array, cotangent: jax.Array) -> tuple[Any, None, None]:
    return jnp.tensordot(cotangent, jacobian, cotangent.ndim), None, None


solved.defvjp(_forward, _backward)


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
    task = Task.of(problem if isinstance(problem, Problem) else problem.compile(), WorstCase())

    def on_host(words: Any, dtype: np.dtype) -> np.ndarray:
        planes = np.ascontiguousarray(words).view(dtype)[..., 0].astype(float)
        value, gradient = _value_and_gradient(task, planes)
        return np.append(gradient, value).astype(dtype)[:, None].view(np.uint8)

    def value(A: Any, b: Any) -> jax.Array:
        A, b, d = jnp.asarray(A), jnp.asarray(b), task.form.dimension
        if b.ndim != 1 or A.shape != (len(b), d):
            raise ModelError(f"A must be rows × {d} and b one a row, not {A.shape} and {b.shape}.")
        with jax.numpy_dtype_promotion("standard"):  # A and b may differ in type, or be integers
            dtype = jnp.result_type(A, b, float)
        planes = jnp.column_stack([A.astype(dtype), -b.astype(dtype)])
        # The numbers cross as bytes: a callback's thread may not share this one's 64-bit mode.
        words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(planes), jnp.uint8)
        shape = jax.ShapeDtypeStruct((planes.size + 1, dtype.itemsize), jnp.uint8)
        answer = jax.pure_callback(
            lambda words: on_host(words, dtype), shape, words, vmap_method="sequential"
        )
        numbers = jax.lax.bitcast_convert_type(answer, dtype)
        return solved(planes, numbers[-1], numbers[:-1].reshape(planes.shape))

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
