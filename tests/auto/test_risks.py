import itertools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import oracles
import pandas as pd
import pytest

import jaxalp
from jaxalp.plans import lattice
from jaxalp.search import bounds

POINTS = np.random.default_rng(0).uniform(0, 0.5, (12, 3))
MEASURES = {
    "mean": (lambda table: jaxalp.Expectation(table, robust=False), 12),
    "cvar": (lambda table: jaxalp.CVaR(table, 0.75, robust=False), 3),
    "cvar at 0": (lambda table: jaxalp.CVaR(table, 0.0, robust=False), 12),
    "cvar near 1": (lambda table: jaxalp.CVaR(table, 0.999, robust=False), 1),
    "worst": (jaxalp.WorstCase, 1),
}


def tail_mean(costs, count):
    return np.sort(costs, axis=-1)[..., -count:].mean(-1)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "small", [oracles.selection(0), oracles.knapsacks(4, d=3)], ids=["costs", "rows"]
)
def test_value_static_value_and_bound_match_enumeration(small, measure):
    risk, count = MEASURES[measure]
    points = POINTS * (1 if len(small.h) else 2)
    costs = small.costs(small.plans(), points)
    pairs = np.minimum(costs[:, None], costs[None])
    policy = jaxalp.fit(small.model(), 2, risk=risk(points))
    achieved = small.costs(policy.plans, points)[policy.select(points), range(12)]
    assert policy.value == pytest.approx(tail_mean(achieved, count))
    assert policy.value == pytest.approx(tail_mean(pairs, count).min())
    assert policy.static_value == pytest.approx(tail_mean(costs, count).min())
    assert policy.bound == pytest.approx(tail_mean(costs.min(0), count))


def test_the_hybrid_is_feasible_everywhere_and_near_the_best_menu_that_is():
    small = oracles.knapsacks(2, n=5)
    points, plans = 2 * POINTS[:, :2] ** 2, small.plans()
    costs, feasible = small.costs(plans, points), np.isfinite(small.costs(plans, small.grid(101)))
    menus = map(list, itertools.combinations(range(len(plans)), 3))
    best = min(costs[m].min(0).mean() for m in menus if feasible[m].any(0).all())
    policy = jaxalp.fit(small.model(), 3, risk=jaxalp.Expectation(points))
    assert small.audit(policy) < np.inf
    assert best - 1e-6 <= policy.value <= best + 0.05 * (policy.static_value - best)


@pytest.mark.parametrize(
    ("risk", "waste"), [(jaxalp.Expectation, 1 / 6), (lambda t: jaxalp.CVaR(t, 0.5), 1 / 4)]
)
def test_three_stock_levels_for_a_uniform_demand(risk, waste):
    policy = jaxalp.fit(oracles.stocking(1), 3, risk=risk(np.linspace(0, 1, 300)[:, None]))
    assert policy.value == pytest.approx(waste, rel=0.02)


def test_a_doubled_weight_is_a_repeated_scenario_in_any_kind_of_table():
    model, weights = oracles.selection(1).model(), np.r_[2.0, np.ones(11)]
    repeated = np.vstack([POINTS, POINTS[:1]]).round(2)
    named = pd.DataFrame(repeated, columns=model.compile().uncertain_names).iloc[:, ::-1]
    risks = [
        jaxalp.Expectation(repeated[:-1], weights),
        *map(jaxalp.Expectation, [repeated, named, jnp.array(repeated)]),
    ]
    first, *others = (jaxalp.fit(model, 2, risk=risk) for risk in risks)
    assert all(other.value == pytest.approx(first.value) for other in others)
    assert np.array_equal(others[0].plans, first.plans)
    costs = (small := oracles.selection(1)).costs(small.plans(), repeated)
    assert first.value == pytest.approx(np.minimum(costs[:, None], costs[None]).mean(2).min())
    assert len(first.plans) == 2


@pytest.mark.parametrize("count", [1, 3])
def test_a_plan_for_each_scenario_wastes_nothing(count):
    risk = jaxalp.Expectation(POINTS[:count], robust=False)
    policy = jaxalp.fit(oracles.stocking(3), 5, risk=risk)
    assert (policy.status, policy.value) == ("optimal", pytest.approx(0, abs=1e-6))


def test_scenarios_close_a_set_that_the_model_left_open():
    model = jaxalp.Model()
    y, xi = model.decision(2), model.uncertain(2, lb=[0, -np.inf])
    model.add(y >= xi)
    model.minimize(y.sum())
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([[1, 5], [3, 2]]))
    assert policy.plans.tolist() == [[3, 5]]
    assert "box" in str(policy)


@pytest.mark.parametrize("small", [oracles.knapsacks(0), oracles.covering(0, integers=0)])
def test_the_bound_for_a_long_table_stays_below_wait_and_see_and_close_to_it(small, monkeypatch):
    monkeypatch.setattr(lattice, "MOST_POINTS", 1)
    monkeypatch.setattr(bounds, "GROUNDWORK", replace(bounds.GROUNDWORK, thorough=30))
    points = np.random.default_rng(0).uniform(0, 0.6, (60, 2))
    bound = jaxalp.fit(small.model(), 1, risk=jaxalp.Expectation(points)).bound
    exact, relaxed = (np.mean([small.best_for(p[None], r) for p in points]) for r in (False, True))
    assert relaxed - 0.05 * abs(relaxed) <= bound <= exact + 1e-6


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        (lambda: jaxalp.Expectation([[0.1], [np.nan]]), "row 1"),
        (lambda: jaxalp.Expectation([[0.1], [0.2]], [1, -1]), "row 1"),
        (lambda: jaxalp.Expectation([[0.1], [0.2]], [0, 0]), "zero"),
        (lambda: jaxalp.Expectation([[0.1], [0.2]], [1]), "1 weights for 2"),
        (lambda: jaxalp.Expectation([[0.1, 0.2]]), "2"),
        (lambda: jaxalp.Expectation(pd.DataFrame({"price": [1]})), "no column.*'price'"),
        (lambda: jaxalp.Expectation([[0.1], [1.5]]), r"outside.*row 1 \(demand\[0\] = 1.5\)"),
        (lambda: jaxalp.Expectation(np.zeros((0, 1))), "empty"),
        (lambda: jaxalp.CVaR([[0.1]], 1.0), "alpha"),
        (lambda: jaxalp.CVaR([[0.1]], -0.1), "alpha"),
    ],
)
def test_bad_tables_are_refused_by_row_or_column(risk, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.fit(oracles.stocking(1), 2, risk=risk())


def test_without_the_robust_promise_a_scenario_outside_is_reported_and_kept():
    with pytest.warns(jaxalp.OutsideWarning, match="row 1"):
        policy = jaxalp.fit(oracles.stocking(1), 1, risk=jaxalp.WorstCase([[0.1], [1.5]]))
    assert policy.plans.tolist() == [[1.5]]
