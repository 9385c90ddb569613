"""Finding names that run down a column, as they do in a long table and in a transposed one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile

from jaxalp.columns.headings import Heading, is_any
from jaxalp.columns.names import find_columns, listing, resembles
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import is_number
from jaxalp.files.tables.grids import Grid, Row

SOUGHT_ROWS = 5_000
"""How far down the first name may be unless a column is headed 'value'. It keeps refusals quick."""


@dataclass(frozen=True)
class Stack:
    """A column of names under a header."""

    grid: Grid
    column: int
    start: int  # the line on which the table begins: the header's, or that of a full row above it
    line: int  # of the header
    header: list[str]
    first: int  # the line of the first name

    def body(self) -> Iterator[Row]:
        for line, row in self.grid.rows(after=self.line):
            yield line, self.grid.rejoined(row) if len(row) > len(self.header) else row

    @property
    def is_long(self) -> bool:
        """Whether the header is that of a long table, or the first name comes again."""
        kinds = Heading.VALUE, Heading.SCENARIO, Heading.OCCASION
        if any(is_any(text, *kinds) for k, text in enumerate(self.header) if k != self.column):
            return True
        at = slice(self.column, self.column + 1)
        names = ("".join(row[at]).strip() for line, row in self.body() if line >= self.first)
        return next(names, "") in names

    def matched(self, held: Sequence[str], names: Sequence[str]) -> list[int | None]:
        """The index of each name among those that the column holds."""
        try:
            return find_columns(held, names, "entry")
        except ModelError as error:
            raise ModelError(f"{self.grid.source}, column {self.column + 1}: {error}") from None

    def lacking(self, missing: Sequence[str], held: Sequence[str]) -> str:
        return (
            f"{self.grid.source} has no row for {listing(missing)}: "
            f"column {self.column + 1} holds {listing(held)}"
        )


def find_stack(grids: Sequence[Grid], names: Sequence[str]) -> Stack | None:
    """The column of the first name that has a number beside it and a header above it."""
    is_like = resembles(names)
    for grid in grids:
        with suppress(ModelError):  # another delimiter may make sense of the quotes
            if stack := _first(grid, is_like):
                return stack
    return None


def _first(grid: Grid, is_like: Callable[[str], bool]) -> Stack | None:
    is_long = any(Heading.VALUE.fits(cell) for _, row in grid.top for cell in row)
    for line, cut in islice(grid.rows(), None if is_long else SOUGHT_ROWS):
        row = grid.rejoined(cut)
        column = next((k for k, cell in enumerate(row) if _is_name(cell, is_like)), None)
        if column is not None and any(map(is_number, row)):
            return _under_header(grid, line, row, column, is_like)
    return None


def _under_header(
    grid: Grid, line: int, row: list[str], column: int, is_like: Callable[[str], bool]
) -> Stack | None:
    """The header reaches as far as the row's numbers do, and is above every name."""
    last = next(k for k in reversed(range(len(row))) if is_number(row[k]))
    above = ((at, grid.header(cells)) for at, cells in grid.top if at < line)
    full = ((at, cells) for at, cells in above if len(cells) > max(column, last))
    if heads := list(takewhile(lambda head: not is_like(head[1][column]), full)):
        return Stack(grid, column, heads[0][0], *_header(heads, len(grid.header(row))), line)
    return None


def _is_name(cell: str, is_like: Callable[[str], bool]) -> bool:
    return cell.strip("0123456789+-.,eE ") != "" and is_like(cell)


def _header(rows: list[Row], width: int) -> Row:
    """Of rows that may be titles, the header or data, the one that looks most like a header.

    Of rows that hold only text it is the last, below the titles; of the others, the first.
    """

    def merit(row: Row) -> tuple[int, bool, int]:
        line, cells = row
        kinds = Heading.NAME, Heading.VALUE, Heading.SCENARIO
        usual = sum(any(map(kind.fits, cells)) for kind in kinds)
        return usual, len(cells) == width, -line if any(map(is_number, cells)) else line

    return max(rows, key=merit)
