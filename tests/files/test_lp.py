"""LP files as people type them: each is read exactly, or refused with its line."""

from math import inf

import pytest
from files.model_checks import constraints, inequalities, objective, variables

import jaxalp

GUROBI = "\\ LP format - for model browsing.\n"
PULP = "\\* model *\\\n"
OPENING = "Minimize\n cost: x + y\nSubject To\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "model.lp").write_text(text, encoding="utf-8")
        return jaxalp.read(tmp_path / "model.lp", **options)

    return read


def linear(terms):
    return {(name,) if name else (): coef for name, coef in terms.items()}


@pytest.mark.parametrize(
    ("text", "costs"),
    [
        ("Minimise\n 3x+2y-z\nEnd", {"x": 3, "y": 2, "z": -1}),
        ("min: x - - y + - 2 z + -3 w\nend", {"x": 1, "y": 1, "z": -2, "w": -3}),
        (
            "min .5x + 2.y + 1e1z + 3e + 1e-12 w end",
            {"x": 0.5, "y": 2, "z": 10, "e": 3, "w": 1e-12},
        ),
        ("min 4 + x + 2 x - 1 st x >= 1 end", {"x": 3, "": 3}),
        ("min\n 2\n x \\ + y\n + 7\nst\n -x >= -1\nend", {"x": 2, "": 7}),
        ("min\n obj:\nst\n x >= 1\nend", {}),
        ("min\n gen\nst\n gen >= 1\nend", {"gen": 1}),
        ("min\nst\nSubject To\n st >= 1\nend", {"st": 1}),
        ("min\n bin + 2\n gen\n + 3 end\nbounds\n gen free\nend", {"bin": 1, "gen": 2, "end": 3}),
        ("min\n x[1,a-b]-y(a+b:(c))#2 + [ ]/2\nend", {"x[1,a-b]": 1, "y(a+b:(c))#2": -1}),
        ("min\n a-b + 2x\nbounds\n a-b <= 1\n 2x free\nend", {"a-b": 1, "2x": 1}),
        (GUROBI + "Minimize\n a-b + 2 a-c + 1st\nEnd", {"a-b": 1, "a-c": 2, "1st": 1}),
        (GUROBI + "Minimize\n x + 3 2x\nEnd", {"x": 1, "2x": 3}),
        (PULP + "Minimize\nOBJ: 3x+2y + t_08:00\nEnd", {"x": 3, "y": 2, "t_08:00": 1}),
        ("min\n\xa0größe − 数量\nend", {"größe": 1, "数量": -1}),
    ],
)
def test_objectives(read, text, costs):
    assert objective(read(text)) == linear(costs)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("x+y>=1\n x-y=<2", [(1, {"x": 1, "y": 1}, inf), (-inf, {"x": 1, "y": -1}, 2)]),
        ("a: x > - 1 b : y == 2", [(-1, {"x": 1}, inf), (2, {"y": 1}, 2)]),
        ("-1 <= x + y <= 7\n 5 >= x >= 2", [(-1, {"x": 1, "y": 1}, 7), (2, {"x": 1}, 5)]),
        ("x <= 1e30\n y >= -Infinity\n <= 3", []),
        (
            "end - x >= 4\n bounds: gen\n >= 1",
            [(4, {"end": 1, "x": -1}, inf), (1, {"gen": 1}, inf)],
        ),
        ("c: x + Rgc = 6\nBounds\n Rgc <= 4", [(2, {"x": 1}, 6)]),
        ("c: x - Rgc = 6", [(6, {"x": 1}, inf)]),
        ("c: x + Rgd = 6", [(6, {"x": 1, "Rgd": 1}, 6)]),
        ("c: x + Rgc = 6\n Rgc <= 4", [(6, {"x": 1, "Rgc": 1}, 6), (-inf, {"Rgc": 1}, 4)]),
        ("c: x + Rgc = 6\nGeneral\n Rgc", [(6, {"x": 1, "Rgc": 1}, 6)]),
    ],
)
def test_rows(read, text, rows):
    wanted = inequalities((low, linear(terms), high) for low, terms, high in rows)
    assert constraints(read(f"{OPENING} {text}\nEnd")) == wanted


@pytest.mark.parametrize(
    ("text", "domains"),
    [
        ("Bounds\n 10 >= x >= 2 3 = y", {"x": (2, 10, False), "y": (3, 3, False)}),
        ("Bounds -inf <= x\n y <= 1e20", {"x": (-inf, inf, False), "y": (0, inf, False)}),
        ("Bounds\n 1 <= x\n free <= 3", {"x": (1, inf, False), "free": (0, 3, False)}),
        ("Bounds\n inf <= 3\n infinity >= x", {"inf": (0, 3, False), "x": (0, inf, False)}),
        ("Binary x y\nBounds\n x = 1\n y <= 5", {"x": (1, 1, True), "y": (0, 1, True)}),
        (
            "bin + end >= 1\nGeneral\n bin\n end\nbin\n x",
            {"bin": (0, inf, True), "x": (0, 1, True)},
        ),
        ("free >= 1\nBounds\n x <= 2\nBinary free", {"free": (0, 1, True)}),
    ],
)
def test_bounds_and_lists(read, text, domains):
    assert domains.items() <= variables(read(f"{OPENING} {text}\nEnd")).items()


