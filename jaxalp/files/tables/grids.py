"""Rows of text, from a delimited file or from a sheet of a workbook."""

from __future__ import annotations

import csv
import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

from jaxalp.errors import ModelError
from jaxalp.files.limits import MOST_COLUMNS, past_limit

Row = tuple[int, list[str]]
"""The line on which a row ends, from 1, and its cells."""

HEADER_ROWS = 100
"""How far down the header may be. Titles and notes above it are far shorter."""

_DELIMITERS = "\t;|, "
_PIECE = 2**16  # characters that are split into lines at a time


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

    def place(self, line: int, column: int) -> str:
        return f"{self.source}, line {line}, column {column + 1}"

    def where(self, line: int, column: int, heading: str) -> str:
        return f"{self.place(line, column)} ('{heading.strip()}')"

    def rejoined(self, row: list[str]) -> list[str]:
        """The row with `x[0,1]` as one cell, even if it had no quotes."""
        if not self.delimiter or not any(map("".join(row).__contains__, "[(")):
            return list(row)
        cells: list[str] = []
        start, is_open = 0, False
        for stop, cell in enumerate(row, 1):
            opened = max(cell.rfind("["), cell.rfind("("))
            closed = max(cell.rfind("]"), cell.rfind(")"))
            is_open = opened > closed or (is_open and closed < 0)
            if not is_open:
                cells.append(self.delimiter.join(row[start:stop]))
                start = stop
        return list(row) if is_open else cells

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
        lines = _Lines(self.text, after, self.delimiter)
        # Strict below the header, where a quote that is never closed would swallow scenarios.
        reader = csv.reader(
            lines, delimiter=self.delimiter, skipinitialspace=True, strict=after > 0
        )
        line = after
        try:
            for row in reader:
                if "".join(row).strip():
                    yield (line := lines.passed + reader.line_num), row
        except csv.Error as error:
            place = f"{self.source}, after line {line}"
            if "field limit" not in str(error):
                raise ModelError(f"{place}: bad quotes ({error})") from None
            remedy = "shorten it, or close any quotes that were left open"
            limit = csv.field_size_limit()
            raise past_limit(f"{place}: a cell", limit, "characters", remedy) from None

    @cached_property
    def top(self) -> list[Row]:
        rows: list[Row] = []
        with suppress(ModelError):  # another delimiter may make sense of the text
            rows.extend(islice(self.rows(), HEADER_ROWS))
        return rows


class _Lines:
    """A text's lines below the first `after`, less long stretches without any content."""

    def __init__(self, text: str, after: int, delimiter: str) -> None:
        self._text, self._after, self._delimiter = text, after, delimiter
        self.passed = 0  # the lines so far that were not given

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._pieces())

    def _pieces(self) -> Iterator[Iterator[str]]:
        text, start, above = self._text, 0, self._after
        while start < len(text):
            stop = text.find("\n", start + _PIECE) + 1 or len(text)
            piece, start = text[start:stop], stop
            count = piece.count("\n")
            is_blank = not piece.replace(self._delimiter, "").strip()
            skipped = count if is_blank else min(above, count + (not piece.endswith("\n")))
            self.passed, above = self.passed + skipped, max(above - skipped, 0)
            if not is_blank:
                yield islice(io.StringIO(piece), skipped, None)


def delimited(source: str, text: str) -> list[Grid]:
    """The text under each delimiter that it holds, the least likely to be chance first."""
    _check_width(source, text)
    # Tabs are tried always: they leave a lone column with decimal commas whole.
    return [Delimited(source, text, mark) for mark in _DELIMITERS if mark == "\t" or mark in text]


def _check_width(source: str, text: str) -> None:
    start = 0
    while start + MOST_COLUMNS <= len(text):
        if (last := text.rfind("\n", start, start + MOST_COLUMNS)) >= 0:  # past many short lines
            start = last + 1
            continue
        stop = text.find("\n", start) + 1 or len(text)
        if any(text.count(mark, start, stop) >= MOST_COLUMNS for mark in _DELIMITERS):
            line = text.count("\n", 0, start) + 1
            remedy = "give one scenario a row, and delete the columns that are not used"
            raise past_limit(f"{source}, line {line}", MOST_COLUMNS, "columns", remedy)
        start = stop
