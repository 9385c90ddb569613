"""The rows below a header: remarks are passed, and the others are brought to its width."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from jaxalp.columns.categories import key_of
from jaxalp.columns.headings import Heading, is_total
from jaxalp.errors import ModelError
from jaxalp.files.limits import MOST_LEFT_OUT_CELLS, past_limit
from jaxalp.files.tables.cells import is_number
from jaxalp.files.tables.grids import Grid, Row

_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|[A-Z]+[!?]|##+)")
_THOUSANDS = re.compile(r"(?:^|,)[+-]?[1-9]\d{0,2},\d{3}(?:[.,]|$)")

_SAMPLED_ROWS = 20
"""The rows with which a longer one is compared."""


class Body:
    """The rows under the header on `line`. Each must reach the last column of `data`, or `needed`.

    If the first column holds a category, `categories` are its words; None if they are not known.
    """

    def __init__(
        self,
        grid: Grid,
        line: int,
        header: list[str],
        data: Sequence[int],
        categories: Collection[str] | None = (),
        needed: int | None = None,
    ) -> None:
        self.grid, self.line, self.header = grid, line, header
        self.needed = max(data) if needed is None else needed
        self._data = sorted(data)
        self._first_is_number = 0 in data and categories is not None and not categories
        self._categories = set(map(key_of, categories or ()))
        self._padding = 0
        self._count = 0
        # The line and the first cell of rows with a # that were left out, and that were kept.
        self._commented: list[tuple[int, str]] = []
        self._labelled: list[tuple[int, str]] = []

    def rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        header, width = self.header, len(self.header)
        are_even = self._shortest >= width
        for line, row in rows:
            if row[0] == header[0] and row[:width] == header:
                continue
            if row[0].startswith("#"):
                if self._is_remark(row):
                    if self._may_be_data(row):
                        self._commented.append((line, row[0]))
                    continue
                if row[0].startswith("# ") and self._data[0] > 0:
                    self._labelled.append((line, row[0]))
            self._count += 1
            yield line, row if len(row) == width and are_even else self.fitted(line, row)

    @property
    def notes(self) -> list[str]:
        """What the user should hear of the rows that start with #."""
        notes = []
        if self._commented:
            fate = "is left out as a comment. If it is a scenario, remove the #"
            notes.append(self._note(self._commented, fate))
        if 0 < len(self._labelled) < self._count / 2:  # more would be the style of the labels
            fate = "is read as a scenario. If it is a comment, delete it"
            notes.append(self._note(self._labelled, fate))
        return notes

    def _note(self, rows: list[tuple[int, str]], fate: str) -> str:
        line, text = rows[0]
        others = f" The same goes for {len(rows) - 1} more." if rows[1:] else ""
        return f"{self.grid.place(line, 0)}: the row starts with '{text}', and {fate}.{others}"

    def fitted(self, line: int, row: list[str]) -> list[str]:
        """The row at the header's width."""
        width = len(self.header)
        if self.grid.delimiter:
            self._check_length(line, row)
        self._padding += max(width - len(row), 0)
        if self._padding > MOST_LEFT_OUT_CELLS:
            unit, remedy = "cells missing from short rows", "delete the columns that are not used"
            raise past_limit(self.grid.source, MOST_LEFT_OUT_CELLS, unit, remedy)
        return padded(row, width)

    def _is_remark(self, row: list[str]) -> bool:
        """Of a row that starts with #, which a label or a category such as `# 1` may do too."""
        if _SPREADSHEET_ERROR.fullmatch(row[0].strip()) or key_of(row[0]) in self._categories:
            return False
        if self._first_is_number or (row[0], self.grid.delimiter) == ("#", " "):
            return True
        is_short = bool(self.grid.delimiter) and len(row) <= self.needed
        return is_short or not any(map(is_number, self._data_after_first(row)))

    def _may_be_data(self, row: list[str]) -> bool:
        if self._data == [0] and self._categories:
            return True
        cells = self._data_after_first(row)
        is_full = bool(cells) and len(row) == len(self.header) and all(map(str.strip, cells))
        if self.grid.delimiter == " ":  # each word of a remark is a cell
            return all(map(is_number, row[1:])) and len(row) >= len(self.header)
        return is_full or any(map(is_number, [row[0].lstrip("# "), *cells]))

    def _data_after_first(self, row: list[str]) -> list[str]:
        return [row[k] for k in self._data[: len(row)] if 0 < k < len(row)]

    def _check_length(self, line: int, row: list[str]) -> None:
        grid, header, width = self.grid, self.header, len(self.header)
        if "".join(row[width:]).strip():
            raise ModelError(
                f"{grid.place(line, width)}: the row has {len(row)} cells, but the header has "
                f"{width}. Quote any cell that holds {grid.delimiter!r}"
            )
        if len(row) < width and (grid.delimiter == " " or len(row) <= self.needed):
            if grid.delimiter != " " and is_total(row[0]):
                return
            raise ModelError(
                f"{grid.where(line, len(row), header[len(row)])}: the row ends after {len(row)} "
                f"of {width} cells; fill it in or delete it"
            )
        if len(row) > self._shortest and (column := self._pushed_into(row)) is not None:
            raise ModelError(
                f"{grid.where(line, column, header[column])}: '{row[column]}' seems to be pushed "
                f"here by a cell too many: the row has {len(row)} cells, and line "
                f"{self._shortest_line} has {self._shortest}. Quote any cell that holds "
                f"{grid.delimiter!r}, or give all lines the same number of cells"
            )

    def _pushed_into(self, row: list[str]) -> int | None:
        """The column of a long row's last number, if shorter rows have none there.

        `1,200,30,` fits under `north,south,note` once its blank end is cut, but means 1200 and 30.
        """
        is_too_long = len(row) > self._header_cells
        if not (is_too_long or self._remarks):
            return None
        column = next((k for k in reversed(range(len(row))) if is_number(row[k])), 0)
        if column and column in self._remarks and _THOUSANDS.search(",".join(row[: column + 1])):
            return column
        shorter = (own for _, own in self._sample if len(own) < len(row))
        lacks = (column >= len(own) or not is_number(own[column]) for own in shorter)
        return column if column and is_too_long and any(lacks) else None

    @cached_property
    def _sample(self) -> list[Row]:
        """The shortest of the rows near the header."""
        below = [
            (line, row)
            for line, row in self.grid.top
            if line > self.line and len(row) > self.needed and not row[0].startswith("#")
        ]
        return sorted(below, key=lambda row: len(row[1]))[:_SAMPLED_ROWS]

    @cached_property
    def _header_cells(self) -> int:
        """With the blanks at the header's end."""
        return len(self.grid.rejoined(dict(self.grid.top)[self.line]))

    @cached_property
    def _shortest(self) -> int:
        return min([self._header_cells, *(len(row) for _, row in self._sample)])

    @cached_property
    def _shortest_line(self) -> int:
        return next((at for at, row in self._sample if len(row) == self._shortest), self.line)

    @cached_property
    def _remarks(self) -> set[int]:
        """The columns that are meant for free text."""
        return {k for k, text in enumerate(self.header) if Heading.REMARK.fits(text)}


def padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))
