"""Signals as they are recorded: with blanks and gaps, as codes, percentages or dates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import is_normalized

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.columns.categories import key_of, word_of, words_in
from jaxalp.columns.dates import are_serial, days_since_epoch
from jaxalp.columns.names import Fill, Names, folded, listing
from jaxalp.errors import ModelError
from jaxalp.messages import warn

MOST_CATEGORIES = 1_000
"""Of one signal. Each is a column of 0 and 1 in every table."""

FEW_CATEGORIES = 12
"""So few may mix numbers and words, as codes do, and may each stand in one row alone."""

MOST_GAPS = 0.2
"""The share of a number's cells that may be blank. With more, a blank may well mean something."""

BLANK = "(blank)"
"""The category of an empty cell."""

_GAPS = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "–", "?", "."}
"""What people and programs write where a number is missing."""

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True, eq=False)
class Recorded:
    """A signal's column. `written` has each cell's number, before any % sign, or else NaN."""

    cells: Sequence[Any] | np.ndarray
    written: Floats
    where: Callable[[int], str]  # the place of a row, for messages

    @classmethod
    def of(cls, cells: np.ndarray, where: Callable[[int], str]) -> Recorded:
        """From a frame or an array."""
        if cells.dtype.kind == "m":  # a duration counts in days, as dates do
            cells = cells / np.timedelta64(1, "D")
        if cells.dtype.kind in "biuf":
            return cls(cells, cells.astype(float), where)
        return cls(cells, np.array([_number(cell) for cell in cells]), where)

    @cached_property
    def words(self) -> list[str]:
        return [word_of(cell) for cell in self.cells]

    @cached_property
    def gaps(self) -> Bools:
        """The cells that would be missing if the column held numbers."""
        gaps = np.isnan(self.written)
        rows = np.flatnonzero(gaps).tolist()
        gaps[rows] = [word_of(self.cells[k]).casefold() in _GAPS for k in rows]
        return gaps

    @cached_property
    def dates(self) -> Floats | None:
        """Days since 1970, with NaN in the gaps; None unless the column holds dates."""
        rows = np.flatnonzero(~self.gaps)
        if not len(rows) or not np.isnan(self.written).all():
            return None
        found = days_since_epoch([self.words[k] for k in rows], lambda k: self.where(rows[k]))
        if found is None:
            return None
        days = np.full(len(self.cells), np.nan)
        days[rows] = found
        return days

    def numbers(self) -> Floats:
        """With NaN in the gaps. 51% is 0.51, as in a workbook."""
        if self.dates is not None:
            return self.dates
        if (wrong := ~np.isfinite(self.written) & ~self.gaps).any():
            truths = [_TRUTHS.get(word.casefold(), np.nan) for word in self.words]
            if not np.isnan(truths)[wrong].any():  # a flag, as a file writes it
                return np.where(wrong, truths, self.written)
            row = int(wrong.argmax())
            raise ModelError(
                f"{self.where(row)}: '{self.words[row]}' is not a finite number, as the signal's "
                "other values are; correct it, or make the signal a category"
            )
        if isinstance(self.cells, np.ndarray) and self.cells.dtype.kind in "biuf":
            return self.written
        percent = np.array(["%" in word for word in self.words], bool)
        if percent.any() and (odd := ~percent & ~self.gaps & (abs(self.written) > 1)).any():
            row = int(odd.argmax())
            raise ModelError(
                f"{self.where(row)}: '{self.words[row]}' has no % sign, unlike other values of "
                "this signal; write them all in one way"
            )
        return np.where(percent, self.written / 100, self.written)


class Signal(NamedTuple):
    """How a column is read: as these categories or, without any, as a number."""

    categories: tuple[str, ...]
    fill: Fill | None


