"""Scenario tables as people save them, and result tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TextIO

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.files import numerals
from jaxalp.files.text import readings
from jaxalp.problem.columns import find_columns, listing

_DELIMITERS = "\t;|, "
_USUAL_MARK = {",": ".", " ": ".", ";": ","}
"""The decimal mark that goes with a delimiter. Tabs and bars go with either."""

_HEADER_ROWS = 100
"""How far down the header may be. Titles and notes above it are far shorter."""

_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|summe|gesamt|average|mean)\s*:?\s*", re.I)


def read_scenarios(
    path: str | os.PathLike,
    names: Sequence[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Floats:
    """The table's scenarios, one a row, with the columns in the order of `names`.

    The encoding, the delimiter and the header's line are those under which the header holds all
    of `names`. Other columns are ignored. `decimal`, "." or ",", settles numbers such as 1.234.
    """
    if decimal is not None and decimal not in numerals.MARKS:
        raise ModelError(f"the decimal mark is '.' or ',', but got {decimal!r}")
    if not len(names):
        raise ModelError(f"the model has no uncertain values to read from {path}")
    table = _find_table(path, names, encoding)
    lines, cells = table.body()
    if not lines:
        raise ModelError(f"{path} has a header on line {table.line}, but no scenarios below it")
    return _values(table, lines, cells, decimal).reshape(len(lines), len(names))


def write_table(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV with numbers in full. Text that a spreadsheet would run gets a leading quote."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_written, header))
    writer.writerows(map(_written, row) for row in rows)


def _written(cell: object) -> object:
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    if isinstance(cell, float | np.floating):
        return repr(float(cell) + 0.0).removesuffix(".0")
    return cell


@dataclass(frozen=True)
class _Table:
    """One way to read a file: a text, a delimiter, and the row on `line` as its header."""

    path: str | os.PathLike
    text: str
    delimiter: str
    line: int
    header: list[str]
    found: list[int | None]  # the column of each name

    @property
    def columns(self) -> list[int]:
        return [column for column in self.found if column is not None]

    @property
    def merit(self) -> tuple[int, bool, int]:
        return len(self.columns), self.delimiter != " ", len(self.header)

    def where(self, line: int, column: int) -> str:
        return f"{self.path}, line {line}, column {column + 1} ('{self.header[column].strip()}')"

    def body(self) -> tuple[list[int], list[str]]:
        """The line of each scenario, and the cells that are wanted, row after row."""
        lines: list[int] = []
        cells: list[str] = []
        columns, width, line = self.columns, len(self.header), self.line
        others = sorted(set(range(width)).difference(columns))
        try:
            for line, row in _rows(self.text, self.delimiter, after=self.line):
                if row[:width] == self.header or _is_comment(row, columns):
                    continue
                if len(row) != width:
                    row = self._fitted(line, row)
                if others and _SUMMARY.fullmatch(row[others[0]]):
                    label = row[others[0]].strip()
                    raise ModelError(
                        f"{self.where(line, others[0])}: '{label}' marks a summary rather than a "
                        "scenario; delete the row, or give it another label"
                    )
                lines.append(line)
                cells += [row[column] for column in columns]
        except csv.Error as error:
            raise ModelError(f"{self.path}, after line {line}: bad quotes ({error})") from None
        return lines, cells

    def _fitted(self, line: int, row: list[str]) -> list[str]:
        width = len(self.header)
        if "".join(row[width:]).strip():
            raise ModelError(
                f"{self.path}, line {line}, column {width + 1}: the row has {len(row)} cells, but "
                f"the header has {width}. Quote any cell that holds {self.delimiter!r}"
            )
        if len(row) < width and (self.delimiter == " " or len(row) <= max(self.columns)):
            raise ModelError(
                f"{self.where(line, len(row))}: the row ends after {len(row)} of {width} cells; "
                "fill it in or delete it"
            )
        return row + [""] * (width - len(row))


def _rows(text: str, delimiter: str, after: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it ends."""
    source = islice(io.StringIO(text), after, None)
    # Strict below the header, where a quote that is never closed would swallow scenarios.
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=after > 0)
    return ((after + reader.line_num, row) for row in reader if "".join(row).strip())


