"""One model, as the programs write it that the tests do not install."""

from dataclasses import replace
from math import inf
from pathlib import Path

import pytest
from files.model_checks import assert_states
from files.random_models import Statement

import jaxalp

SAMPLES = Path(__file__).parent / "samples"
LINEAR = Statement(
    variables={
        "x[0]": (-5, 4, False),
        "St-Denis": (-inf, inf, False),
        "gen": (0, inf, True),
        "end": (0, 1, True),
        "free": (-inf, 3, False),
        "e1": (2, 2, False),
        "1st": (-3, 7, True),
        "d": (0, 10, False),
    },
    uncertain=["d"],
    sense=-1,
    objective={("x[0]",): 1, ("St-Denis",): 2, ("gen",): -1, ("end",): 2e-8, (): 7},
    rows=[
        (1, {("x[0]",): 1, ("d",): -1}, 6),
        (-2, {("gen",): 1, ("free",): 1, ("e1",): -1, ("1st",): 1}, inf),
        (1, {("end",): 1, ("St-Denis",): 1}, 1),
    ],
)
QUADRATIC_ROW = replace(LINEAR, rows=[*LINEAR.rows, (-inf, {("gen",): 1, ("e1", "d"): 5}, 8)])
QUADRATIC = replace(QUADRATIC_ROW, objective=LINEAR.objective | {("x[0]", "d"): 3})


@pytest.mark.parametrize(
    ("name", "statement", "renamed"),
    [
        ("gurobi.lp", QUADRATIC, {}),
        ("gurobi.mps", QUADRATIC, {}),
        (
            "docplex.lp",
            QUADRATIC,
            {"x[0]": "x1", "St-Denis": "StmDenis", "end": "_end", "e1": "_e1", "1st": "x7"},
        ),
        ("docplex.mps", replace(QUADRATIC, sense=1), {}),
        ("glpk.lp", LINEAR, {"x[0]": "x(0)", "St-Denis": "St~Denis", "1st": "y_7"}),
        ("glpk.mps", replace(LINEAR, sense=1), {}),
        ("ortools.lp", LINEAR, {"St-Denis": "St_Denis", "1st": "_1st"}),
        ("ortools.mps", LINEAR, {}),
        ("scip.lp", QUADRATIC_ROW, {}),
        ("scip.mps", QUADRATIC_ROW, {}),
    ],
)
def test_a_sample(name, statement, renamed):
    names = {name: name for name in statement.variables} | renamed
    assert_states(jaxalp.read(SAMPLES / name, uncertain="d"), statement, names)
