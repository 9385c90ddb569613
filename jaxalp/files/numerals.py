"""Numbers as spreadsheets write them, with either decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxalp.arrays import Floats

MARKS = (".", ",")


class NotANumber(Exception):
    """The cell with this index is not a finite number."""

    def __init__(self, index: int) -> None:
        self.index = index


def _grammar(mark: str, other: str) -> re.Pattern:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d\d(?P=gap))*\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def number(cell: str, mark: str) -> float:
    """A cell's value, or NaN. Knows thousands, currency signs and accountants' negatives."""
    grammar = _GRAMMARS[mark]
    found = grammar.fullmatch(cell) or grammar.fullmatch(_undecorated(cell))
    if not found:
        return math.nan
    digits = found[0].replace(found["gap"], "") if found["gap"] else found[0]
    return float(digits.replace(mark, "."))


def numbers(cells: Sequence[str], mark: str) -> Floats:
    """The values of all cells, or `NotANumber` for the first that has none."""
    text = "\0".join(cells)
    if not re.search(rf"[^0-9eE+\-{mark} \0]", text):  # nothing that Python would misread
        with suppress(ValueError):
            values = np.array(cells if mark == "." else text.replace(mark, ".").split("\0"), float)
            if np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        values[index] = value = number(cell, mark)
        if not math.isfinite(value):
            raise NotANumber(index)
    return values


def _undecorated(cell: str) -> str:
    # Wide digits and fixed spaces become plain ones, but 10² must not become 102.
    kept = (c for c in cell if unicodedata.category(c) not in ("Sc", "Cf"))
    text = "".join(
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in kept
    )
    text = re.sub("[−–]", "-", text).strip()
    text = re.sub(r"""^="(.*)"$|^'(.*)$""", r"\1\2", text)  # a spreadsheet's ways to force text
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    return re.sub(r"^([+-]) +", r"\1", text).strip()
