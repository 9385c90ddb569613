"""Which entries of two arrays go together: those with the same labels, or at the same positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.messages import warn
from jaxalp.modelling.labels import Axis, Labels, Origin, combined
from jaxalp.modelling.terms import Shape

Steps = list[Callable[[np.ndarray], np.ndarray]]
"""How to rearrange an array. Most arrays need no step, and then their entries are never listed."""

_LEAST_OVERLAP = 0.5
"""Labels are meant for an axis that has this share of them; any others are then reported."""

_BY_POSITION = "To go by position, use .to_numpy() on data and .unlabelled() on an expression"


class Layout(NamedTuple):
    """What alignment needs to know of an array."""

    shape: Shape
    labels: Labels
    owner: object = None  # for messages: the expression or the variable. None for data

    def side(self, k: int) -> Side:
        return Side(self.shape[k], self.labels[k], self.owner)

    @property
    def precedence(self) -> tuple[int, int]:
        """Of two operands, the one with more of this keeps the order of its axes."""
        return len(self.shape), max((axis.origin for axis in self.labels if axis), default=-1)


class Side(NamedTuple):
    """One axis of a `Layout`."""

    length: int
    axis: Axis | None
    owner: object

    @property
    def stretches(self) -> bool:
        """Whether it is there only to be broadcast, as in `x[:, None]`."""
        return self.length == 1 and self.axis is None


class Alignment:
    """One model's rules for axes that meet.

    Once the model has declared labels, any two labelled axes are aligned. Until then only
    categories and dicts are, and pandas objects go by position, with a warning if that is in doubt.
    """

    def __init__(self) -> None:
        self.has_labels = False
        # Axes that went by position: the first of each length and type, and of each set of labels.
        self._first_of_type: dict[tuple[int, str], Axis] = {}
        self._first_of_labels: dict[frozenset[str], Axis] = {}

    def broadcast(self, left: Layout, right: Layout) -> tuple[Steps, Steps, Labels]:
        """Steps for each, after which NumPy's broadcasting is right, and the result's labels."""
        if left.shape == right.shape and not (any(left.labels) and any(right.labels)):
            sides = ((left.side(k), right.side(k)) for k in range(len(left.shape)))
            return [], [], tuple(self._by_position(*pair) for pair in sides)  # nothing can move
        if right.precedence > left.precedence:
            right_steps, left_steps, labels = self._broadcast(right, left, fixed=False)
            return left_steps, right_steps, labels
        return self._broadcast(left, right, fixed=False)

    def onto(self, target: Layout, other: Layout) -> tuple[Steps, Labels]:
        """The same, where `target` must stay as it is. `other` has no more axes than it."""
        return self._broadcast(target, other, fixed=True)[1:]

    def product(self, left: Layout, right: Layout) -> tuple[Steps, Steps, Labels]:
        """As `broadcast`, for `left @ right`. No axis changes its place."""
        ranks = len(left.shape), len(right.shape)
        first, second, _ = self.meet(left.side(-1), right.side(inner := -min(ranks[1], 2)))
        left_steps, right_steps = taking(first, -1), taking(second, inner)
        batch = list((left if ranks[0] > ranks[1] else right).labels[:-2])
        for k in range(-min(ranks), -2):
            first, second, batch[k + 2] = self.meet(left.side(k), right.side(k))
            left_steps += taking(first, k)
            right_steps += taking(second, k)
        return left_steps, right_steps, (*batch, *left.labels[-2:-1], *right.labels[1:][-1:])

    def meet(
        self, first: Side, second: Side, fixed: bool = False
    ) -> tuple[Ints | None, Ints | None, Axis | None]:
        """The new order of each, or None to stay, and the common labels. A `fixed` first stays."""
        one, two = first.axis, second.axis
        if not (one and two and self._by_label(one, two)):
            return None, None, self._by_position(first, second)
        if two.origin > one.origin and not fixed:
            return _order(two, second.owner, one, first.owner), None, two
        return None, _order(one, first.owner, two, second.owner), one

    def _broadcast(self, anchor: Layout, other: Layout, fixed: bool) -> tuple[Steps, Steps, Labels]:
        if self.has_labels and (flat := _flattened(anchor, other)) and other.labels[0]:
            order = _order(flat, anchor.owner, other.labels[0], other.owner)
            return [], [*taking(order, 0), lambda a: a.reshape(anchor.shape)], anchor.labels
        rank = len(anchor.shape)
        usual = list(range(rank - len(other.shape), rank))
        slots = self._slots(anchor, other, usual)
        anchor_steps, other_steps, labels = Steps(), Steps(), list(anchor.labels)
        for own, slot in enumerate(slots):
            first, second, labels[slot] = self.meet(anchor.side(slot), other.side(own), fixed)
            anchor_steps += taking(first, slot)
            other_steps += taking(second, own)
        if slots != usual:
            other_steps.append(partial(_placed, slots=slots, rank=rank))
        return anchor_steps, other_steps, tuple(labels)

    def _slots(self, anchor: Layout, other: Layout, usual: list[int]) -> list[int]:
        """The axis of `anchor` that each axis of `other` goes with: the one that has its labels."""
        if any(other.side(own).stretches for own in range(len(usual))):
            return usual  # the user has placed the axes
        matches = [
            (overlap, slot == usual[own], slot, own)
            for own, axis in enumerate(other.labels)
            for slot, rival in enumerate(anchor.labels)
            if axis and rival and self._by_label(axis, rival)
            if (overlap := axis.overlap(rival)) >= _LEAST_OVERLAP
        ]
        found: dict[int, int] = {}
        for _, _, slot, own in sorted(matches, reverse=True):
            if own not in found and slot not in found.values():
                found[own] = slot
        moved = [own for own, slot in found.items() if slot != usual[own]]
        if all(anchor.side(usual[own]).stretches for own in moved):
            if moved and len(usual) == 1 and other.owner is None:
                raise _ambiguous(anchor, other, moved[0])
            return usual  # every pair, as in x[:, None] - x
        for own in moved:
            if sum(overlap == 1 and k == own for overlap, _, _, k in matches) > 1:
                raise _ambiguous(anchor, other, own)
        free = [slot for slot in range(len(anchor.shape)) if slot not in found.values()]
        rest = [own for own in range(len(usual)) if own not in found]
        found.update(zip(reversed(rest), reversed(free), strict=False))
        return [found[own] for own in range(len(usual))]

    def _by_label(self, one: Axis, two: Axis) -> bool:
        origins = {one.origin, two.origin}
        if Origin.COUNT in origins:
            return self.has_labels and one.size == two.size and one.overlap(two) == 1
        if self.has_labels or Origin.DICT in origins:
            return True
        return origins == {Origin.DATA, Origin.CATEGORY} and one.overlap(two) > 0

    def _by_position(self, first: Side, second: Side) -> Axis | None:
        """The labels that are left when two axes go together as they stand."""
        if first.length != second.length:
            return second.axis if first.length == 1 else first.axis
        for side, opposite in ((first, second), (second, first)):
            if side.axis and side.length > 1:
                self._check_position(side.axis, opposite)
        axes = [side.axis for side in (first, second) if side.axis]
        kept = max(axes, key=lambda axis: axis.origin, default=None)
        if self.has_labels or kept is None:
            return kept
        words = [axis for axis in axes if axis.origin is Origin.CATEGORY]
        return kept if words and words[0].equals(words[-1]) else None

    def _check_position(self, axis: Axis, opposite: Side) -> None:
        """Object if labels that go by position seem to be meant otherwise."""
        if axis.origin is Origin.DICT and opposite.owner is not None:
            raise ModelError(
                f"the dict with the keys {axis} goes by label, but meets an axis of "
                f"{opposite.owner} that has none. Give labels as the variable's shape"
            )
        if axis.origin is Origin.DATA and opposite.axis and opposite.axis.origin is Origin.CATEGORY:
            warn(
                f"The labels {axis} are none of the categories {opposite.axis}, so they are taken "
                "by position. Label the data with those words, or use .to_numpy()."
            )
        elif axis.origin < Origin.CATEGORY or opposite.owner is not None:
            self._check_order(axis)

    def _check_order(self, axis: Axis) -> None:
        earlier = self._first_of_type.setdefault((axis.size, axis.keys.dtype.kind), axis)
        if earlier.equals(axis):  # nearly always, and then no label need be spelled out
            return
        self._first_of_labels.setdefault(frozenset(earlier.labels), earlier)
        earlier = self._first_of_labels.setdefault(frozenset(axis.labels), axis)
        if min(earlier.origin, axis.origin) < Origin.CATEGORY and not earlier.equals(axis):
            warn(
                f"The labels {axis} were met before in the order {earlier}, but are taken by "
                "position, since their axis was declared without labels. To align them, give the "
                "labels as the variable's shape. If position is meant, use .to_numpy()."
            )


def taking(order: Ints | None, axis: int) -> Steps:
    """The step that puts one axis in this order, if there is one."""
    return [] if order is None else [partial(np.take, indices=order, axis=axis)]


def arranged(array: np.ndarray, steps: Steps) -> np.ndarray:
    for step in steps:
        array = step(array)
    return array


def _order(wanted: Axis, wanted_by: object, given: Axis, given_by: object) -> Ints | None:
    """The place in `given` of each label that is wanted; None if each is in its place already."""
    if wanted.equals(given):
        return None
    missing = [label for label in wanted.places if label not in given.places]
    extra = [label for label in given.places if label not in wanted.places]
    repeated = given.repeated + wanted.repeated
    if not (missing or extra or repeated):
        return np.array([given.places[label] for label in wanted.labels])
    faults = [
        *([f"the first lacks {listing(missing)}"] if missing else []),
        *([f"the first has the extra {listing(extra)}"] if extra else []),
        *([f"'{repeated[0]}' is repeated"] if repeated else []),
    ]
    raise ModelError(
        f"cannot align the labels of {_called(given_by)} with those of {_called(wanted_by)}: "
        f"{', and '.join(faults)}. Give both the same labels. {_BY_POSITION}"
    )


def _flattened(anchor: Layout, other: Layout) -> Axis | None:
    """All entries of `anchor` as one axis, if `other` is a vector with a level for each axis."""
    axis, rank = other.labels[0] if len(other.shape) == 1 else None, len(anchor.shape)
    if axis is None or rank < 2 or axis.levels != rank:
        return None
    if any(own and own.overlap(axis) for own in anchor.labels):
        return None
    return combined(anchor.labels, list(np.indices(anchor.shape).reshape(rank, -1)))


def _placed(array: np.ndarray, slots: Sequence[int], rank: int) -> np.ndarray:
    """The array with its axes at these places among `rank`, and axes of length 1 elsewhere."""
    padded = array.reshape(array.shape + (1,) * (rank - array.ndim))
    return np.moveaxis(padded, range(array.ndim), slots)


def _ambiguous(anchor: Layout, other: Layout, own: int) -> ModelError:
    return ModelError(
        f"the labels {other.labels[own]} could go along more than one axis of "
        f"{_called(anchor.owner)}. Say which with axes of length 1, as in x[:, None] for an "
        "expression or series.loc[labels].to_numpy()[:, None] for data"
    )


def _called(owner: object) -> str:
    return "the data" if owner is None else str(owner)
