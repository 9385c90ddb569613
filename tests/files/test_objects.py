"""Pyomo's and PuLP's models, read as they are."""

import io
import subprocess
import sys
from math import inf

import pulp
import pyomo.environ as pyomo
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


def test_neither_is_required():
    script = "import sys, jaxalp; jaxalp.read; assert not {'pyomo', 'pulp'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
