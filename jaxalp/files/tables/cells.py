"""Cells of a table that know where they stand, and the numbers that they hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain

import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.columns.probabilities import checked_weights
from jaxalp.columns.signals import Recorded
from jaxalp.errors import ModelError
from jaxalp.files import numerals

_SAMPLED_CELLS = 100


class Direction(Enum):
    DOWN = auto()
    ACROSS = auto()


class SheetCell(str):
    """A cell of which its workbook says more than its text."""

    sums: Direction | None = None  # the way in which it adds up other cells of its column or row


class Stored(SheetCell):
    """A number that a workbook holds as one, so that no decimal mark is in doubt."""


class Uncomputed(SheetCell):
    """A workbook's formula whose result was never saved."""


@dataclass(frozen=True)
class Notation:
    """What is known of the way in which a table writes its numbers."""

    decimal: str | None  # the mark that the user gave
    usual: str | None  # the mark that goes with the delimiter
    stored: bool  # whether some cells may be `Stored`
    evident: str | None = None  # the mark that some numbers of the table cannot do without

    def seen_in(self, columns: Iterable[Cells]) -> Notation:
        """With what the first cells of these columns show: beside 3.7, 1,012 is a thousand."""
        needed = set()
        for text in chain.from_iterable(cells.texts[:_SAMPLED_CELLS] for cells in columns):
            marks = [mark for mark in numerals.MARKS if not math.isnan(numerals.number(text, mark))]
            if len(marks) == 1 and marks[0] in text and not isinstance(text, Stored):
                needed.add(marks[0])
        return replace(self, evident=needed.pop() if len(needed) == 1 else None)


@dataclass(frozen=True)
class Cells:
    """Texts, and for messages the place of the one with a given index."""

    texts: list[str]
    where: Callable[[int], str]

    @staticmethod
    def beside(columns: Sequence[Cells]) -> Cells:
        """The cells of equally long columns, row after row."""
        texts = list(chain.from_iterable(zip(*(column.texts for column in columns), strict=True)))
        return Cells(texts, lambda k: columns[k % len(columns)].where(k // len(columns)))

    def take(self, indices: Sequence[int]) -> Cells:
        return Cells([self.texts[k] for k in indices], lambda k: self.where(indices[k]))

    def quoted(self, index: int) -> str:
        return f"{self.where(index)}: '{self.texts[index].strip()}'"

    def numbers(self, notation: Notation, optional: Bools | None = None) -> Floats:
        """The values, or `ModelError` for a cell that has none, or may have two.

        An `optional` cell that is blank or says NaN is NaN.
        """
        if optional is not None and optional.any():
            blank = optional & [text.strip().lower() in ("", "nan", "na") for text in self.texts]
            values = np.full(len(blank), np.nan)
            if not blank.all():
                values[~blank] = self.take(np.flatnonzero(~blank).tolist()).numbers(notation)
            return values
        if not notation.stored:
            return self._written(notation)
        values = np.array([float(t) if isinstance(t, Stored) else np.nan for t in self.texts])
        written = np.flatnonzero(~np.isfinite(values)).tolist()
        if written:
            values[written] = self.take(written)._written(notation)
        return values

    def estimates(self, notation: Notation) -> Floats:
        """The values under the likelier decimal mark, with NaN for each cell that has none."""
        with suppress(ModelError):
            return self.numbers(notation)
        likely = notation.decimal or notation.usual
        distinct, readings = dict.fromkeys(self.texts), []
        for mark in sorted(numerals.MARKS, key=lambda mark: mark != likely):
            value_of = {text: numerals.number(text.rstrip(" %"), mark) for text in distinct}
            values = [float(t) if isinstance(t, Stored) else value_of[t] for t in self.texts]
            readings.append(np.where(np.isfinite(values), values, np.nan))
        return min(readings, key=lambda values: np.isnan(values).sum())

    def sums_along(self, direction: Direction) -> Bools:
        """The cells that their workbook makes a sum in this direction."""
        return np.array([getattr(text, "sums", None) is direction for text in self.texts])

    def weights(self, notation: Notation) -> Floats:
        """The values as weights. Here a percentage can mean only one thing."""
        percent = np.array(["%" in text for text in self.texts])
        if not percent.any():
            return checked_weights(self.numbers(notation), self.where)
        bare = [text.replace("%", "", 1) if "%" in text else text for text in self.texts]
        values = replace(self, texts=bare).numbers(notation)
        if len(odd := np.flatnonzero(~percent & (values != 0))):
            raise ModelError(f"{self.quoted(int(odd[0]))} is no percentage, unlike other weights")
        return checked_weights(values, self.where) / 100

    def _written(self, notation: Notation) -> Floats:
        """The values under the one decimal mark that makes numbers of all the texts."""
        valid, furthest = {}, 0
        for mark in [notation.decimal] if notation.decimal else numerals.MARKS:
            try:
                valid[mark] = numerals.numbers(self.texts, mark)
            except numerals.NotANumber as failure:
                furthest = max(furthest, failure.index)
        if not valid:
            raise ModelError(f"{self.quoted(furthest)} {_fault(self.texts[furthest])}")
        first, *others = valid.values()
        if not others or np.array_equal(first, others[0]):
            return first
        if notation.evident:
            return valid[notation.evident]
        used = [mark for mark in numerals.MARKS if mark in "".join(self.texts)]
        if used == [notation.usual]:
            return valid[used[0]]
        index = int((first != others[0]).argmax())
        raise ModelError(
            f"{self.quoted(index)} may be {first[index]:.12g} or {others[0][index]:.12g}; "
            "set the option `decimal` to the decimal mark, '.' or ','"
        )

    def recorded(self, notation: Notation) -> Recorded:
        """The cells as a signal's."""
        words, written = self.words(), np.full(len(self.texts), np.nan)
        bare = [text.replace("%", "", 1) if "%" in text else text for text in self.texts]
        numeric = {text for text in set(bare) if is_number(text)}
        if rows := [k for k, text in enumerate(bare) if text in numeric]:
            written[rows] = replace(self, texts=bare).take(rows).numbers(notation)
        return Recorded(words, written, self.where)

    def words(self) -> list[str]:
        """The cells as text."""
        for index, text in enumerate(self.texts):
            if isinstance(text, Uncomputed):
                raise ModelError(f"{self.quoted(index)} {_fault(text)}")
        return [text.strip() for text in self.texts]


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark, or is meant to be one."""
    return isinstance(cell, Uncomputed) or any(
        math.isfinite(numerals.number(cell, mark)) for mark in numerals.MARKS
    )


def _fault(cell: str) -> str:
    if isinstance(cell, Uncomputed):
        return "is a formula without a saved result; open the workbook in a spreadsheet and save it"
    if not cell.strip():
        return "is empty; fill it in or delete the scenario"
    if "%" in cell:
        return "is a percentage, which may mean two numbers; write it in the model's own units"
    if is_number(cell):
        return "does not have the table's decimal mark; use one mark throughout"
    return "is not a finite number; correct it or delete the scenario"
