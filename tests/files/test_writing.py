import csv
import io
from itertools import product

import pytest

from jaxalp.files.tables.writing import copied_cell, number_cells, text_cell


def test_names_stay_text_and_numbers_keep_their_digits():
    assert ",".join(map(text_cell, ["=a", "-b", "@c", "x[0,1]"])) == "'=a,'-b,'@c,\"x[0,1]\""
    assert number_cells([-1.0, -0.0, 0.1 + 0.2, 1e-300]) == "-1,0,0.30000000000000004,1e-300"
    assert list(map(copied_cell, ["-2.5", "-2,5", "-2+3"])) == ["-2.5", '"-2,5"', "'-2+3"]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_under_any_delimiter(delimiter):
    for text in map("".join, product('a=,;\t\r\n" ', repeat=4)):
        line = f"1,{copied_cell(text)},2\n"
        rows = list(csv.reader(io.StringIO(line, newline=""), delimiter=delimiter))
        assert not any(cell.lstrip().startswith("=") for row in rows for cell in row), text
        if delimiter == ",":
            assert [[cell.replace("'", "") for cell in row] for row in rows] == [["1", text, "2"]]
