"""Long tables: each row holds a scenario's label, a name and a value."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import compress

import numpy as np

from jaxalp.arrays import Bools
from jaxalp.columns.headings import Heading, is_any
from jaxalp.columns.long import Grouping, Texts, numbered, rows_by_number, total_rows
from jaxalp.columns.names import resembles
from jaxalp.columns.probabilities import is_probability, may_hold_weights
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Cells
from jaxalp.files.tables.grids import Grid
from jaxalp.files.tables.layout import Layout, Signals, total_note
from jaxalp.files.tables.rows import Body
from jaxalp.files.tables.stacks import Stack


class Long(Layout):
    """The fields are the distinct names, and then the columns that describe whole scenarios."""

    def __init__(self, stack: Stack, names: Sequence[str], weights: str | None) -> None:
        self.stack, self.grid, self.header = stack, stack.grid, stack.header
        self.lines, self.cells, self.notes = _body(stack)
        self._leave_out_totals(resembles(names))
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
        columns = [k for k in columns if not may_hold_weights(self.header[k])] or columns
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
    def taken(self) -> list[int]:
        return [*self.named, len(self.names) + self.others.index(self.value_column)]

    @property
    def labels(self) -> list[int]:
        return [len(self.names) + key - (key > self.stack.column) for key in self.grouping.keys]

    def load(self, fields: Sequence[int], signals: Signals) -> Callable[[int], Cells]:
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

    def _leave_out_totals(self, is_sought: Callable[[str], bool]) -> None:
        """Those over several names. A total for each name is a scenario, and is found later."""
        names, name_of = numbered(_words(self._column(self.stack.column)))
        is_idle = ~np.array(list(map(is_sought, names)), bool)[name_of]
        texts = as_texts(self.grid, self.header, self.lines, self._column)
        is_total = total_rows(texts, [self.stack.column], is_idle)
        if is_total.any():
            self.notes = [*self.notes, note_on(texts, is_total)]
            self.lines = list(compress(self.lines, ~is_total))
            self.cells = list(compress(self.cells, np.repeat(~is_total, len(self.header))))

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


def note_on(texts: Texts, is_total: Bools) -> str:
    line = texts.lines[int(is_total.argmax())]
    return total_note(f"{texts.source}, line {line}", int(is_total.sum()))


def _body(stack: Stack) -> tuple[list[int], list[str], list[str]]:
    """The line of each row; all cells, row after row; and notes on the rows that were passed."""
    lines: list[int] = []
    cells: list[str] = []
    # Any column may hold the values. The first is a label, unless it holds the names.
    data = range(min(stack.column, 1), len(stack.header))
    body = Body(stack.grid, stack.line, stack.header, data, needed=stack.column)
    for line, row in body.rows(stack.body()):
        lines.append(line)
        cells += row
    return lines, cells, body.notes


def _words(cells: Cells) -> list[str]:
    """The cells as text, with each accent spelled in one way."""
    return [unicodedata.normalize("NFC", word) for word in cells.words()]
