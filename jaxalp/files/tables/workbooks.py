"""The sheets of an Excel workbook, as grids."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.tables.cells import Stored, Uncomputed
from jaxalp.files.tables.grids import HEADER_ROWS, Grid, Row, padded

_BOOK = "xl/workbook.xml"


@dataclass(frozen=True)
class Sheet(Grid):
    source: str
    title: str
    filled: list[Row]
    delimiter = ""

    def rows(self, after: int = 0) -> Iterator[Row]:
        return (row for row in self.filled if row[0] > after)

    @property
    def top(self) -> list[Row]:
        return self.filled[:HEADER_ROWS]

    def fitted(self, line: int, row: list[str], header: list[str], needed: int) -> list[str]:
        return padded(row, len(header))

    def place(self, line: int, column: int) -> str:
        from openpyxl.utils import get_column_letter

        return f"{self.source}, cell {get_column_letter(column + 1)}{line}"


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            return _BOOK in archive.namelist()
    return False


def read_sheets(source: str, raw: bytes, title: str | None) -> list[Sheet]:
    """The sheet with this title, or else all that are neither hidden nor empty."""
    try:
        import openpyxl
    except ImportError:
        raise ModelError(
            f"{source} is a workbook, which needs the 'excel' extra: pip install openpyxl. "
            "Or save it as CSV"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which it would lose
            formulas, results = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=saved)
                for saved in (False, True)
            )
            stale = _awaits_calculation(raw)
            sheets = [
                Sheet(
                    f"{source}, sheet '{name}'", name, _rows(formulas[name], results[name], stale)
                )
                for name in _titles(source, formulas.worksheets, title)
            ]
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise ModelError(f"{source} is a damaged workbook ({error}); save it again") from None
    if not (sheets := [sheet for sheet in sheets if sheet.filled]):
        raise ModelError(f"{source}{f', sheet {title!r}' * (title is not None)} is empty")
    return sheets


def _titles(source: str, sheets: list[Any], title: str | None) -> list[str]:
    if title is None:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in sheets]
    if found := [own for own in titles if own.casefold() == str(title).casefold()]:
        return found
    raise ModelError(f"{source} has no sheet '{title}'; its sheets are {listing(titles)}")


def _awaits_calculation(raw: bytes) -> bool:
    """Libraries that cannot calculate set this flag, and some save 0 as each formula's result."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(_BOOK)))


def _rows(formulas: Any, results: Any, stale: bool) -> list[Row]:
    """The rows that are not blank, from a sheet's two views. The second is read only if needed."""
    formulas.reset_dimensions()  # the size that a file states may be too small
    results.reset_dimensions()
    rows = [[_written(cell) for cell in row] for row in formulas.iter_rows()]
    if any(isinstance(text, Uncomputed) for row in rows for text in row):
        for row, saved in zip(rows, results.iter_rows(), strict=True):
            for k, cell in enumerate(saved):
                lacks = (cell.value is None and cell.data_type == "n") or (
                    stale and cell.value == 0
                )
                if isinstance(row[k], Uncomputed) and not lacks:
                    row[k] = _written(cell)
    return [(line, row) for line, row in enumerate(rows, 1) if "".join(row).strip()]


def _written(cell: Any) -> str:
    value = cell.value
    if cell.data_type == "f":
        return Uncomputed(getattr(value, "text", value if isinstance(value, str) else "="))
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else str(value)
