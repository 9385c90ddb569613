"""Arrays stacked or concatenated, with the labels of their other axes aligned."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from jaxalp.modelling.alignment import Alignment, Layout, arranged, taking
from jaxalp.modelling.labels import Axis, Labels, Origin

JOINS = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}
"""Functions that only place the entries of several arrays."""


def joined(
    function: Callable,
    arrays: Sequence[np.ndarray],
    layouts: Sequence[Layout],
    alignment: Alignment,
    *args: int | None,
    **options: int | None,
) -> tuple[np.ndarray, Labels]:
    """`function(arrays, *args, **options)` for one of the `JOINS`, and the result's labels."""
    result = function(arrays, *args, **options)
    given = args[0] if args else options.get("axis", 0)
    if given is None or not any(any(layout.labels) for layout in layouts):
        return result, ()
    rank = result.ndim
    along = {np.hstack: min(rank - 1, 1), np.column_stack: 1}.get(function, given) % rank
    layouts = [_raised(layout, along, rank) for layout in layouts]
    arrays = [array.reshape(layout.shape) for array, layout in zip(arrays, layouts, strict=True)]
    labels: list[Axis | None] = []
    for k in range(rank):
        sides = [layout.side(k) for layout in layouts]
        if k == along:
            labels.append(_end_to_end([side.axis for side in sides]))
            continue
        leader = max(sides, key=lambda side: side.axis.origin if side.axis else -1)
        for part, side in enumerate(sides):
            if side is not leader:
                _, order, _ = alignment.meet(leader, side, fixed=True)
                arrays[part] = arranged(arrays[part], taking(order, k))
        labels.append(leader.axis)
    return np.concatenate(arrays, along), tuple(labels)


def _raised(layout: Layout, along: int, rank: int) -> Layout:
    """The layout with the axes of length 1 that NumPy gives it before joining."""
    shape, labels = list(layout.shape), list(layout.labels)
    while len(shape) < rank:
        shape.insert(along, 1)
        labels.insert(along, None)
    return Layout(tuple(shape), tuple(labels), layout.owner)


def _end_to_end(labels: list[Axis | None]) -> Axis | None:
    axes = [axis for axis in labels if axis and axis.origin is not Origin.COUNT]
    if len(axes) < len(labels):
        return None
    axis = Axis(chain.from_iterable(own.keys for own in axes), max(own.origin for own in axes))
    whole = axes[0].whole
    # x[-1:] before x[:-1] is meant as a shift, which aligning it with x would undo.
    is_shift = whole and whole.overlap(axis) == 1 and not whole.equals(axis)
    return None if is_shift or axis.repeated else axis
