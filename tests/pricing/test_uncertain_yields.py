"""Recourse whose coefficients are uncertain, on a table's rows. The data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import jaxalp
from jaxalp.plans import rows as routes

rng = np.random.default_rng(0)
FUEL, HIRE, SHORTAGE = np.array([2.0, 3.0, 5.0]), np.array([1.0, 0.7, 0.2]), 40.0


def table(rows):
    """Three efficiencies, of which some are 0, and the demand."""
    efficiency = rng.uniform(0.3, 1, (rows, 3)) * (rng.random((rows, 3)) > 0.1)
    return np.c_[efficiency, rng.uniform(2, 9, rows)]


def boilers(stage="first", unit=1.0):
    model = jaxalp.Model()
    size = model.decision(3, ub=20, stage=stage, name="size")
    burnt, short = (
        model.decision(3, stage="recourse", name="burnt"),
        model.decision(stage="recourse"),
    )
    efficiency, demand = model.uncertain(3, name="efficiency"), model.uncertain(name="demand")
    model.add([burnt <= size, (efficiency / unit) @ burnt + short == demand], name="heat")
    model.minimize(HIRE @ size + FUEL @ burnt + SHORTAGE * short)
    return model


def cost(size, row):
    """The boilers that give the cheapest heat are lit first."""
    left, total = row[3], HIRE @ size
    for k in np.argsort(-row[:3] / FUEL):
        heat = min(left, row[k] * size[k]) * (FUEL[k] < SHORTAGE * row[k])
        left, total = left - heat, total + FUEL[k] * heat / (row[k] or 1)
    return total + SHORTAGE * left


def extensive(rows):
    n, eye = len(rows), np.eye(len(rows))
    heat = np.c_[np.zeros((n, 3)), (eye[:, :, None] * rows[:, None, :3]).reshape(n, -1), eye]
    room = np.c_[-np.tile(np.eye(3), (n, 1)), np.eye(3 * n), np.zeros((3 * n, n))]
    prices = np.r_[HIRE, np.tile(FUEL, n) / n, np.full(n, SHORTAGE / n)]
    bounds = [(0, 20)] * 3 + [(0, None)] * (4 * n)
    return linprog(prices, room, np.zeros(3 * n), heat, rows[:, 3], bounds).fun


@pytest.mark.parametrize("unit", [1.0, 1e4])
@pytest.mark.parametrize("most_terms", [0, 10**6], ids=["cuts", "one program"])
def test_one_plan_is_that_of_the_extensive_form(monkeypatch, most_terms, unit):
    monkeypatch.setattr(
        routes, "ROUTES", replace(routes.ROUTES, small_terms=0, most_terms=most_terms)
    )
    rows = table(25)
    risk = jaxalp.Expectation(rows * [unit, unit, unit, 1], robust=False)
    policy = jaxalp.fit(boilers(unit=unit), 1, risk=risk)
    assert policy.value == pytest.approx(extensive(rows), rel=1e-5)
    assert policy.bound <= policy.value


@pytest.mark.filterwarnings("ignore::jaxalp.OutsideWarning")
def test_several_plans_are_priced_row_by_row_also_once_saved(tmp_path):
    rows, fresh, model = table(30), table(20), boilers("plan")
    policy = jaxalp.fit(model, 3, risk=jaxalp.Expectation(rows, robust=False))
    assert policy.value < 0.95 * policy.static_value
    assert policy.static_value == pytest.approx(extensive(rows), rel=1e-3)
    policy.save(tmp_path / "policy.json")
    policy = jaxalp.load(tmp_path / "policy.json")
    costs = np.array([[cost(plan[:3], row) for plan in policy.plans] for row in [*rows, *fresh]])
    assert policy.verify().value == pytest.approx(costs[range(30), policy.select(rows)].mean())
    assert np.allclose(jaxalp.evaluate(model, policy.plans, fresh), costs[30:])
    decided = policy(fresh)
    assert np.allclose((decided[:, 3:6] * fresh[:, :3]).sum(1) + decided[:, 6], fresh[:, 3])


@pytest.mark.parametrize("risk", [jaxalp.WorstCase(), jaxalp.Expectation(table(5))])
def test_over_the_set_it_is_refused_with_the_way_out(risk):
    with pytest.raises(jaxalp.ModelError, match=r"burnt\[0\].*efficiency\[0\].*robust=False"):
        jaxalp.fit(boilers(), 2, risk=risk)
