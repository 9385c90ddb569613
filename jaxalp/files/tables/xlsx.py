"""The filled cells of an .xlsx file.

openpyxl reads the workbook's parts and each cell's value. Its own loop over a sheet is not used:
that fills every gap up to the last formatted cell, and gives a formula or its result, never both.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet._reader import CELL_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.functions import iterparse

from jaxalp.files.limits import MOST_SHEET_COLUMNS, MOST_WORKBOOK_BYTES, past_limit
from jaxalp.files.tables.cells import Direction, SheetCell, Stored, Uncomputed
from jaxalp.files.tables.formulas import direction_of

Filled = dict[int, dict[int, str]]
"""A sheet's cells that are not blank, by their line, from 1, and then their column, from 0."""


class Book:
    def __init__(self, source: str, raw: bytes) -> None:
        self.source = source
        self._reader = reader = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
        self._archive = reader.archive
        self._check_size()
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        apply_stylesheet(self._archive, reader.wb)
        sheets = {
            link.target: sheet
            for sheet, link in reader.parser.find_sheets()
            if link.Type.endswith("/worksheet")
        }
        self._parts = {sheet.name: part for part, sheet in sheets.items()}
        self.titles = list(self._parts)
        self.visible = [sheet.name for sheet in sheets.values() if sheet.state == "visible"]
        # Libraries that cannot calculate set this flag, and some save 0 as each formula's result.
        settings = self._archive.read(reader.parser.workbook_part_name)
        self._awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
        self._characters = 0

    def filled(self, title: str) -> Filled:
        filled: Filled = {}
        for line, column, text in self._cells(title):
            if text.strip():
                filled.setdefault(line, {})[column] = text
        for line, columns in self._totals_rows(self._parts[title]):
            for column in columns if line in filled else ():
                filled[line][column] = _marked(filled[line].get(column, ""), Direction.DOWN)
        return filled

    def _check_size(self) -> None:
        if sum(part.file_size for part in self._archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise self._too_large()
        if damaged := self._archive.testzip():  # in pieces, since a stated size may be false
            raise ValueError(f"{damaged} is not as it was packed")

    def _too_large(self) -> Exception:
        remedy = "save the sheet with the scenarios as CSV"
        return past_limit(self.source, MOST_WORKBOOK_BYTES, "bytes when unpacked", remedy)

    def _cells(self, title: str) -> Iterator[tuple[int, int, str]]:
        """The line, column and text of each cell that has any content."""
        book, place = self._reader.wb, f"{self.source}, sheet '{title}'"
        parser = WorkSheetParser(
            None,
            self._reader.shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        shared: dict[str | None, Direction | None] = {}
        with self._archive.open(self._parts[title]) as stream:
            for event, element in iterparse(stream, events=("start", "end")):
                if element.tag == ROW_TAG:
                    if event == "start":
                        parser.row_counter = int(float(element.get("r", parser.row_counter + 1)))
                        parser.col_counter = 0
                    else:
                        element.clear()
                elif element.tag == CELL_TAG and event == "end":
                    cell = parser.parse_cell(element)
                    if cell["column"] > MOST_SHEET_COLUMNS:
                        raise past_limit(place, MOST_SHEET_COLUMNS, "columns", "save it as CSV")
                    formula = element.find(FORMULA_TAG)
                    text = _written(cell["value"])
                    if formula is not None:
                        text = self._result(cell, text, formula, shared)
                    if text:
                        self._count(place, cell, text)
                        yield cell["row"], cell["column"] - 1, text

    def _result(
        self, cell: dict, text: str, formula: Element, shared: dict[str | None, Direction | None]
    ) -> str:
        """A formula that was filled into several cells is spelled out only in the first."""
        is_unsaved = cell["value"] is None and cell["data_type"] == "n"
        if is_unsaved or (self._awaits_calculation and cell["value"] == 0):
            text = Uncomputed(f"={formula.text or ''}")
        if formula.text:
            letters = get_column_letter(cell["column"])
            shared[formula.get("si")] = direction_of(formula.text, letters, cell["row"])
        elif formula.get("si") is None:
            return text
        direction = shared.get(formula.get("si"))
        return _marked(text, direction) if direction else text

    def _count(self, place: str, cell: dict, text: str) -> None:
        """A text is stored once, however many cells show it."""
        self._characters += len(text)
        if self._characters > MOST_WORKBOOK_BYTES:
            raise self._too_large()
        if len(text) > csv.field_size_limit():
            place += f", cell {get_column_letter(cell['column'])}{cell['row']}"
            raise past_limit(place, csv.field_size_limit(), "characters", "shorten it")

    def _totals_rows(self, part: str) -> Iterator[tuple[int, range]]:
        """The line and the columns of the totals row of each Excel table that has one."""
        if get_rels_path(part) not in self._archive.NameToInfo:
            return
        links = get_dependents(self._archive, get_rels_path(part))
        for target in {link.target for link in links if link.Type.endswith("/table")}:
            table = fromstring(self._archive.read(target))
            if int(table.get("totalsRowCount", 0)):
                left, _, right, bottom = range_boundaries(table.attrib["ref"])
                yield bottom, range(left - 1, right)


def _marked(text: str, direction: Direction) -> SheetCell:
    cell = text if isinstance(text, SheetCell) else SheetCell(text)
    cell.sums = direction
    return cell


def _written(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else str(value)
