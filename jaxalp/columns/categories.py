"""Columns of words, each of which stands for a 0 or 1 for every category."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.names import listing
from jaxalp.errors import ModelError


def word_of(cell: Any) -> str:
    """A cell as a category's name; empty if it is missing. The number 3.0 is "3"."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return ""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if np.isnan(float(cell)) else str(cell).removesuffix(".0")
    return str(cell).strip()


def is_words(value: Any, categories: Sequence[str]) -> bool:
    """Whether a dict's entry names categories, rather than giving a 0 or 1 for each."""
    if not categories:
        return False
    array = np.asarray(value)
    if array.dtype.kind in "OUS" or array.shape[-1:] != (len(categories),):
        return True
    is_share = ((array >= 0) & (array <= 1)).all() and np.isclose(array.sum(), 1)
    known = [word_of(cell) in categories for cell in array.tolist()] if array.ndim == 1 else [False]
    return all(known) or (any(known) and not is_share)


def words_in(cells: Iterable[str]) -> tuple[str, ...]:
    """The distinct words, sorted. Of those that differ only in letter case, the first."""
    spellings: dict[str, str] = {}
    for cell in filter(None, cells):
        spellings.setdefault(cell.casefold(), cell)
    return tuple(sorted(spellings.values()))


def indicators(
    cells: Iterable[Any], categories: Sequence[str], where: Callable[[int], str], optional: object
) -> Floats:
    """Cells × categories. Letter case counts only where it tells two categories apart."""
    numbers = {word.casefold(): k for k, word in enumerate(categories)}
    numbers = numbers if len(numbers) == len(categories) else {}
    exact = {word: k for k, word in enumerate(categories)} | ({"": -1} if optional else {})
    codes = []
    for row, word in enumerate(map(word_of, cells)):
        if (code := exact.get(word, numbers.get(word.casefold()))) is None:
            fault = f"is '{word}', a category that was never met" if word else "is missing"
            raise ModelError(f"{where(row)} {fault}; the categories are {listing(categories, 12)}")
        codes.append(code)
    return np.vstack([np.eye(len(categories)), np.full(len(categories), np.nan)])[codes]
