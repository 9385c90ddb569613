"""What a solver finds on the host, as a differentiable function in JAX."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError

Solver = Callable[[Floats], tuple[Floats, Floats]]
"""From points, one a row: their values (points × values), and those values' gradients."""


def solved(x: jax.Array, values: jax.Array | Floats, jacobian: jax.Array | Floats) -> jax.Array:
    """`values`, which a solver found at x, as a function of x with the derivative `jacobian`."""
    step = x - jax.lax.stop_gradient(x)
    return jnp.tensordot(jacobian, step, step.ndim) + values


def on_host(solver: Solver, x: jax.Array, count: int) -> jax.Array:
    """The solver's `count` values at the vector x. Under `vmap`, it gets all points in one call."""
    dtype = x.dtype

    def call(words: Any) -> np.ndarray:
        points = np.ascontiguousarray(words).view(dtype)[..., 0].astype(float)
        values, gradients = solver(points.reshape(math.prod(points.shape[:-1]), len(x)))
        answer = np.concatenate([values[..., None], gradients], -1).astype(dtype)
        return answer.reshape(*points.shape[:-1], count, len(x) + 1, 1).view(np.uint8)

    # The numbers cross as bytes: a callback's thread may not share this one's 64-bit mode.
    words = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(x), jnp.uint8)
    shape = jax.ShapeDtypeStruct((count, len(x) + 1, dtype.itemsize), jnp.uint8)
    answer = jax.pure_callback(call, shape, words, vmap_method="expand_dims")
    numbers = jax.lax.bitcast_convert_type(answer, dtype)
    return solved(x, numbers[:, 0], numbers[:, 1:])


def as_floats(*arrays: Any) -> list[jax.Array]:
    """In one precision: the caller's."""
    try:
        given = [jnp.asarray(array) for array in arrays]
    except (TypeError, ValueError) as error:
        raise ModelError(f"Give flat arrays of numbers, in the model's order. {error}") from None
    with jax.numpy_dtype_promotion("standard"):  # they may differ in type, or be integers
        dtype = jnp.result_type(*given, float)
    return [array.astype(dtype) for array in given]
