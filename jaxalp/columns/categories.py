"""Columns of words, each of which stands for a 0 or 1 for every category."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.dates import with_short_dates
from jaxalp.columns.names import Names, listing
from jaxalp.errors import ModelError

_ABSENT = -1


def word_of(cell: Any) -> str:
    """A cell as a category's name; empty if it is missing. The number 3.0 is "3"."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return ""
    if isinstance(cell, np.datetime64 | np.timedelta64) and np.isnat(cell):
        return ""
    if isinstance(cell, Real) and not isinstance(cell, bool | np.timedelta64):
        return "" if np.isnan(float(cell)) else str(cell).removesuffix(".0")
    return str(cell).strip()


def key_of(word: str) -> str:
    """What is the same for two spellings of a word: in any case, Unicode form or spacing."""
    plain = " ".join(unicodedata.normalize("NFKC", with_short_dates(word)).casefold().split())
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", plain)  # a code from a column of floats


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
    """The distinct words, sorted. Of several spellings of one, the first."""
    spellings: dict[str, str] = {}
    for cell in filter(None, dict.fromkeys(cells)):
        spellings.setdefault(key_of(cell), unicodedata.normalize("NFC", cell))
    return tuple(sorted(spellings.values()))


def indicators(
    cells: Iterable[Any], stem: str, names: Names, where: Callable[[int], str]
) -> Floats:
    """Cells × categories. The spelling counts only where it tells two categories apart."""
    categories, words = names.categories[stem], list(map(word_of, cells))
    codes = _codes(dict.fromkeys(words), categories)
    if "" in codes and isinstance(fill := names.signals.get(stem), str):
        codes[""] = categories.index(fill)
    elif "" in codes and names.optional[names.columns_of(stem).start]:
        codes[""] = _ABSENT
    for word in [word for word, code in codes.items() if code is None]:
        if stem not in names.unused:
            fault = f"is '{word}', a category that was never met" if word else "is missing"
            known = listing(categories, 12)
            raise ModelError(f"{where(words.index(word))} {fault}; the categories are {known}")
        codes[word] = 0
    chosen = np.array([codes[word] for word in words], dtype=int)
    values = (chosen[:, None] == np.arange(len(categories))).astype(float)
    values[chosen == _ABSENT] = np.nan
    return values


def _codes(words: Iterable[str], categories: Sequence[str]) -> dict[str, int | None]:
    """Each word's category, by the strictest comparison that finds exactly one."""
    codes: dict[str, int | None] = dict.fromkeys(words)
    for spelling in (str, partial(unicodedata.normalize, "NFC"), key_of):
        places: dict[str, int | None] = {}
        for place, category in enumerate(map(spelling, categories)):
            places[category] = None if category in places else place
        codes |= {word: places.get(spelling(word)) for word in codes if codes[word] is None}
    return codes
