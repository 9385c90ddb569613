"""Long tables: each row holds a scenario's label, a name and a value."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from functools import cache, cached_property

from jaxalp.columns.headings import Heading, is_any
from jaxalp.columns.long import Grouping, Texts, numbered, rows_by_number
from jaxalp.columns.names import resembles
from jaxalp.columns.probabilities import is_probability
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells
from jaxalp.files.tables.grids import Grid, is_comment
from jaxalp.files.tables.layout import Layout
from jaxalp.files.tables.stacks import Stack


class Long(Layout):
    """The fields are the distinct names, and then the columns that describe whole scenarios."""

    def __init__(self, stack: Stack, names: Sequence[str], weights: str | None) -> None:
        self.stack, self.grid, self.header = stack, stack.grid, stack.header
        self.lines, self.cells = _body(stack)
        self.names, self.name_of = numbered(_words(self._column(stack.column)))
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
    def grouping(self) -> Grouping:
        texts = as_texts(self.grid, self.header, self.lines, self._column)
        return Grouping.by_fewest(
            texts, [k for k in self.free if k != self.value_column], self.name_of
        )

    @property
    def labels(self) -> list[int]:
        return [len(self.names) + self.others.index(key) for key in self.grouping.keys]

    def load(self, fields: Sequence[int]) -> Callable[[int], Cells]:
        values, grouping = self._column(self.value_column), self.grouping
        rows_of = rows_by_number(self.name_of)

        def cells_of(field: int) -> Cells:
            if field < len(self.names):
                return values.take(grouping.one_each(rows_of[field], self.names[field]).tolist())
            column = self.others[field - len(self.names)]
            return self._column(column).take(grouping.agreed(column).tolist())

        return cells_of

    def lacking(self, missing: Sequence[str]) -> str:
        return self.stack.lacking(missing, self.names)

    def _headed(self, kind: Heading) -> list[int]:
        return [k for k in self.free if kind.fits(self.header[k])]

    def _column(self, column: int) -> Cells:
        return Cells(
            self.cells[column :: len(self.header)],
            lambda k: self.grid.where(self.lines[k], column, self.header[column]),
        )


def as_texts(
    grid: Grid, header: list[str], lines: Sequence[int], column: Callable[[int], Cells]
) -> Texts:
    """A file's columns, for finding the scenarios of its rows."""

    def where(row: int, k: int) -> str:
        return grid.where(lines[row], k, header[k])

    return Texts(header, cache(lambda k: _words(column(k))), grid.source, lines, "line", where)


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
