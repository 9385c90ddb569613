import sys
import tracemalloc
import zipfile
from datetime import date

import openpyxl
import pytest
from openpyxl.worksheet.table import Table

from jaxalp import ModelError, TableFile, read_scenarios
from jaxalp.files.tables import workbooks, xlsx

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


@pytest.mark.parametrize(
    "rows",
    [
        [NAMES, [1, 1], [2, 2], ["=SUM(A2:A3)", "=sum($B$2:B3)"]],
        [NAMES, ["=SUM(A3:A99)"], [1, 1], [2, 2]],
        [NAMES, [1, 1], ["=SUBTOTAL(9,A2:A2)"], [2, 2], ["=SUBTOTAL(9,A4:A4)"], ["=SUM(A3,A5)"]],
        [NAMES, [1, 1], [2, 2], [None, "=ROUND(SUM(B2:B3),1)"]],
        [["day", "name", "value"], *([d, n, d] for d in (1, 2) for n in NAMES), {3: "=SUM(C:C)"}],
        [["name", "x", "y", "z"], ["a", 1, 2, "=SUM(B2:C2)"], ["b", 1, 2, "=SUM(B3:C3)"]],
    ],
)
def test_sums_over_the_scenarios_are_left_out_even_without_their_results(book, rows):
    with pytest.warns(UserWarning, match="a total rather than a scenario"):
        assert read_scenarios(book(data=rows), NAMES).tolist() == [[1, 1], [2, 2]]


@pytest.mark.parametrize("formula", ["SUM(C4:D4)", "SUM(B2:B3)/2", "SUM(May!B2:B3)", "SUM(A2:A4)"])
def test_other_sums_are_values(book, formula):
    edits = [("<v>77</v>", f"<f>{formula}</f><v>7</v>")]
    path = book(edits, data=[NAMES, [1, 2], [3, 4], [5, 77, 3, 4, "=SUM(E2:E3)"]])
    assert read_scenarios(path, NAMES).tolist() == [[1, 2], [3, 4], [5, 7]]


def test_a_sum_that_was_filled_to_the_right_is_one_in_each_column(book):
    first = '<f t="shared" ref="A4:B4" si="0">SUM(A2:A3)</f><v>3</v>'
    edits = [("<v>77</v>", first), ("<v>88</v>", '<f t="shared" si="0"/><v>3</v>')]
    with pytest.warns(UserWarning, match="cell B4.*a total"):
        found = read_scenarios(book(edits, data=[NAMES, [1, 1], [2, 2], [77, 88]]), ["b"])
    assert found.tolist() == [[1], [2]]


def test_the_totals_row_of_an_excel_table_is_left_out_whatever_it_computes(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [[*NAMES, None, "c"], [1, 5, None, 7], [2, 6, None, 8], [2, None, None, 9]]:
        workbook.active.append(row)
    workbook.active.add_table(Table(displayName="Days", ref="A1:B4", totalsRowCount=1))
    workbook.save(path := tmp_path / "book.xlsx")
    with pytest.warns(UserWarning, match="cell B4.*a total"):
        assert read_scenarios(path, ["b"]).tolist() == [[5], [6]]
    assert read_scenarios(path, ["c"]).tolist() == [[7], [8], [9]]


def test_far_cells_and_far_rows_take_no_room(book):
    row = '<row r="{0}"><c r="A{0}"><v>3</v></c><c r="XFD{0}"><v>4</v></c></row>'
    far = "".join(row.format(line) for line in [*range(3, 300), 2_000_000_000])
    path = book([("</sheetData>", f"{far}</sheetData>")], data=[["a"], [1]])
    tracemalloc.start()
    try:
        assert read_scenarios(path, ["a"]).tolist() == [[1]] + [[3]] * 298
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_a_far_cell_keeps_its_address(book):
    path = book(data=[{"A": "a", "ZZ": "b"}, {"A": 1, "ZZ": "x"}])
    with pytest.raises(ModelError, match="cell ZZ2"):
        read_scenarios(path, NAMES)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("<sheetData>", "<sheetData>" + " " * 10**6), "1,000,000 bytes when unpacked"),
        (('r="B2"', 'r="XFE2"'), "16,384 columns"),
        (('r="B2"', 'r="Z2"'), "20 empty cells"),
        (("<t>b</t>", f"<t>{'b' * 140_000}</t>"), "131,072 characters"),
    ],
    ids=["size", "width", "gaps", "cell"],
)
def test_a_limit_is_named(book, monkeypatch, edit, message):
    monkeypatch.setattr(xlsx, "MOST_WORKBOOK_BYTES", 10**6)
    monkeypatch.setattr(workbooks, "MOST_LEFT_OUT_CELLS", 20)
    with pytest.raises(ModelError, match=f"book.xlsx.* has more than {message}"):
        read_scenarios(book([edit], data=[NAMES, [1, 2]]), NAMES)
