"""MPS files, free and fixed: each is read exactly, or refused with its line."""

from math import inf

import pytest
from files.model_checks import constraints, inequalities, objective, variables

import jaxalp

FREE = """NAME free
ROWS
 N cost
 G c
 N other
COLUMNS
 x cost 3 c 1
 x other 2 $ a comment
 M 'MARKER' 'INTORG'
 n c 2.5D-1
 M 'MARKER' 'INTEND'
RHS
 R c 4 cost -7
ENDATA
"""
FIXED = """NAME          FIXED
ROWS
 N  COST
 G  MY ROW
COLUMNS
    MY VAR    COST               3.0   MY ROW             1.0
    A  1      MY ROW             2.0
    a longer name  MY ROW  5
RHS
              MY ROW             4.0
RANGES
    R  MY ROW  2
BOUNDS
 UP           MY VAR             9.0
 FR           A  1
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "model.mps").write_text(text)
        return jaxalp.read(tmp_path / "model.mps", **options)

    return read


def extended(lines):
    return FREE.replace("ENDATA", f"{lines}\nENDATA")


def test_names_with_spaces(read):
    problem = read(FIXED)
    free = (-inf, inf, False)
    assert variables(problem) == {
        "MY_VAR": (0, 9, False),
        "A__1": free,
        "a_longer_name": (0, inf, False),
    }
    terms = {("MY_VAR",): 1, ("A__1",): 2, ("a_longer_name",): 5}
    assert constraints(problem) == inequalities([(4, terms, 6)])


@pytest.mark.parametrize(
    ("opening", "sense", "costs"),
    [
        ("", 1, {("x",): 3, (): 7}),
        ("OBJSENSE\n MAX\n", -1, {("x",): 3, (): 7}),
        ("objsense maximize\n", -1, {("x",): 3, (): 7}),
        ("*SENSE:Maximize\nOBJSENSE\nMIN\n", 1, {("x",): 3, (): 7}),
        ("OBJNAME\n other\n", 1, {("x",): 2}),
    ],
)
def test_the_objective(read, opening, sense, costs):
    problem = read(opening + FREE)
    assert (problem.sense, objective(problem)) == (sense, costs)


def from_pulp(opening, cost, side):
    rows = "ROWS\n N  OBJ\n L  c\n"
    return f"{opening}\nNAME m\n{rows}COLUMNS\n x  OBJ  {cost}\nRHS\n RHS  c  {side}\nENDATA\n"


@pytest.mark.parametrize(
    ("opening", "cost", "side", "expected"),
    [
        ("*SENSE:Maximize", "3.000000000000e+00", "0.000000000000e+00", (-1, 3)),  # PuLP 3
        ("*SENSE:Maximize", "3.000000000000e-01", "1.000000000000e-12", (-1, 0.3)),
        ("*SENSE:Maximize", "-3.000000000000e0", "0.000000000000e0", (-1, 3)),  # PuLP 4
        ("*SENSE:Maximize", "-3.000000000000e-1", "1.000000000000e-12", (-1, 0.3)),
        ("*SENSE:Minimize", "3.000000000000e0", "0.000000000000e0", (1, 3)),
        ("OBJSENSE\n MAX", "3.000000000000e0", "0.000000000000e0", (-1, 3)),
    ],
)
def test_only_pulp_4_negates_a_maximum(read, opening, cost, side, expected):
    problem = read(from_pulp(opening, cost, side))
    assert (problem.sense, objective(problem)["x",]) == expected


def test_a_maximum_in_the_styles_of_both_pulps_is_refused(read):
    with pytest.raises(jaxalp.ModelError, match=r"line 9: .* say under OBJSENSE"):
        read(from_pulp("*SENSE:Maximize", "3.000000000000e0", "1.000000000000e+00"))


@pytest.mark.parametrize(
    ("kind", "reach", "low", "high"),
    [("G", -3, 4, 7), ("L", 3, 1, 4), ("E", 3, 4, 7), ("E", -3, 1, 4), ("L", 1e30, -inf, 4)],
)
def test_ranges(read, kind, reach, low, high):
    problem = read(extended(f"RANGES\n c {reach}").replace(" G c", f" {kind} c"))
    assert constraints(problem) == inequalities([(low, {("x",): 1, ("n",): 0.25}, high)])


@pytest.mark.parametrize(
    ("lines", "name", "domain"),
    [
        ("", "n", (0, 1, True)),
        (" LO B n 2", "n", (2, inf, True)),
        (" MI n\n UP n -4", "n", (-inf, -4, True)),
        (" FR B x 0", "x", (-inf, inf, False)),
        (" BV x 1\n LO x 1", "x", (1, 1, True)),
        (" LI B x -1e30\n UI B x 5", "x", (-inf, 5, True)),
        (" FX B x 1e-12", "x", (1e-12, 1e-12, False)),
    ],
)
def test_bounds(read, lines, name, domain):
    assert variables(read(extended(f"BOUNDS\n{lines}")))[name] == domain


@pytest.mark.parametrize("lines", ["QUADOBJ\n x n 5", "QMATRIX\n x n 5\n n x 5"])
def test_a_quadratic_objective(read, lines):
    assert objective(read(extended(lines), uncertain="x"))["n", "x"] == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (extended(" R2 other 1"), "14: RHS has a second set, 'R2'"),
        (extended(" R c 5"), "14: 'c' has a second, different RHS"),
        (extended(" R d 5"), "14: the row 'd' is not under ROWS"),
        (extended(" R other 1_0"), "14: '1_0' is not a number"),
        (extended(" R other nan"), "14: 'nan' is not a number"),
        (extended("BOUNDS\n UP B x"), "15: the UP bound 'B x' needs a column and a value"),
        (extended("BOUNDS\n UP B z 1"), "15: the column 'z' is not under COLUMNS"),
        (extended("BOUNDS\n XX B x 1"), "15: 'XX' is no type of bound"),
        (extended("BOUNDS\n SC B x 1"), "15: semi-continuous"),
        (extended("RANGES\n R cost 1"), "15: .*cannot have a range"),
        (extended("SOS\n S1 SOS s 1"), "15: SOS constraints"),
        (extended("BOUND"), "14: 'BOUND' is no known section"),
        (extended("QMATRIX\n x n 5"), "15: QMATRIX needs this entry's mirror image"),
        (extended("QUADOBJ\n x n 5\n n x 5"), "16: QUADOBJ has .* twice"),
        (FREE + "BOUNDS\n", "15: 'BOUNDS' follows ENDATA"),
        (FREE.removesuffix("ENDATA\n"), "13: .*cut off"),
        (FREE.replace("N other", "L c"), "5: a second row is named 'c'"),
        (FREE.replace("x other", "x c"), "8: 'x' has a second entry in the row 'c'"),
        (FREE.replace("c 1", "c"), "7: expected a name and then one or two rows"),
        (FREE.replace("c 1", "c 1e20"), "7: .*counts as infinite"),
        (FREE.replace("RHS", " x cost 1\nRHS"), "12: the column 'x' appears again"),
        (FREE.replace("INTORG", "INTEND"), "9: expected 'MARKER' 'INTORG'"),
        (FREE.replace("-1\n M", "-1 M"), "10: expected 'MARKER' 'INTEND'"),
        (FIXED.replace("9.0", "9,0"), "14: '9,0' is not a number"),
        ("OBJSENSE\n UP\n" + FREE, "2: OBJSENSE takes one MIN or MAX"),
    ],
)
def test_a_bad_line_is_named(read, text, message):
    with pytest.raises(jaxalp.ModelError, match=f"line {message}"):
        read(text)
