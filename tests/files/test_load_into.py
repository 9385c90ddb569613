"""A policy's decisions, put back into Pyomo's and PuLP's models."""

import io
import math

import pandas as pd
import polars as pl
import pulp
import pyomo.environ as pyo
import pytest

import jaxalp
from jaxalp import ModelError

SHOPS = ["north", "St. Denis"]
SALES = pd.DataFrame({"demand[north]": [2, 3, 9, 8], "demand[St. Denis]": [8, 9, 2, 3]})
DAY = {"demand[north]": 8, "demand[St. Denis]": 3}  # it gets the plan (9, 3)


def shops(kind="param"):
    m = pyo.ConcreteModel()
    if kind == "param":
        m.demand = pyo.Param(SHOPS, default=5, within=pyo.NonNegativeIntegers, mutable=True)
    else:
        m.demand = pyo.Var(SHOPS, bounds=(0, None), initialize=5)
        m.demand.fix() if kind == "fixed" else m.demand.unfix()
    m.stock, m.rush = (pyo.Var(SHOPS, domain=pyo.NonNegativeReals) for _ in range(2))
    m.rain = pyo.Param(initialize=1, mutable=True)
    m.cover = pyo.Constraint(SHOPS, rule=lambda m, s: m.stock[s] + m.rush[s] >= m.demand[s])
    m.cost = pyo.Objective(expr=sum(m.rain * m.stock[s] + 5 * m.rush[s] for s in SHOPS))
    return m


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    problem = jaxalp.read(shops(), uncertain="demand", recourse="rush")
    path = tmp_path_factory.mktemp("saved") / "policy.json"
    jaxalp.fit(problem, 2, risk=jaxalp.Expectation(SALES)).save(path)
    return jaxalp.load(path)


@pytest.mark.parametrize("kind", ["param", "fixed", "free"])
@pytest.mark.parametrize(
    "scenario",
    [DAY, pd.Series(DAY), SALES.tail(1), pl.DataFrame([DAY]), [8, 3], {"St. Denis": 3, "north": 8}],
)
def test_a_loaded_policy_fills_a_rebuilt_model(policy, kind, scenario):
    policy.load_into(m := shops(kind), scenario)
    assert [m.demand[s].value for s in SHOPS] == [8, 3]
    assert [m.stock[s].value for s in SHOPS] == pytest.approx([9, 3])
    assert pyo.value(m.cost) == pytest.approx(12)
    assert m.demand["north"].is_fixed() == (kind != "free")
    assert not m.stock["north"].fixed


def without_rush(m):
    m.del_component("rush")


def with_constant_demand(m):
    m.del_component("demand")
    m.demand = pyo.Param(SHOPS, initialize=5)


@pytest.mark.parametrize(
    ("change", "scenario", "message"),
    [
        (None, SALES, "has 4"),
        (None, {"north": 8}, "no column for"),
        (None, [8, 2.5], r"Denis.*' refuses the scenario's 2.5"),
        (without_rush, DAY, r"no variable.*'rush\[north\]'"),
        (with_constant_demand, DAY, r"mutable=True, for 'demand\[north\]'"),
        (lambda m: m.stock["St. Denis"].fix(1), DAY, "fixed at 1, but the policy has 3"),
    ],
)
def test_a_failure_changes_nothing(policy, change, scenario, message):
    m = shops()
    if change:
        change(m)
    before = printed(m)
    with pytest.raises(ModelError, match=message):
        policy.load_into(m, scenario)
    assert printed(m) == before


def test_other_objects_are_refused(policy):
    with pytest.raises(ModelError, match="but got a str"):
        policy.load_into("model.lp", DAY)


def test_signals_are_not_set_and_recourse_waits_for_unseen_values():
    m, days = shops(), SALES.assign(rain=[0, 0, 7, 7], day=["Mon", "Tue"] * 2)
    problem = jaxalp.read(m, unseen=m.demand, recourse=m.rush, signals=days[["rain", "day"]])
    policy = jaxalp.fit(problem, 2, risk=jaxalp.Expectation(days))
    policy.load_into(m, days.iloc[3])
    assert (m.rain.value, pyo.value(m.cost)) == (1, pytest.approx(12))

    policy.load_into(m, {"rain": 0, "day": "Mon"})
    assert [m.stock[s].value for s in SHOPS] == pytest.approx([3, 9])
    assert [(m.rush[s].value, m.demand[s].value) for s in SHOPS] == [(None, 8), (None, 3)]


def test_what_no_row_needs_is_set_too():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], default=0, mutable=True)
    m.fee = pyo.Param(initialize=0, mutable=True)
    m.make, m.gift = pyo.Var(), pyo.Var(bounds=(1, 2))
    m.cover = pyo.Constraint(expr=m.make >= m.demand[1])
    m.cost = pyo.Objective(expr=m.make + m.fee * m.gift)
    risk = jaxalp.WorstCase({"demand": [[4, 7], [2, 1]]})
    jaxalp.fit(jaxalp.read(m, uncertain=m.demand), 1, risk=risk).load_into(m, {"demand": [3, 6]})
    assert (pyo.value(m.cost), m.demand[2].value) == (pytest.approx(4), 6)


def test_deviating_costs_have_no_place_in_the_model():
    m = pyo.ConcreteModel()
    m.road, m.rail = (pyo.Var(domain=pyo.Binary) for _ in range(2))
    m.go = pyo.Constraint(expr=m.road + m.rail >= 1)
    m.cost = pyo.Objective(expr=3 * m.road + 4 * m.rail)
    policy = jaxalp.fit(jaxalp.read(m, deviation=0.5, budget=1), 2)
    with pytest.warns(UserWarning, match="keeps its own costs"):
        policy.load_into(m, {"cost[road]": 4.5, "cost[rail]": 4})
    assert (m.road.value, m.rail.value, pyo.value(m.cost)) == (0, 1, 4)


def test_a_pulp_problem():
    bakery = pulp.LpProblem("bakery")
    demand = bakery.add_variable_dicts("demand", [0, 1], 0, 10)
    bake, buy = (bakery.add_variable(name, 0) for name in ("bake", "buy"))
    bakery += 2 * bake + 3 * buy
    bakery += bake + buy >= demand[1]
    problem = jaxalp.read(bakery, unseen=demand, recourse=buy)
    policy = jaxalp.fit(problem, 1, risk=jaxalp.Expectation({"demand": [[0, 4], [1, 8]]}))
    policy.load_into(bakery, {"demand": [0, 7]})
    assert [one.value() for one in (bake, buy, demand[1])] == pytest.approx([4, 3, 7])
    assert pulp.value(bakery.objective) == pytest.approx(17)

    policy.load_into(bakery, {})
    assert bake.value() == pytest.approx(4)
    assert buy.value() is None or math.isnan(buy.value())


def test_a_variable_with_only_coefficients_of_0_is_no_decision_but_gets_a_value():
    m = pyo.ConcreteModel()
    m.spare, m.stock = pyo.Var(bounds=(2, 5)), pyo.Var()
    m.rate, m.need = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(0, 3))
    m.cover = pyo.Constraint(expr=m.stock + m.rate * m.spare >= m.need)
    m.cost = pyo.Objective(expr=m.stock + m.rate * m.spare)
    policy = jaxalp.fit(jaxalp.read(m, uncertain="need"), 1)
    assert policy.problem.decision_names == ["stock"]
    policy.load_into(m, {"need": 1})
    assert (m.spare.value, pyo.value(m.cost)) == (2, 3)
