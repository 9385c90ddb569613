"""Long tables: each row holds a scenario's label, a name and a value."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import TypeVar

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.columns.names import resembles
from jaxalp.columns.probabilities import is_probability
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells
from jaxalp.files.tables.grids import is_comment
from jaxalp.files.tables.headings import Heading, is_any
from jaxalp.files.tables.layout import Layout
from jaxalp.files.tables.stacks import Stack

Item = TypeVar("Item", bound=Hashable)


class Long(Layout):
    """The fields are the distinct names, and then the columns that describe whole scenarios."""

    def __init__(self, stack: Stack, names: Sequence[str], weights: str | None) -> None:
        self.stack, self.grid, self.header = stack, stack.grid, stack.header
        self.lines, self.cells = _body(stack)
        self.names, self.name_of = _numbered(_words(self._column(stack.column)))
        self.found = stack.matched(self.names, names)
        self.others = [k for k in range(len(self.header)) if k != stack.column]
        self.fields = self.names + [self.header[k] for k in self.others]
        is_weight = resembles([] if weights is None else [weights])
        self.free = [  # the columns that may hold the values or the scenarios' labels
            k
            for k in self.others
            if not (is_probability(text := self.header[k]) or is_weight(text))
            and not Heading.NOTE.fits(text)
        ]

    @cached_property
    def value_column(self) -> int:
        """The one headed 'value', or else the only one to the right of the names that may be."""
        kinds = Heading.SCENARIO, Heading.OCCASION, Heading.COUNTER
        columns = self._headed(Heading.VALUE) or [
            k for k in self.free if k > self.stack.column and not is_any(self.header[k], *kinds)
        ]
        if len(columns) != 1:
            raise ModelError(
                f"{self.grid.source}, line {self.stack.line}: the table is long, by its header or "
                "because a name has several rows, but it is not clear which column holds the "
                "values. Head one column 'value', or keep one row for each name"
            )
        return columns[0]

    @cached_property
    def keys(self) -> list[int]:
        """The columns that tell scenarios apart: 'scenario', or as few others as will do."""
        if headed := self._headed(Heading.SCENARIO):
            return headed
        keys = [k for k in self.free if k != self.value_column]
        keys.sort(key=lambda k: Heading.COUNTER.fits(self.header[k]))  # it may count the rows
        for count in range(1, len(keys)):
            pairs = self._scenarios(keys[:count])[1] * len(self.names) + self.name_of
            if len(np.unique(pairs)) == len(pairs):
                return keys[:count]
        return keys

    @property
    def labels(self) -> list[int]:
        return [len(self.names) + self.others.index(key) for key in self.keys]

    def load(self, fields: Sequence[int]) -> Callable[[int], Cells]:
        values = self._column(self.value_column)
        labels, scenario_of = self._scenarios(self.keys)
        order = np.argsort(self.name_of, kind="stable")
        rows_of = np.split(order, np.cumsum(np.bincount(self.name_of))[:-1])

        def scenario(index: int) -> str:
            parts = zip(self.keys, labels[index], strict=True)
            called = ", ".join(f"{self.header[key].strip()} '{label}'" for key, label in parts)
            return called or "the one scenario, since no column is headed 'scenario'"

        def of_name(field: int) -> Cells:
            rows, name = rows_of[field], self.names[field]
            chosen = _first_rows(rows, scenario_of, len(labels))
            if len(again := rows[chosen[scenario_of[rows]] != rows]):
                index = scenario_of[again[0]]
                raise ModelError(
                    f"{self.grid.source}, lines {self.lines[chosen[index]]} and "
                    f"{self.lines[again[0]]} both give '{name}' for {scenario(index)}"
                )
            if chosen.min() < 0:
                index = int(chosen.argmin())
                line = self.lines[int((scenario_of == index).argmax())]
                raise ModelError(
                    f"{self.grid.source}, line {line}: {scenario(index)} has no row for '{name}'"
                )
            return values.take(chosen.tolist())

        def of_column(column: int) -> Cells:
            """A scenario's rows agree, or leave the cell blank."""
            cells = self._column(column)
            words = np.array(_words(cells), dtype=object)
            filled = np.flatnonzero(words != "")
            chosen = _first_rows(np.r_[filled, : len(words)], scenario_of, len(labels))
            if len(odd := filled[words[filled] != words[chosen[scenario_of[filled]]]]):
                index = scenario_of[odd[0]]
                raise ModelError(
                    f"{cells.quoted(odd[0])} differs from '{words[chosen[index]]}' on line "
                    f"{self.lines[chosen[index]]}, though both belong to {scenario(index)}"
                )
            return cells.take(chosen.tolist())

        count = len(self.names)
        return lambda k: of_name(k) if k < count else of_column(self.others[k - count])

    def lacking(self, missing: Sequence[str]) -> str:
        return self.stack.lacking(missing, self.names)

    def _headed(self, kind: Heading) -> list[int]:
        return [k for k in self.free if kind.fits(self.header[k])]

    def _column(self, column: int) -> Cells:
        return Cells(
            self.cells[column :: len(self.header)],
            lambda k: self.grid.where(self.lines[k], column, self.header[column]),
        )

    def _scenarios(self, keys: list[int]) -> tuple[list[tuple[str, ...]], Ints]:
        """The distinct labels, and each row's."""
        if not keys:
            return [()], np.zeros(len(self.lines), dtype=int)
        filled = (accumulate(_words(self._column(k)), _ditto) for k in keys)
        return _numbered(zip(*filled, strict=True))


def _body(stack: Stack) -> tuple[list[int], list[str]]:
    """The line of each row, and all cells, row after row."""
    lines: list[int] = []
    cells: list[str] = []
    header, columns = stack.header, [stack.column]
    for line, row in stack.body():
        if row[: len(header)] == header or is_comment(row, columns):
            continue
        if len(row) != len(header):
            row = stack.grid.fitted(line, row, header, stack.column)
        lines.append(line)
        cells += row
    return lines, cells


def _words(cells: Cells) -> list[str]:
    """The cells as text, with each accent spelled in one way."""
    return [unicodedata.normalize("NFC", word) for word in cells.words()]


def _ditto(above: str, own: str) -> str:
    """A blank repeats the cell above, as if they were merged."""
    return own or above


def _numbered(items: Iterable[Item]) -> tuple[list[Item], Ints]:
    """The distinct items in the order in which they come, and each item's index among them."""
    index: dict[Item, int] = {}
    numbers = np.array([index.setdefault(item, len(index)) for item in items], dtype=int)
    return list(index), numbers


def _first_rows(rows: Ints, scenario_of: Ints, count: int) -> Ints:
    """For each of `count` scenarios, the first of `rows` that belongs to it, or -1."""
    chosen = np.full(count, -1)
    present, firsts = np.unique(scenario_of[rows], return_index=True)
    chosen[present] = rows[firsts]
    return chosen
