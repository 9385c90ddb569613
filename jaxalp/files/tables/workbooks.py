"""The sheets of an Excel workbook, as grids."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.limits import MOST_LEFT_OUT_CELLS, past_limit
from jaxalp.files.tables.grids import HEADER_ROWS, Grid, Row

_BOOK = "xl/workbook.xml"

_NEAR_COLUMNS = 26
"""Beyond column Z, a column without any content takes no place in the rows."""


@dataclass(frozen=True)
class Sheet(Grid):
    source: str
    title: str
    filled: list[Row]
    columns: list[int]  # the sheet's column for each place in a row
    delimiter = ""

    def rows(self, after: int = 0) -> Iterator[Row]:
        return (row for row in self.filled if row[0] > after)

    @property
    def top(self) -> list[Row]:
        return self.filled[:HEADER_ROWS]

    def place(self, line: int, column: int) -> str:
        from openpyxl.utils import get_column_letter

        return f"{self.source}, cell {get_column_letter(self.columns[column] + 1)}{line}"


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return _BOOK in archive.namelist()
    return False


def read_sheets(source: str, raw: bytes, title: str | None) -> list[Sheet]:
    """The sheet with this title, or else all that are neither hidden nor empty."""
    try:
        import openpyxl  # noqa: F401 (the module below needs it)

        from jaxalp.files.tables.xlsx import Book
    except ImportError:
        raise ModelError(
            f"{source} is a workbook, which needs the 'excel' extra: pip install openpyxl. "
            "Or save it as CSV"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which it would lose
            book = Book(source, raw)
            titles = book.visible if title is None else _titled(source, book.titles, title)
            sheets = [_sheet(f"{source}, sheet '{own}'", own, book.filled(own)) for own in titles]
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise ModelError(f"{source} is a damaged workbook ({error}); save it again") from None
    if not (sheets := [sheet for sheet in sheets if sheet.filled]):
        raise ModelError(f"{source}{f', sheet {title!r}' * (title is not None)} is empty")
    return sheets


def _titled(source: str, titles: list[str], title: str) -> list[str]:
    if found := [own for own in titles if own.casefold() == str(title).casefold()]:
        return found
    raise ModelError(f"{source} has no sheet '{title}'; its sheets are {listing(titles)}")


def _sheet(source: str, title: str, filled: dict[int, dict[int, str]]) -> Sheet:
    columns = sorted(set(range(_NEAR_COLUMNS)).union(*filled.values()))
    place = {column: k for k, column in enumerate(columns)}
    widths = {line: place[max(cells)] + 1 for line, cells in filled.items()}
    if sum(widths.values()) - sum(map(len, filled.values())) > MOST_LEFT_OUT_CELLS:
        unit, remedy = "empty cells among its filled ones", "copy the table to a sheet of its own"
        raise past_limit(source, MOST_LEFT_OUT_CELLS, unit, remedy)
    rows = []
    for line in sorted(filled):
        row = [""] * widths[line]
        for column, text in filled.pop(line).items():
            row[place[column]] = text
        rows.append((line, row))
    return Sheet(source, title, rows, columns)
