import gzip
from pathlib import Path

import numpy as np
import pyscipopt
import pytest

import jaxalp
from jaxalp import ModelError
from jaxalp.problem.membership import contains

SAMPLES = Path(__file__).parent / "samples"
BRACKETS = """\\ Names as Gurobi writes them, and a constant as JuMP does.
Maximize
 obj: 4 + 2 x[0] - 3 x[1,a-b] + 1e-1 Constant + [ 6 d[0] * x[0] ] / 2
Subject To
 c[0]: x[0] + x[1,a-b] + x[0] <= 4
 x[0] - d[0] - d[10] >= 0
Bounds
 d[0] <= 1
 Constant = 1
End
"""


@pytest.fixture
def written(tmp_path):
    def write(content, name="model.lp"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def values(problem, point):
    """The objective, in the user's sense, and the constraints at values given by name."""
    plan = [point[name] for name in problem.decision_names]
    scenario = [point[name] for name in problem.uncertain_names]
    objective = problem.sense * problem.objective(plan, scenario)[0]
    return objective, problem.constraints(plan, scenario).tolist()


@pytest.mark.parametrize("name", ["pyomo.lp", "pyomo.mps"])
def test_files_from_pyomo(name):
    problem = jaxalp.read(SAMPLES / name, uncertain=["demand*", "price"])
    point = {"stock(0)": 3, "stock(1)": 8, "rush": 1, "demand(0)": 9, "demand(1)": 4, "price": 0.5}
    assert problem.decision_names == ["stock(0)", "stock(1)", "rush"]
    assert (problem.sense, problem.ub.tolist(), problem.integer.all()) == (1, [20, 20, 1], True)
    assert values(problem, point) == (
        (3 + 0.5) * 3 + 2 * 8 + 5 + 7,
        [9 - 3 - 4, 4 - 8 - 4, (2 + 0.5 * 0.5) * 8 + 3 - 40],
    )
    demands = [(2, 2), (2, 3), (10, 5), (10, 6), (11, 2)]  # each 2 to 10, and 5 to 15 in all
    points = [{"demand(0)": first, "demand(1)": second, "price": 0} for first, second in demands]
    scenarios = np.array([[point[name] for name in problem.uncertain_names] for point in points])
    assert contains(problem.uncertainty, scenarios).tolist() == [False, True, True, False, False]


@pytest.mark.parametrize("name", ["pulp.lp", "pulp.mps"])
@pytest.mark.parametrize(
    "saved",
    [bytes, gzip.compress, lambda raw: raw.decode().replace("\n", "\r\n").encode("utf-16")],
)
def test_files_from_pulp(written, name, saved):
    problem = jaxalp.read(written(saved((SAMPLES / name).read_bytes()), "m"), uncertain="demand*")
    point = {"stock_0": 3, "stock_1": 8, "rush": 1, "demand_0": 9, "demand_1": 4}
    assert (problem.sense, problem.constraint_names) == (-1, ["cover_0", "cover_1"])
    assert values(problem, point) == (-9 - 16 - 5, [2, -8])


@pytest.mark.parametrize("pattern", ["d*", "d[*]", "d", "D_*", ["d[0]", "d(1?)"]])
def test_brackets_and_constants(written, pattern):
    problem = jaxalp.read(written(BRACKETS), uncertain=pattern)
    assert problem.decision_names == ["x[0]", "x[1,a-b]"]
    assert problem.constraint_names[0] == "c[0]"
    point = {"x[0]": 1, "x[1,a-b]": 5, "d[0]": 2, "d[10]": 7}
    assert values(problem, point) == (pytest.approx(4 + 2 - 15 + 0.1 + 6), [3, 8])


@pytest.fixture
def scip():
    model = pyscipopt.Model()
    model.hideOutput()
    x, n = model.addVar("x", lb=None, ub=4), model.addVar("n", vtype="I", ub=3.5)
    model.addCons(1 <= (x + n <= 6), name="range")  # noqa: SIM300
    model.setObjective(10 * x - 5 * n + 2 * model.addVar("b", vtype="B") + 1, "maximize")
    return model, x, n


def test_a_scip_model_is_read_as_stated_and_left_unchanged(scip):
    model, *_ = scip
    before = jaxalp.read(model)
    assert model.getStageName() == "PROBLEM"
    model.optimize()
    for problem in (before, jaxalp.read(model)):
        assert problem.decision_names == ["x", "n", "b"]
        assert problem.constraint_names == ["range.lower", "range.upper"]
        assert (problem.lb.tolist(), problem.ub.tolist()) == ([-np.inf, 0, 0], [4, 3, 1])
        assert values(problem, {"x": 4, "n": 0, "b": 1}) == (model.getObjVal(), [-3, -2])


@pytest.mark.parametrize(
    ("budget", "inside"), [(None, "11110"), (2, "11100"), (1.5, "11000"), (0, "10000")]
)
def test_costs_deviate_both_ways_within_the_budget(scip, budget, inside):
    problem = jaxalp.read(scip[0], deviation=0.2, budget=budget)
    assert problem.uncertain_names == ["cost[x]", "cost[n]", "cost[b]"]
    moves = np.array([[0, 0, 0], [-1, 0.5, 0], [0, 1, -1], [1, -1, 1], [1.1, 0, 0]])
    costs = np.array([10, -5, 2]) * (1 + 0.2 * moves)
    assert contains(problem.uncertainty, costs).tolist() == [flag == "1" for flag in inside]
    assert -problem.objective([1, 2, 1], costs[1]) == pytest.approx(costs[1] @ [1, 2, 1] + 1)
    assert problem.constraints.shape == (2, 3, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, x, n: m.addConsSOS1([x, n], name="either"), "'either'.*SOS1"),
        (lambda m, x, n: m.addCons(pyscipopt.exp(x) <= 2, name="grow"), "'grow'.*nonlinear"),
        (lambda m, x, n: m.addCons(x * n <= 2, name="both"), r"'both'.*two decisions, . \* ."),
        (lambda m, x, n: m.addCons(x * x <= 2), r"two decisions, x \* x"),
        (lambda m, x, n: m.addCons(np.nan * x <= 2, name="odd"), "'odd'.*NaN"),
        (lambda m, x, n: m.addVar("x"), "named 'x'"),
    ],
)
def test_unsupported_models(scip, change, message):
    change(*scip)
    with pytest.raises(ModelError, match=message):
        jaxalp.read(scip[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertain": "z*"}, r"'z\*' matches no variable.*'x'"),
        ({"uncertain": "n"}, "'n' is an integer"),
        ({"uncertain": "*"}, "no decision"),
        ({"budget": 2}, "give a deviation"),
        ({"deviation": 20}, "0.2 for 20%"),
        ({"deviation": 0.1, "budget": -1}, "at least 0"),
        ({"deviation": 0.1, "uncertain": "x"}, "not both"),
    ],
)
def test_bad_options(scip, options, message):
    with pytest.raises(ModelError, match=message):
        jaxalp.read(scip[0], **options)


MPS = (SAMPLES / "pulp.mps").read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "not an LP file"),
        (gzip.compress(MPS.encode(), mtime=0)[:50], "cannot read"),
        (BRACKETS.removesuffix("End\n"), "cut off"),
        (BRACKETS.replace("- d[10]", "d[10]"), r"line 6: .*found 'd\[10\]'"),
        (BRACKETS.replace("<= 1", "<= 1,5"), "line 8.*'1,5'"),
        (MPS[:400], "line 15"),
        (MPS.replace("rush      cover_1", "rush      covre_1"), "line 15.*covre_1"),
        (MPS.replace("-5.0", "-5,0"), "line 16.*not a number"),
    ],
)
def test_bad_files_are_refused_in_silence(written, capfd, content, message):
    with pytest.raises(ModelError, match=message):
        jaxalp.read(written(content))
    assert capfd.readouterr() == ("", "")


def test_a_missing_file(tmp_path):
    with pytest.raises(ModelError, match=r"cannot read .*absent\.lp"):
        jaxalp.read(tmp_path / "absent.lp")
