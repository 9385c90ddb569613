"""Picking entries by label or by position, and the labels of what is picked."""

from __future__ import annotations

from collections.abc import KeysView
from numbers import Integral
from typing import Any

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.columns.frames import label_of
from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.modelling.alignment import Alignment, Layout, arranged
from jaxalp.modelling.labelled import labels_of
from jaxalp.modelling.labels import Axis, Labels, combined


def picked(entries: Ints, layout: Layout, key: Any, alignment: Alignment) -> tuple[Ints, Labels]:
    """`entries[key]` and its labels.

    Positions alone follow NumPy's rules. With a label in the key, each of its parts picks from its
    own axis, as in pandas' `.loc`: two lists of labels give a matrix.
    """
    labels, parts = layout.labels, key if isinstance(key, tuple) else (key,)
    has_tuples = any(axis and axis.levels for axis in labels)
    if has_tuples and len(labels) == 1 and len(parts) > 1 and all(map(_is_single, parts)):
        parts = (parts,)  # flow["a", "b"] is one label
    if not any(_holds_label(part, has_tuples) for part in parts):
        return _by_position(entries, labels, parts)
    widths = [1 if _holds_label(p, has_tuples) and not _is_mask(p) else _width(p) for p in parts]
    if sum(widths) > len(labels):
        raise ModelError(f"{key!r} picks from more axes than {layout.owner} has")
    done = 0  # the axes that are picked from already
    for part, width in zip(parts, widths, strict=True):
        if part is Ellipsis:
            done += len(layout.labels) - sum(widths)
            continue
        if _holds_label(part, has_tuples):
            own = slice(done, done + width)
            part = _positions(
                part, Layout(entries.shape[own], labels[own], layout.owner), alignment
            )
        later = entries.ndim - done - width
        entries, labels = _by_position(entries, labels, (*[slice(None)] * done, part))
        done = entries.ndim - later
    return entries, labels


def _by_position(entries: Ints, labels: Labels, parts: tuple) -> tuple[Ints, Labels]:
    result, widths = entries[parts], list(map(_width, parts))
    kept: list[Axis | None] = []  # from slices and new axes
    picks: dict[int, int] = {}  # for each integer or array in the key, the kept axes before it
    arrays, start = [], 0
    for k, part in enumerate(parts):
        width = len(labels) - sum(widths) if part is Ellipsis else widths[k]
        own, start = labels[start : start + width], start + width
        if part is None or part is Ellipsis:
            kept += [None] if part is None else own
        elif isinstance(part, slice):
            kept.append(own[0].taken(part) if own[0] else None)
        else:
            picks[k] = len(kept)
            arrays += [(own, np.asarray(part))] if np.ndim(part) else []
    kept += labels[start:]
    made: list[Axis | None] = [None] * (result.ndim - len(kept))
    if len(made) == len(arrays) == 1:
        own, array = arrays[0]
        made = [combined(own, array.nonzero() if array.dtype == bool else [array.astype(int)])]
    # NumPy puts the axes that arrays make in their place, or first if a slice parts them.
    place = picks[min(picks)] if picks and max(picks) - min(picks) < len(picks) else 0
    return result, (*kept[:place], *made, *kept[place:])


def _positions(part: Any, layout: Layout, alignment: Alignment) -> Any:
    """A part of a key that holds labels, as NumPy takes it. `layout` has the axes it picks from."""
    if _is_mask(part):
        steps, _ = alignment.onto(layout, Layout(part.shape, labels_of(part)))
        return arranged(np.asarray(part), steps)
    axis = layout.labels[0]

    def place(item: Any) -> Any:
        if item is None or isinstance(item, Integral):
            return item
        label = label_of(item)
        if axis is None:
            raise ModelError(
                f"cannot pick '{label}' from an axis of {layout.owner} that has no labels; "
                "give a position, or give labels as the variable's shape"
            )
        if label not in axis.places or (axis.size > len(axis.places) and label in axis.repeated):
            raise ModelError(
                f"'{label}' names no single entry on its axis of {layout.owner}; "
                f"the labels there are {listing(axis.labels)}"
            )
        return axis.places[label]

    if isinstance(part, slice):
        stop = place(part.stop)
        if _is_label(part.stop):  # a slice includes the label that ends it, as in pandas
            stop = stop + 1 if (part.step or 1) > 0 else stop - 1 if stop else None
        return slice(place(part.start), stop, part.step)
    if _is_single(part) or (isinstance(part, tuple) and axis and axis.levels):
        return place(part)
    return np.array([place(item) for item in _items(part)], dtype=int)


def _holds_label(part: Any, has_tuples: bool) -> bool:
    """With `has_tuples`, the array has labels that are tuples, so a tuple in a key is one."""
    if isinstance(part, slice):
        return _is_label(part.start) or _is_label(part.stop)
    if part is None or part is Ellipsis or _is_single(part):
        return _is_label(part)
    if _is_mask(part) or (has_tuples and isinstance(part, tuple)):
        return True
    if not isinstance(part, list | tuple | KeysView) and np.asarray(part).dtype.kind in "biu":
        return False
    return any(_is_label(x) or (has_tuples and isinstance(x, tuple)) for x in _items(part))


def _items(part: Any) -> Any:
    return part.to_index() if hasattr(part, "to_index") else part  # xarray's are 0-d arrays


def _is_single(part: Any) -> bool:
    if part is None or part is Ellipsis or isinstance(part, slice):
        return False
    return isinstance(part, str) or not np.iterable(part)


def _is_label(part: Any) -> bool:
    return _is_single(part) and not (hasattr(part, "__index__") or isinstance(part, np.bool_))


def _is_mask(part: Any) -> bool:
    """Whether it is a mask that has labels of its own."""
    return any(labels_of(part)) and np.asarray(part).dtype == bool


def _width(part: Any) -> int:
    """How many axes a part of a key picks from; none for `...`."""
    if part is None or part is Ellipsis:
        return 0
    if isinstance(part, slice):
        return 1
    array = np.asarray(part)
    return array.ndim if array.dtype == bool else 1