def _is_comment(row: list[str], columns: list[int]) -> bool:
    """A `# remark`, but not a scenario whose label starts in the same way."""
    return row[0].startswith("# ") and (0 in columns or not "".join(row[max(columns) :]).strip())


def _find_table(path: str | os.PathLike, names: Sequence[str], encoding: str | None) -> _Table:
    nearest: list[_Table] = []
    for text in readings(path, encoding):
        # Tabs are tried first, and always: they leave a lone column with decimal commas whole.
        delimiters = [mark for mark in _DELIMITERS if mark == "\t" or mark in text]
        tables = [_best_header(path, text, delimiter, names) for delimiter in delimiters]
        nearest = [max(nearest + tables, key=lambda table: table.merit)]
        if None not in nearest[0].found:
            return nearest[0]
    table = nearest[0]
    missing = [name for name, column in zip(names, table.found, strict=True) if column is None]
    raise ModelError(
        f"{path} has no column for {listing(missing)}: line {table.line} holds "
        f"{listing(table.header)}. The table needs a header that names each uncertain value"
    )


def _best_header(
    path: str | os.PathLike, text: str, delimiter: str, names: Sequence[str]
) -> _Table:
    """The row that names most of `names`. Of equals the widest, since a title may name one too."""
    best = _Table(path, text, delimiter, 1, [], [None] * len(names))
    top = re.match(rf"\s*(?:.*\n?){{1,{_HEADER_ROWS}}}", text)
    with suppress(csv.Error):  # another delimiter may make sense of the quotes
        for line, row in _rows(top[0] if top else text, delimiter):
            header = _header(row, delimiter)
            if best.header and not re.search(r"[^\d\s.,;|eE+-]", "".join(header)):
                if None not in best.found:
                    break
                continue
            try:
                table = _Table(path, text, delimiter, line, header, find_columns(header, names))
            except ModelError as error:
                if delimiter == " ":  # words of a title, or of names that hold spaces
                    continue
                raise ModelError(f"{path}, line {line}: {error}") from None
            best = max(best, table, key=lambda table: table.merit)
    return best


def _header(row: list[str], delimiter: str) -> list[str]:
    """A row's cells as names: `x[0,1]` is one even without quotes, and `# x` is `x`."""
    header: list[str] = []
    for cell in row:
        if header and re.search(r"[\[(][^\])]*$", header[-1]):
            header[-1] += delimiter + cell
        else:
            header.append(cell)
    if re.search(r"[\[(][^\])]*$", header[-1]):
        header = list(row)
    if header[0].startswith("#"):
        header[:1] = [] if (header[0], delimiter) == ("#", " ") else [header[0].removeprefix("# ")]
    while header and not header[-1].strip():
        header.pop()
    return header


def _values(table: _Table, lines: list[int], cells: list[str], decimal: str | None) -> Floats:
    """The cells under the one decimal mark that makes numbers of them all."""

    def cell(index: int) -> str:
        row, position = divmod(index, len(table.columns))
        return f"{table.where(lines[row], table.columns[position])}: '{cells[index].strip()}'"

    valid, furthest = {}, 0
    for mark in [decimal] if decimal else numerals.MARKS:
        try:
            valid[mark] = numerals.numbers(cells, mark)
        except numerals.NotANumber as failure:
            furthest = max(furthest, failure.index)
    if not valid:
        raise ModelError(f"{cell(furthest)} {_fault(cells[furthest])}")
    first, *others = valid.values()
    if not others or np.array_equal(first, others[0]):
        return first
    used = [mark for mark in numerals.MARKS if mark in "".join(cells)]
    if used == [_USUAL_MARK.get(table.delimiter if len(table.header) > 1 else ",")]:
        return valid[used[0]]
    index = int((first != others[0]).argmax())
    raise ModelError(
        f"{cell(index)} may be {first[index]:.12g} or {others[0][index]:.12g}; "
        "set the option `decimal` to the decimal mark, '.' or ','"
    )


def _fault(cell: str) -> str:
    if not cell.strip():
        return "is empty; fill it in or delete the row"
    if "%" in cell:
        return "is a percentage, which may mean two numbers; write it in the model's own units"
    if any(math.isfinite(numerals.number(cell, mark)) for mark in numerals.MARKS):
        return "does not have the table's decimal mark; use one mark throughout"
    return "is not a finite number; correct it or delete the row"
