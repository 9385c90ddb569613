"""The labels of an axis, and what becomes of them when an array's entries are moved."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.columns.frames import label_of
from jaxalp.columns.names import listing


class Origin(IntEnum):
    """Where labels come from. When two axes meet, the one listed later here sets the order."""

    COUNT = 0  # pandas' default index: 0, 1, 2, ...
    DATA = 1  # any other index of a series or a frame
    DICT = 2
    CATEGORY = 3
    DECLARED = 4  # in a variable's shape


class Axis:
    """The labels of one axis. They are turned into text only when they must be compared."""

    def __init__(self, keys: Iterable[Any], origin: Origin, whole: Axis | None = None) -> None:
        # The labels as they were given: a pandas index, or an array of objects.
        self.keys: Any = keys if is_index(keys) else np.fromiter(keys, dtype=object)
        self.origin = origin
        self.whole = whole  # the axis that this one is a part of, if any

    @property
    def size(self) -> int:
        return len(self.keys)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Spelled as the columns of a table are, so that the two match."""
        return tuple(map(label_of, self.keys.tolist()))

    @cached_property
    def places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}

    @property
    def repeated(self) -> list[str]:
        return [label for place, label in enumerate(self.labels) if self.places[label] != place]

    @property
    def levels(self) -> int:
        """The length of a label that is a tuple, as in a MultiIndex; otherwise 0."""
        return len(self.keys[0]) if self.size and isinstance(self.keys[0], tuple) else 0

    def equals(self, other: Axis) -> bool:
        """Whether both have the same labels in the same order."""
        if self.keys is other.keys:
            return True
        are_alike = is_index(self.keys) and type(self.keys) is type(other.keys)
        if are_alike and self.keys.equals(other.keys):
            return True
        return self.size == other.size and self.labels == other.labels

    def overlap(self, other: Axis) -> float:
        """The share of their labels that both have: 1 if only the order can differ."""
        if self.equals(other):
            return 1.0
        return len(self.places.keys() & other.places.keys()) / max(self.size, other.size)

    def taken(self, positions: slice | Ints) -> Axis | None:
        """The labels at these positions, unless one is taken twice."""
        if isinstance(positions, slice):
            if positions == slice(None):
                return self
        elif len(np.unique(positions % max(self.size, 1))) < len(positions):
            return None
        if self.origin is Origin.COUNT:
            return None
        return Axis(self.keys[positions], self.origin, self.whole or self)

    def __repr__(self) -> str:
        return f"[{listing(self.labels, 4)}]"


Labels = tuple[Axis | None, ...]
"""For each axis of an array, its labels or None."""


def is_index(keys: object) -> bool:
    """Whether it is a pandas index."""
    return hasattr(keys, "get_level_values")


def texts(labels: Labels) -> tuple[tuple[str, ...] | None, ...]:
    """As a `Block` holds them. Labels that merely count, or that repeat, can name no entry."""
    axes = [
        axis.labels if axis and axis.origin is not Origin.COUNT and not axis.repeated else None
        for axis in labels
    ]
    return tuple(axes) if any(axes) else ()


def combined(labels: Labels, positions: Sequence[Ints]) -> Axis | None:
    """One axis for entries at these positions on each of several: `Leeds,north` and so on."""
    axes = [axis for axis in labels if axis and axis.origin is not Origin.COUNT]
    if not axes or len(axes) < len(labels):
        return None
    if len(axes) == 1:
        return axes[0].taken(positions[0])
    levels = [
        [axis.labels[place] for place in own.tolist()]
        for axis, own in zip(axes, positions, strict=True)
    ]
    joined = Axis(zip(*levels, strict=True), max(axis.origin for axis in axes))
    return None if joined.repeated else joined


def followed(labels: Labels, shape: tuple[int, ...], entries: Ints) -> Labels:
    """The labels of an array whose entries are these flat indices into one of `shape`.

    An axis gets the labels of the old axes whose positions change along it, and along no other.
    """
    if not entries.size or not entries.ndim:
        return ()
    coordinates = [own.reshape(entries.shape) for own in np.unravel_index(entries.ravel(), shape)]
    found: list[Axis | None] = []
    for k, length in enumerate(entries.shape):
        grids = [np.moveaxis(own, k, -1).reshape(-1, length) for own in coordinates]
        moving = [old for old, grid in enumerate(grids) if (grid != grid[:, :1]).any()]
        if any((grids[old] != grids[old][0]).any() for old in moving):
            found.append(None)
            continue
        axes = [labels[old] for old in moving]
        positions = [grids[old][0] for old in moving]
        if len(axes) == 2 and axes[0] and axes[1]:
            first, second = axes[0].taken(positions[0]), axes[1].taken(positions[1])
            if first and second and first.equals(second):  # a diagonal needs its labels once
                axes, positions = axes[:1], positions[:1]
        found.append(combined(tuple(axes), positions))
    return tuple(found)
