"""Long tables, in which a scenario has several rows: which row holds which of its values."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

import numpy as np

from jaxalp.arrays import Bools, Ints
from jaxalp.columns.categories import key_of
from jaxalp.columns.headings import Heading, is_total, naming_totals
from jaxalp.errors import ModelError

Item = TypeVar("Item", bound=Hashable)

MOST_KEYS = 8
"""If so many columns do not tell the scenarios apart, all are taken."""


@dataclass(frozen=True)
class Texts:
    """A table's cells as text, and its places for messages."""

    header: Sequence[str]
    column: Callable[[int], Sequence[str]]
    source: str
    lines: Sequence[int]  # the number by which the user knows each row
    noun: str  # for those: "line" or "row"
    where: Callable[[int, int], str]  # a cell, by its row and column


class Grouping:
    """The rows' scenarios, in the order of their first rows. The columns `keys` tell them apart."""

    def __init__(self, table: Texts, keys: Sequence[int]) -> None:
        self.table, self.keys = table, list(keys)
        self.labels: list[tuple[str, ...]] = [()]
        self.scenario_of = np.zeros(len(table.lines), dtype=int)
        if keys:
            filled = (accumulate(table.column(k), _ditto) for k in keys)
            self.labels, self.scenario_of = numbered(zip(*filled, strict=True))

    @classmethod
    def by_fewest(cls, table: Texts, columns: Sequence[int], entry_of: Ints) -> Grouping:
        """By the column 'scenario', or as few of these as give no scenario an entry twice."""
        if headed := [k for k in columns if Heading.SCENARIO.fits(table.header[k])]:
            return cls(table, headed)
        keys = sorted(columns, key=lambda k: Heading.COUNTER.fits(table.header[k]))  # of rows?
        for count in range(1, min(len(keys), MOST_KEYS + 1)):
            found = cls(table, keys[:count])
            pairs = found.scenario_of * (entry_of.max(initial=0) + 1) + entry_of
            if len(np.unique(pairs)) == len(pairs):
                return found
        return cls(table, keys)

    def one_each(self, rows: Ints, name: str) -> Ints:
        """Of the rows that give this name, each scenario's. It must have exactly one."""
        table, chosen = self.table, self._first_rows(rows)
        if len(again := rows[chosen[self.scenario_of[rows]] != rows]):
            index = self.scenario_of[again[0]]
            raise ModelError(
                f"{table.source}, {table.noun}s {table.lines[chosen[index]]} and "
                f"{table.lines[again[0]]} both give '{name}' for {self._called(index)}"
            )
        return self._complete(chosen, name)

    def agreed(self, column: int, rows: Ints | None = None, name: str = "") -> Ints:
        """For each scenario, a row that has its cell of this column. Others agree or are blank."""
        table, scenario_of = self.table, self.scenario_of
        words = np.array(table.column(column), dtype=object)
        rows = np.arange(len(words)) if rows is None else rows
        filled = rows[words[rows] != ""]
        chosen = self._first_rows(np.r_[filled, rows])
        for row in filled[words[filled] != words[chosen[scenario_of[filled]]]].tolist():
            if key_of(words[row]) == key_of(words[chosen[index := scenario_of[row]]]):
                continue
            raise ModelError(
                f"{table.where(row, column)}: '{words[row]}' differs from '{words[chosen[index]]}' "
                f"on {table.noun} {table.lines[chosen[index]]}, though both belong to "
                f"{self._called(index)}"
            )
        return self._complete(chosen, name)

    def _complete(self, chosen: Ints, name: str) -> Ints:
        if chosen.min() < 0:
            index, table = int(chosen.argmin()), self.table
            line = table.lines[int((self.scenario_of == index).argmax())]
            raise ModelError(
                f"{table.source}, {table.noun} {line}: "
                f"{self._called(index)} has no row for '{name}'"
            )
        return chosen

    def _first_rows(self, rows: Ints) -> Ints:
        """For each scenario, the first of `rows` that belongs to it, or -1."""
        chosen = np.full(len(self.labels), -1)
        present, firsts = np.unique(self.scenario_of[rows], return_index=True)
        chosen[present] = rows[firsts]
        return chosen

    def _called(self, index: int) -> str:
        parts = zip(self.keys, self.labels[index], strict=True)
        called = ", ".join(f"{self.table.header[key].strip()} '{label}'" for key, label in parts)
        return called or "the one scenario, since no column is headed 'scenario'"


def total_rows(table: Texts, index: Sequence[int], is_idle: Bools, arrays: int = 1) -> Bools:
    """The totals over the entries that the columns `index` pick, among rows that give none.

    Such a row is called 'Total'. Or it is blank in `index`, and either speaks of a total or has no
    more filled cells than there are `arrays`.
    """
    idle = np.flatnonzero(is_idle).tolist()
    is_called, speaks, filled = np.zeros((3, len(idle)), int)
    for k in range(len(table.header)) if idle else ():
        try:
            column = table.column(k)
        except ModelError:  # a workbook's formula without a result, as a total's may be
            continue
        cells = [column[row] for row in idle]
        filled += list(map(bool, cells))
        for place in naming_totals(cells):
            speaks[place] = 1
            is_called[place] |= is_total(cells[place])
    is_blank = np.array([not any(table.column(k)[row] for k in index) for row in idle], bool)
    totals = np.zeros(len(is_idle), bool)
    totals[idle] = is_called | (is_blank & (speaks | (filled <= arrays)))
    return totals


def numbered(items: Iterable[Item]) -> tuple[list[Item], Ints]:
    """The distinct items in the order in which they come, and each item's index among them."""
    index: dict[Item, int] = {}
    numbers = np.array([index.setdefault(item, len(index)) for item in items], dtype=int)
    return list(index), numbers


def rows_by_number(numbers: Ints) -> list[Ints]:
    """For each number from 0, the rows that have it."""
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def _ditto(above: str, own: str) -> str:
    """A blank repeats the cell above, as if they were merged."""
    return own or above
