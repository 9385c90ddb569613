"""Rows of text, from a delimited file or from a sheet of a workbook."""

from __future__ import annotations

import csv
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from jaxalp.errors import ModelError

Row = tuple[int, list[str]]
"""The line on which a row ends, from 1, and its cells."""

HEADER_ROWS = 100
"""How far down the header may be. Titles and notes above it are far shorter."""

_DELIMITERS = "\t;|, "
_OPEN_BRACKET = re.compile(r"[\[(][^\])]*$")


class Grid(ABC):
    """One way to read a file as rows and columns."""

    source: str  # for messages
    delimiter: str  # empty where cells cannot run into each other

    @abstractmethod
    def rows(self, after: int = 0) -> Iterator[Row]:
        """The rows below this line that are not blank."""

    @property
    @abstractmethod
    def top(self) -> list[Row]:
        """The rows among which the header is."""

    @abstractmethod
    def fitted(self, line: int, row: list[str], header: list[str], needed: int) -> list[str]:
        """The row at the header's width. It must reach the column `needed`."""

    def place(self, line: int, column: int) -> str:
        return f"{self.source}, line {line}, column {column + 1}"

    def where(self, line: int, column: int, heading: str) -> str:
        return f"{self.place(line, column)} ('{heading.strip()}')"

    def rejoined(self, row: list[str]) -> list[str]:
        """The row with `x[0,1]` as one cell, even if it had no quotes."""
        if not self.delimiter:
            return list(row)
        cells: list[str] = []
        for cell in row:
            if cells and _OPEN_BRACKET.search(cells[-1]):
                cells[-1] += self.delimiter + cell
            else:
                cells.append(cell)
        return list(row) if _OPEN_BRACKET.search(cells[-1]) else cells

    def header(self, row: list[str]) -> list[str]:
        """A row's cells as headings: `# x` is `x`, and blanks at the end are none."""
        header = self.rejoined(row)
        if (header[0], self.delimiter) == ("#", " "):
            del header[0]
        else:
            header[0] = header[0].removeprefix("# ")
        while header and not header[-1].strip():
            header.pop()
        return header


@dataclass(frozen=True)
class Delimited(Grid):
    """A text, cut at one delimiter."""

    source: str
    text: str
    delimiter: str

    def rows(self, after: int = 0) -> Iterator[Row]:
        source = islice(io.StringIO(self.text), after, None)
        # Strict below the header, where a quote that is never closed would swallow scenarios.
        reader = csv.reader(
            source, delimiter=self.delimiter, skipinitialspace=True, strict=after > 0
        )
        line = after
        try:
            for row in reader:
                if "".join(row).strip():
                    yield (line := after + reader.line_num), row
        except csv.Error as error:
            raise ModelError(f"{self.source}, after line {line}: bad quotes ({error})") from None

    @cached_property
    def top(self) -> list[Row]:
        start = re.match(rf"\s*(?:.*\n?){{1,{HEADER_ROWS}}}", self.text)
        rows: list[Row] = []
        with suppress(ModelError):  # another delimiter may make sense of the quotes
            rows.extend(Delimited(self.source, start[0] if start else "", self.delimiter).rows())
        return rows

    def fitted(self, line: int, row: list[str], header: list[str], needed: int) -> list[str]:
        width = len(header)
        if "".join(row[width:]).strip():
            raise ModelError(
                f"{self.place(line, width)}: the row has {len(row)} cells, but the header has "
                f"{width}. Quote any cell that holds {self.delimiter!r}"
            )
        if len(row) < width and (self.delimiter == " " or len(row) <= needed):
            raise ModelError(
                f"{self.where(line, len(row), header[len(row)])}: the row ends after {len(row)} "
                f"of {width} cells; fill it in or delete it"
            )
        return padded(row, width)


def delimited(source: str, text: str) -> list[Grid]:
    """The text under each delimiter that it holds, the least likely to be chance first."""
    # Tabs are tried always: they leave a lone column with decimal commas whole.
    return [Delimited(source, text, mark) for mark in _DELIMITERS if mark == "\t" or mark in text]


def padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def is_comment(row: list[str], columns: list[int]) -> bool:
    """A `# remark`, but not a scenario, with data in `columns`, whose label starts in that way."""
    return row[0].startswith("# ") and (0 in columns or not "".join(row[max(columns) :]).strip())
