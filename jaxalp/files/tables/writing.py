"""Lines of CSV that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Iterable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEEDS_QUOTES = re.compile(r'[,";\t\r\n]')
_NEGATIVE_NUMBER = re.compile(r"-\d+([.,]\d+)?([eE][+-]?\d+)?")

_BREAK = re.compile(r"(?<=[;\t\r\n])")
"""Where a spreadsheet that expects another delimiter starts a new cell, in spite of quotes."""


def text_cell(text: str) -> str:
    """The text, quoted as needed, with a `'` before each part that a spreadsheet would run."""
    first, *rest = _BREAK.split(text)
    parts = ["'" * _runs(text) + first, *("'" * _runs(part) + part for part in rest)]
    return _quoted("".join(parts))


def copied_cell(text: str) -> str:
    """A cell of the user's own table. A negative number is no formula, and stays as it is."""
    return _quoted(text) if _NEGATIVE_NUMBER.fullmatch(text) else text_cell(text)


def number_cells(values: Iterable[float]) -> str:
    """The numbers in full."""
    return ",".join(repr(float(value) + 0.0).removesuffix(".0") for value in values)


def _runs(text: str) -> bool:
    return text.replace('"', "").lstrip().startswith(_FORMULA_STARTS)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
