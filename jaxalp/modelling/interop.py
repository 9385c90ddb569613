"""Other libraries' arrays as operands, and the NumPy functions that apply to expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_index

from jaxalp.errors import ModelError
from jaxalp.modelling import terms
from jaxalp.modelling.labels import Labels
from jaxalp.problem.biaffine import BiAffine

UFUNCS: dict[np.ufunc, Callable] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.matmul: operator.matmul,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.absolute: abs,
    np.fabs: abs,
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.not_equal: operator.ne,
}

SHUFFLES = {np.broadcast_to, np.diagonal, np.expand_dims, np.flip, np.ravel, np.repeat, np.reshape}
SHUFFLES |= {np.roll, np.squeeze, np.take, np.tile}
"""Functions that only pick entries of one array."""


def _dot(left: Any, right: Any) -> Any:
    ranks = [1 if isinstance(side, Mapping) else np.ndim(side) for side in (left, right)]
    if ranks[1] > 2:
        raise ModelError("np.dot applies to expressions of up to two dimensions; use @")
    if hasattr(left, "_symbols"):
        return left @ right if all(ranks) else left * right
    # Not the left operand's own operators: pandas and xarray would keep the result to themselves.
    return right.__rmatmul__(left) if all(ranks) else right * left


def _swapaxes(array: Any, axis1: int, axis2: int) -> Any:
    order = list(range(array.ndim))
    first, second = (normalize_axis_index(k, array.ndim) for k in (axis1, axis2))
    order[first], order[second] = second, first
    return array.transpose(order)


def _cumsum(array: Any, axis: int | None = None) -> Any:
    along = array.ravel() if axis is None else np.swapaxes(array, axis, -1)
    sums = (along.unlabelled() @ np.tri(along.shape[-1], dtype=bool).T)._with_labels(along._labels)
    return sums if axis is None else np.swapaxes(sums, axis, -1)


def _diff(array: Any, *, axis: int = -1) -> Any:
    along = np.swapaxes(array, axis, -1)
    later = along[..., 1:]
    return np.swapaxes(later - along[..., :-1]._with_labels(later._labels), axis, -1)


METHODS: dict[Callable, Callable] = {
    np.sum: lambda array, *args, **options: array.sum(*args, **options),
    np.mean: lambda array, *args, **options: array.mean(*args, **options),
    np.shape: operator.attrgetter("shape"),
    np.ndim: operator.attrgetter("ndim"),
    np.size: operator.attrgetter("size"),
    np.transpose: lambda array, axes=None: array.transpose(axes),
    np.swapaxes: _swapaxes,
    np.dot: _dot,
    np.cumsum: _cumsum,
    np.diff: _diff,
}


def refuse_function(function: Callable, operand: object) -> NoReturn:
    raise ModelError(
        f"np.{function.__name__} does not apply to {operand!r}: "
        "write it with + - * / @, abs, sum and indexing"
    )


def refuse_matrix_class(operand: object) -> None:
    if isinstance(operand, sp.spmatrix | np.matrix):
        raise ModelError(
            f"* is ambiguous with a {type(operand).__name__}: use @ for the matrix product, or "
            "convert it to an array (scipy.sparse.csr_array) to multiply entry by entry"
        )


def dense(operand: Any, context: object) -> np.ndarray:
    """A NumPy array, in which a masked entry is NaN."""
    try:
        if np.ma.is_masked(operand):
            return operand.astype(float).filled(np.nan)
        return np.asarray(operand)
    except ValueError:
        raise ModelError(f"the rows of a list used with {context} differ in length") from None


def constants(array: np.ndarray | sp.sparray, context: object, labels: Labels = ()) -> BiAffine:
    """A copy of the non-zero entries, which must be finite numbers."""
    if isinstance(array, np.ndarray):
        flat = as_floats(array, context).ravel()
        size, row = len(flat), np.flatnonzero(flat != 0)
        values = flat[row]
    else:
        entries = sp.coo_array(array, copy=True)
        entries.data = as_floats(entries.data, context)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        size, row = int(np.prod(array.shape)), np.ravel_multi_index(entries.coords, array.shape)
        order = row.argsort(kind="stable")
        row, values = row[order], entries.data[order]
    if not np.isfinite(values).all():
        first = np.isfinite(values).argmin()
        index = zip_longest(np.unravel_index(row[first], array.shape), labels)
        entry = ", ".join(axis.labels[k] if axis else str(k) for k, axis in index)
        where = f"entry [{entry}] of an array" if array.shape else "a number"
        value = "NaN" if np.isnan(values[first]) else "infinite"
        raise ModelError(f"{where} used with {context} is {value}; numbers must be finite")
    return terms.constants(size, row, values)


def as_floats(array: np.ndarray, context: object) -> np.ndarray:
    """The array in float64. Text, dates and complex numbers are refused, never converted."""
    try:
        if array.dtype.kind in "USMmc" or (array.ndim == 0 and array.item() is None):
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        shown = repr(array.item()) if array.size == 1 else f"an array of {array.dtype.name}"
        raise ModelError(f"expected real numbers to use with {context}, but got {shown}") from None
