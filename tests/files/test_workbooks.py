import sys
import zipfile
from datetime import date

import openpyxl
import pytest

from jaxalp import ModelError, TableFile, read_scenarios

NAMES = ["a", "b"]


@pytest.fixture
def book(tmp_path):
    """Saves sheets, and then makes `edits` to the XML, as another program would have written it."""

    def book(edits=(), **sheets):
        workbook, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
            sheet["B2"].number_format = "0%"
        workbook.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                for old, new in edits:
                    text = text.replace(old, new)
                archive.writestr(name, text)
        return path

    return book


@pytest.mark.parametrize(
    "rows",
    [
        [["Title"], [], ["b", "A"], [0.055, 1.234], [4, "1,5", None, "a remark"]],
        [["name", 1, 2], ["b", 0.055, 4], ["a", 1.234, 1.5]],
        [["day", "name", "value"], [1, "a", 1.234], [None, "b", 0.055], [2, "a", 1.5], [2, "b", 4]],
    ],
)
@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_are_exact_whatever_their_format_and_the_decimal_mark(book, rows, decimal):
    found = read_scenarios(book(data=rows), NAMES, decimal=decimal)
    assert found.tolist() == [[1.234, 0.055], [1.5, 4]]


def test_dates_are_kept_and_percentages_are_probabilities(book):
    rows = [["day", "prob", "a"], [date(2025, 1, 31), 0.9, 1], [date(2025, 2, 1), 0.1, 2]]
    table, kept = TableFile(book(data=rows)).read(["a"], None, ["day"])
    assert (table.weights.tolist(), kept) == ([0.9, 0.1], {"day": ["2025-01-31", "2025-02-01"]})


def test_the_sheet_is_the_one_with_the_names(book):
    sheets = {"notes": [["a", "note"]], "hidden": [NAMES, [0, 0]], "May": [NAMES, [1, 2]]}
    assert read_scenarios(book(**sheets), NAMES).tolist() == [[1, 2]]
    path = book(**sheets, June=[NAMES, [3, 4]])
    with pytest.raises(ModelError, match=r"sheets 'May', 'June'.*`sheet`"):
        read_scenarios(path, NAMES)
    assert read_scenarios(path, NAMES, sheet="june").tolist() == [[3, 4]]
    with pytest.raises(ModelError, match=r"no sheet 'July'.*'May'"):
        read_scenarios(path, NAMES, sheet="July")


def test_a_formula_needs_its_saved_result(book):
    rows = [[*NAMES, "unused"], [1, "=A2-1", "=1+1"]]
    zero = [
        (empty, "A2-1</f><v>0</v>")
        for empty in ("A2-1</f><v></v>", "A2-1</f><v />", "A2-1</f><v/>")
    ]
    calculated = [*zero, ('fullCalcOnLoad="1"', "")]
    assert read_scenarios(book(calculated, data=rows), NAMES).tolist() == [[1, 0]]
    for edits in ([], zero):
        with pytest.raises(ModelError, match=r"cell B2 .*'=A2-1' is a formula without"):
            read_scenarios(book(edits, data=rows), NAMES)


def test_a_false_size_loses_no_rows(book):
    path = book([('ref="A1:B3"', 'ref="A1:B2"')], data=[NAMES, [1, 2], [3, 4]])
    assert read_scenarios(path, NAMES).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("cell", [date(2025, 1, 31), True, "#N/A", None, "1.234", "5%"])
def test_a_cell_that_is_no_sure_number_is_located(book, cell):
    with pytest.raises(ModelError, match=r"sheet 'data', cell A3 \('a'\)"):
        read_scenarios(book(data=[NAMES, [1, 2], [cell, 4]]), NAMES)


def test_damage_and_a_missing_library_are_named(book, monkeypatch):
    path = book([("</sheetData>", "")], data=[NAMES, [1, 2]])
    with pytest.raises(ModelError, match="damaged workbook"):
        read_scenarios(path, NAMES)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModelError, match="'excel' extra"):
        read_scenarios(path, NAMES)