def signal_in(column: Recorded, name: str, is_category: bool = False) -> Signal:
    """What a column of training rows holds. `is_category` says that its numbers are codes."""
    if column.gaps.all():
        raise ModelError(f"the signal '{name}' is blank in every row; fill it in, or leave it out")
    if is_category:
        return _categories(column, name)
    if column.dates is not None:
        warn(
            f"The signal '{name}' holds dates, which count as days since 1970: a rule can follow "
            "a trend in them. For a weekly or yearly pattern, give the weekday or the month."
        )
        return Signal((), fill_for(column, name))
    is_text = np.isnan(column.written) & ~column.gaps
    if not is_text.any():
        if "date" in folded(name).split() and are_serial(column.written[~column.gaps]):
            warn(
                f"The signal '{name}' seems to hold a spreadsheet's serial numbers for dates. They "
                "count as plain numbers, so later tables must have them too. Better, format them "
                "as dates."
            )
        return Signal((), fill_for(column, name))
    if is_text.sum() >= (~column.gaps).sum() / 2:
        return _categories(column, name)
    if len(words := words_in(column.words)) > FEW_CATEGORIES:
        column.numbers()  # a few words among many numbers are slips, which this names
    if is_text.sum() == 1:  # it may still be one
        shown = listing(words, FEW_CATEGORIES)
        warn(f"The signal '{name}' mixes numbers and text, so it has the categories {shown}.")
    return _categories(column, name)


def fill_for(column: Recorded, name: str) -> Fill:
    """What a blank in a column of numbers stands for: "0" in a flag, or else their median."""
    numbers = column.numbers()[~column.gaps]
    if len(numbers) and (numbers == 1).all():
        return "0"
    if column.gaps.mean() <= MOST_GAPS:
        return float(np.quantile(numbers, 0.5, method="lower"))
    if len(numbers) and np.isin(numbers, (0, 1)).all():
        return 0.0
    raise ModelError(
        f"the signal '{name}' is missing in {column.gaps.sum()} of {len(column.gaps)} rows, first "
        f"in {column.where(int(column.gaps.argmax()))}. That is too many to estimate: fill them "
        "in, with 0 if a blank means none, or make the signal a category"
    )


def filled(column: Recorded, name: str, names: Names) -> Floats:
    """The values of a signal that is a number. `names` has, or learns, the fill for its gaps."""
    numbers = column.numbers()
    if not column.gaps.any():
        return numbers
    first = column.where(int(column.gaps.argmax()))
    if names.signals[name] is None and names.learns_fills:
        names.signals[name] = fill_for(column, name)
    if (fill := names.signals[name]) is None:
        raise ModelError(f"{first} is NaN or missing; fill it in or drop the row")
    if not isinstance(fill, str):
        warn(
            f"The signal '{name}' is missing in {column.gaps.sum()} of {len(numbers)} rows, first "
            f"in {first}. It is filled with {fill:.6g}, a typical value of the training rows."
        )
    return np.where(column.gaps, float(fill), numbers)


def _categories(column: Recorded, name: str) -> Signal:
    counts = Counter(column.words)  # of a word's spellings, the commonest and plainest is kept
    spellings = sorted(counts, key=lambda word: (-counts[word], not is_normalized("NFKC", word)))
    words, rows = words_in(spellings), len(column.words)
    if len(words) > MOST_CATEGORIES:
        raise ModelError(
            f"the signal '{name}' has {len(words):,} different texts, where the limit is "
            f"{MOST_CATEGORIES:,} categories. Put them into fewer groups, or leave the column out"
        )
    if len(words) > max(rows / 2, FEW_CATEGORIES):
        raise ModelError(
            f"the column '{name}' has {len(words)} different texts in {rows} rows, such as "
            f"'{words[0]}', too many for categories. Write numbers without their units, and "
            "dates as 2025-01-31."
        )
    _warn_of_twins(words, name)
    if all(column.words):
        return Signal(words, None)
    return Signal(words_in([BLANK, *words]), BLANK)


def _warn_of_twins(words: Sequence[str], name: str) -> None:
    """`Mon.` may be a slip for `Mon`; but `A` and `A.` may also be two codes."""
    word_with = {key_of(word): word for word in words}
    for key, word in word_with.items():
        if (bare := key.rstrip(".,;:")) != key and bare in word_with:
            warn(
                f"The signal '{name}' has both '{word_with[bare]}' and '{word}' as categories. "
                "If they are the same, spell them alike."
            )
            return


def _number(cell: Any) -> float:
    if isinstance(cell, bool | np.bool_):
        return float(cell)
    with suppress(ValueError):
        if "_" not in (word := word_of(cell)):  # Python would read the code 1_2 as 12
            return float(word.replace("%", "", 1))
    return np.nan
