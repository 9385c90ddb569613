"""The shape that a variable is declared with: for each axis, a count or labels."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import KeysView, Mapping
from numbers import Number
from typing import Any

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.modelling.labels import Axis, Labels, Origin, is_index
from jaxalp.modelling.terms import Shape
from jaxalp.problem.problem import Block


def as_shape(shape: Any) -> tuple[Shape, Labels]:
    """The length of each axis, and its labels."""
    counts = shape if type(shape) is tuple else (shape,)
    if all(type(count) is int and count >= 0 for count in counts):  # the usual case, quickly
        return counts, (None,) * len(counts)
    axes = [_as_axis(given, shape) for given in _given_axes(shape)]
    lengths = tuple(axis.size if isinstance(axis, Axis) else axis for axis in axes)
    return lengths, tuple(axis if isinstance(axis, Axis) else None for axis in axes)


def shared_name(block: Block) -> str | None:
    """A name that two entries would have, as `a,b` and `c` are spelled like `a` and `b,c`."""
    if sum(any("," in label for label in axis or ()) for axis in block.labels) < 2:
        return None
    return next((name for name, count in Counter(block.names()).items() if count > 1), None)


def _given_axes(shape: Any) -> list:
    """`[2, 3]` and `[sites, shops]` are two axes, but `["north", "south"]` is one."""
    always_one = isinstance(shape, Mapping | KeysView | set | frozenset) or _has_index(shape)
    if always_one or not _is_collection(shape):
        return [shape]
    items = list(shape)
    are_labels = not any(isinstance(x, Number) or _is_count(x) or _is_collection(x) for x in items)
    are_tuples = (
        not isinstance(shape, tuple)
        and all(isinstance(x, tuple) for x in items)
        and len(set(map(len, items))) == 1
    )
    return [items] if items and (are_labels or are_tuples) else items


def _as_axis(given: Any, shape: Any) -> int | Axis:
    if isinstance(given, str):
        raise ModelError(
            f"an axis of a shape is a count or a list of labels, not the lone text {given!r}. "
            f"Write [{given!r}] for one label, or name={given!r} to name the array"
        )
    if isinstance(given, set | frozenset):
        raise ModelError("a set has no order, so it cannot be a shape; give sorted(labels)")
    if _is_collection(given):
        return _declared(given.to_index() if hasattr(given, "to_index") else given)
    if not _is_count(given) or operator.index(given) < 0:
        raise ModelError(
            "a shape is a count such as 5, labels such as ['north', 'south'], a tuple of those "
            f"such as (2, 3), or (): {shape!r}"
        )
    return operator.index(given)


def _declared(keys: Any) -> Axis:
    axis = Axis(keys, Origin.DECLARED)
    for place, (key, label) in enumerate(zip(axis.keys, axis.labels, strict=True)):
        if not label.strip():
            raise ModelError(f"label {place} of an axis is blank or missing; fill it in or drop it")
        if _is_collection(key) and not isinstance(key, tuple):
            raise ModelError(f"a label is text, a number, a date or a tuple of those, not {key!r}")
    if repeated := axis.repeated:
        raise ModelError(f"the label '{repeated[0]}' is repeated on an axis; give each label once")
    return axis


def _has_index(given: Any) -> bool:
    """Whether it is a pandas index or an xarray coordinate, in which numbers are labels too."""
    return is_index(given) or hasattr(given, "to_index")


def _is_collection(given: Any) -> bool:
    return np.iterable(given) and not isinstance(given, str)


def _is_count(given: Any) -> bool:
    try:
        operator.index(given)
    except TypeError:
        return False
    return True
