"""Pyomo's and PuLP's models, read as they are."""

import io
import subprocess
import sys
from math import inf

import numpy as np
import pulp
import pyomo.environ as pyomo
import pyscipopt
import pytest
from files.model_checks import constraints, inequalities, objective, variables
from pyomo.gdp import Disjunction

import jaxalp


@pytest.fixture
def model():
    model = pyomo.ConcreteModel()
    model.stock = pyomo.Var(["St-Denis", "unused"], domain=pyomo.NonNegativeReals)
    model.shop = pyomo.Block()
    model.shop.demand = pyomo.Var(bounds=(4, 10))
    model.open = pyomo.Var(domain=pyomo.Binary)
    model.open.fix(1)
    model.price = pyomo.Param(initialize=5, mutable=True)
    model.cost = pyomo.Objective(expr=model.price * model.stock["St-Denis"] + 3 * model.open)
    model.shop.cover = pyomo.Constraint(expr=model.stock["St-Denis"] >= model.shop.demand)
    model.off = pyomo.Constraint(expr=model.stock["unused"] >= 1)
    model.off.deactivate()
    return model


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


def test_a_pyomo_model_keeps_its_names_and_is_unchanged(model):
    before = printed(model)
    problem = jaxalp.read(model, uncertain="shop.demand")
    assert variables(problem) == {"stock[St-Denis]": (0, inf, False)}
    assert objective(problem) == {("stock[St-Denis]",): 5, (): 3}
    assert problem.constraint_names == ["shop.cover"]
    assert printed(model) == before


def with_gaps(model):
    model.gaps = pyomo.Set(initialize=[0, 2, 7])
    model.pick = pyomo.Var(domain=model.gaps)
    return pyomo.Constraint(expr=model.pick >= 1)


def with_no_value(model):
    model.unknown = pyomo.Param(mutable=True)
    return pyomo.Constraint(expr=model.unknown * model.shop.demand <= 1)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: pyomo.Constraint(expr=pyomo.exp(m.shop.demand) <= 2), "'extra'.*'nonlinear'"),
        (lambda m: pyomo.SOSConstraint(var=m.stock, sos=1), "'extra'.*'SOSConstraint'"),
        (lambda m: Disjunction(expr=[[m.shop.demand <= 5], [m.shop.demand >= 6]]), "'Disjunct"),
        (lambda m: pyomo.Objective(expr=m.shop.demand), "'cost' and 'extra' are both active"),
        (with_gaps, "'pick'.*unsupported"),
        (with_no_value, "cannot evaluate 'extra'"),
    ],
)
def test_unsupported_pyomo_models(model, part, message):
    model.extra = part(model)
    with pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.read(model)


def test_other_objects():
    with pytest.raises(jaxalp.ModelError, match="create_instance"):
        jaxalp.read(pyomo.AbstractModel())
    with pytest.raises(jaxalp.ModelError, match="but got a dict"):
        jaxalp.read({})


def test_a_pulp_problem_keeps_its_names_and_is_unchanged():
    bakery = pulp.LpProblem("bakery", pulp.LpMaximize)
    bread, oven = bakery.add_variable("bread", 0, cat="Integer"), bakery.add_variable("oven", 7, 9)
    bakery += 3 * bread + 2
    bakery += bread + 1 <= oven, "space"
    bakery += bread >= 1
    before = str(bakery)
    problem = jaxalp.read(bakery, uncertain="oven")
    assert (problem.sense, objective(problem)) == (-1, {("bread",): 3, (): 2})
    rows = [(-inf, {("bread",): 1, ("oven",): -1}, -1), (1, {("bread",): 1}, inf)]
    assert constraints(problem) == inequalities(rows)
    assert problem.constraint_names == ["space", "_C1"]
    assert str(bakery) == before

    bakery += bakery.add_variable("bread") >= 0
    with pytest.raises(jaxalp.ModelError, match="two variables are named 'bread'"):
        jaxalp.read(bakery)


def depots():
    problem = pulp.LpProblem("depots")
    demand, unmet, stock = (
        problem.add_variable_dicts(name, (["a", "b"], [1, 2]), 0, 9)
        for name in ("demand", "demand_unmet", "stock")
    )
    cells = [("a", 1), ("a", 2), ("b", 1)]
    problem += pulp.lpSum(stock[d][t] + 5 * unmet[d][t] for d, t in cells)
    for d, t in cells:
        problem += stock[d][t] + unmet[d][t] >= demand[d][t]
    return problem, demand, unmet, stock


def test_pulp_variables_in_place_of_names():
    model, demand, unmet, stock = depots()
    problem = jaxalp.read(
        model,
        uncertain=demand,
        unseen=demand["a"][2],
        first=np.array([list(stock["a"].values())]),
        recourse=[unmet["a"], unmet["b"][1]],
    )
    assert problem.uncertain_names == ["demand_a_1", "demand_a_2", "demand_b_1", "demand_b_2"]
    assert problem.seen.tolist() == [True, False, True, True]
    stages = [block.stage for block in problem.decision_blocks]
    assert stages == ["recourse"] * 3 + ["first", "first", "plan"]


def test_variables_of_another_model_are_refused(tmp_path):
    model, demand, *_ = depots()
    other, twins, *_ = depots()
    for foreign in (twins, [demand, other.add_variable("price")]):
        with pytest.raises(jaxalp.ModelError, match="is not part of the model"):
            jaxalp.read(model, uncertain=foreign)
    with pytest.raises(jaxalp.ModelError, match="only variables can be named"):
        jaxalp.read(model, uncertain=2 * demand["a"][1])
    model.writeLP(path := str(tmp_path / "depots.lp"))
    with pytest.raises(jaxalp.ModelError, match="a file's variables go by their names"):
        jaxalp.read(path, uncertain=demand)


def test_scip_variables_in_place_of_names():
    model, other = pyscipopt.Model(), pyscipopt.Model()
    demand, stock = model.addMatrixVar(2, name="demand", ub=9), model.addVar("stock")
    model.addCons(stock >= demand[0] + demand[1])
    problem = jaxalp.read(model, uncertain=demand, first={"only": stock})
    assert (problem.uncertain_names, problem.first.all()) == (["demand_0", "demand_1"], True)
    with pytest.raises(jaxalp.ModelError, match="'stock' is not part of the model"):
        jaxalp.read(model, first=other.addVar("stock"))


@pytest.mark.skipif(int(pulp.__version__.partition(".")[0]) > 3, reason="it keeps no odd category")
def test_a_category_that_pulp_does_not_know_is_continuous():
    model = pulp.LpProblem("odd")
    model += model.add_variable("a", cat="continuous") + model.add_variable("b", cat="integer")
    with pytest.warns(UserWarning, match="no cat='integer', and solves 'b' as continuous"):
        assert not jaxalp.read(model).integer.any()


def test_neither_is_required():
    script = "import sys, jaxalp; jaxalp.read; assert not {'pyomo', 'pulp'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