def test_products_and_the_names_of_rows(read):
    text = (
        "max x - [ 2 x*d - 6 d * y ]/2 \nst\n [ x * d ] <= 1\n c: 0 <= y <= 2\nbounds\n d<=1\nend"
    )
    problem = read(text, uncertain="d")
    assert objective(problem) == {("x",): 1, ("x", "d"): -1, ("y", "d"): 3}
    assert problem.constraint_names == ["row2", "c.lower", "c.upper"]


def test_a_quadratic_objective_that_scip_moved_to_a_row(read):
    text = "min x + quadobjvar\nst\n quadobj: - quadobjvar + [ 3 x * d ] <= 0\nend"
    problem = read(text, uncertain="d")
    assert (objective(problem), constraints(problem)) == ({("x",): 1, ("x", "d"): 3}, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x >= 2 y\n - y <= -5", "'y' follows the right-hand side '2'"),
        ("x >= 2 gen", "'gen' follows the right-hand side"),
        ("x >= y", "variables belong on the left"),
        ("x + 5 >= 7", "'5' multiplies no variable"),
        ("x y >= 1", "after 'x', but found 'y'"),
        ("3 <= x\n - y >= -5", "write a row like"),
        ("3 * x >= 1", r"'\*' cannot follow '3'"),
        ("2 (x + y) >= 1", "unmatched parenthesis"),
        ("2(x) >= 1", "may stand for the variable 'x'"),
        ("x/2 >= 1", "may stand for the variable 'x'"),
        ("x² >= 1", "may stand for the variable 'x'"),
        ("–3x >= 1", "holds '–'"),
        ("x\u200b >= 1", r"holds '\\u200b'"),
        ("1,5x >= 1", "'1,5x' is not a number"),
        ("x >= 1_000", "'1_000' is not a number"),
        ("4.0D+01 x >= 1", "is not a number"),
        ("1e20 x >= 1", "counts as infinite"),
        ("x >= inf", "no value meets"),
        ("[ x ] >= 1", "brackets hold only products"),
        ("[ x ^ 3 ] >= 1", "the power 2"),
        ("x = 1 -> y >= 2", "indicator constraints are not supported"),
        ("Bounds:\n x >= -5", "may be a heading or a row's name"),
        ("Bounds x + y <= 3", "a bound is on one variable"),
        ("Bounds 1 <= x >= 2", "write two bounds like"),
        ("Bounds 0 <= my var <= 1", "after 'my', but found 'var'"),
        ("General z", "'z' is listed, but is in no row"),
        ("Semi-Continuous x", "semi-continuous variables are not supported"),
        ("SOS s: S1 :: x:1 y:2", "SOS constraints are not supported"),
        ("General Constraints c: x = ABS y", "general and piecewise-linear"),
        ("Maximize x", "second objective"),
        ("End x >= 1", "expected nothing more"),
    ],
)
def test_a_bad_line_is_named(read, text, message):
    with pytest.raises(jaxalp.ModelError, match=f"line 4: .*{message}"):
        read(f"{OPENING} {text}\nEnd")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nMy model\nMinimize x\nEnd", "line 2: this is not an LP file.*'My'"),
        ("Subject To\n x >= 1\nEnd", "line 3: .*no Minimize or Maximize"),
        ("min\n 3 x gen\nst\n x >= 1\nend", "line 2: 'gen' needs a sign"),
        ("min\n x\n c: x >= 1\nend", "line 3: .*'Subject To'"),
        ("min\n [ 2 x * d ]\nend", "line 3: expected '/ 2'"),
        ("min\n 3e1 + x\nst\n e1 >= 1\nend", "line 2: '3e1' may be a number or a multiple"),
        ("min\n x + bin\ngeneral\nx\nbin\nend", "line 5: 'bin' may be a heading or a variable"),
        ("min\n x + y\nbounds\n x-y <= 3\nend", "line 4: 'x-y' may be one name"),
        ("min\n x\nst\n x +\n gen\n >= 1\n 2y >= 1\nend", "line 7: line 5 looks like the start"),
        (GUROBI + "Minimize\n a + b\nSubject To\n a-b >= 1\nEnd", "line 5: 'a-b' may be one name"),
        (PULP + "Minimize\nOBJ: 3x\nSubject To\nc: 2x >= 1\nEnd", "line 3: '3x' may be one name"),
        (
            "\\ SCIP STATISTICS\nmin x + y\nBinary\n x\nGenrals\n y\nEnd",
            "line 5: 'Genrals' is listed",
        ),
        (PULP + "Minimize\nOBJ: a\\b + c\nEnd", "line 3: a name holds"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        read(text)
