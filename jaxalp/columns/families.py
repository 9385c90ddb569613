"""Names that are entries of one array, such as `demand[1,2]`, `demand(1_2)` or `demand_1_2`."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

_IN_BRACKETS = re.compile(r"([^\[(]+)[\[(](.*)[\])](?:#\d+)?", re.S)
_WHOLE_NUMBERS = re.compile(r"-?\d{1,18}(?:[,_ ]+-?\d{1,18})*")


class Family(NamedTuple):
    """The entries of an array, in the order in which its values are given."""

    names: list[str]
    shape: tuple[int, ...]
    is_ordered: bool  # whether the model, or numbers as indices, settle that order


def stem_and_label(name: str) -> tuple[str, str]:
    """`demand[Leeds,2]` is `demand` and `Leeds,2`. The label of a scalar is empty."""
    if found := _IN_BRACKETS.fullmatch(name):
        return found[1].rstrip("_"), found[2]
    pieces = name.split("_")
    count = len(pieces)
    while count > 1 and pieces[count - 1].isdecimal():
        count -= 1
    return "_".join(pieces[:count]), "_".join(pieces[count:])


def is_numbered(label: str) -> bool:
    return bool(_WHOLE_NUMBERS.fullmatch(label))


def families_among(names: Iterable[str]) -> dict[str, Family]:
    """By their stems. Entries with numbers as indices follow those, the last changing fastest."""
    labels: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        stem, label = stem_and_label(name)
        if label:
            labels[stem][name] = label
    return {stem: _family(own) for stem, own in labels.items()}


def _family(labels: dict[str, str]) -> Family:
    if not all(map(is_numbered, labels.values())):
        return Family(
            list(labels), _shape([tuple(own.split(",")) for own in labels.values()]), False
        )
    indices = {name: tuple(map(int, re.findall(r"-?\d+", own))) for name, own in labels.items()}
    return Family(sorted(labels, key=indices.__getitem__), _shape(list(indices.values())), True)


def _shape(indices: list[tuple]) -> tuple[int, ...]:
    """That of the grid which the indices fill; flat if they fill none."""
    shape = tuple(len(set(axis)) for axis in zip(*indices, strict=False))
    return shape if math.prod(shape) == len(indices) else (len(indices),)
