"""`covering`, and the estimates of how many fresh rows a table's set will miss."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull

import jaxalp
from jaxalp import Expectation, ModelError
from jaxalp.problem.conformal import conformal_set
from jaxalp.problem.membership import contains


def demands(rng, rows, size, together=1.0):
    """Skewed, and correlated through one factor."""
    shocks = together * rng.normal(size=(rows, 1)) + rng.normal(size=(rows, size))
    return np.arange(1, size + 1) * np.exp(0.2 * shocks)


def shops(size, restriction=None, **bounds):
    """One lorry must carry the total."""
    model = jaxalp.Model()
    load, demand = model.decision(name="load"), model.uncertain(size, name="demand", **bounds)
    model.add(load >= demand.sum())
    model.minimize(load)
    if restriction:
        model.restrict(restriction(demand))
    return model


DRAWS = {
    "one value": lambda rng, rows: demands(rng, rows, 1),
    "correlated": lambda rng, rows: demands(rng, rows, 5, together=3),
    "more values than rows": lambda rng, rows: demands(rng, rows, 60),
    "seldom sold": lambda rng, rows: (
        rng.exponential(size=(rows, 8)) * (rng.random((rows, 8)) < 0.03)
    ),
    "odd units": lambda rng, rows: demands(rng, rows, 3) * [1e-7, 1, 1e6] + [0, 1e6, 0],
}


@pytest.mark.parametrize("name", DRAWS)
def test_the_share_of_fresh_rows_inside_is_the_level(name):
    rng = np.random.default_rng(0)
    sets = [conformal_set(DRAWS[name](rng, 39), 0.8)[0] for _ in range(150)]
    shares = [contains(one, DRAWS[name](rng, 100)).mean() for one in sets]
    assert 0.775 < np.mean(shares) < (0.9 if name == "seldom sold" else 0.825)  # 3 standard errors


def test_it_costs_less_than_a_box_that_holds_as_many():
    table = demands(np.random.default_rng(0), 600, 12, together=0.5)
    policy = jaxalp.fit(shops(12, lambda xi: jaxalp.covering(xi, table, 0.95)), 1)
    stretch = np.quantile(((table - table.mean(0)) / table.std(0)).max(1), 0.95)
    box = (table.mean(0) + stretch * table.std(0)).sum()
    assert np.quantile(table.sum(1), 0.95) < policy.value < 0.85 * box
    assert "about 5% of them will fall outside the 95% covering of 600 rows" in words(policy)


def words(policy):
    return " ".join(repr(policy).split())


def test_a_problem_is_covered_as_its_model_is_and_outside_rows_leave_the_risk(tmp_path):
    table = demands(np.random.default_rng(0), 200, 3)
    frame = pd.DataFrame(table, columns=[f"demand[{k}]" for k in range(3)]).iloc[:, ::-1]
    model = shops(3, lambda xi: jaxalp.covering(xi, frame, 0.9))
    problem = jaxalp.covering(shops(3).compile(), frame, 0.9)
    inside = contains(problem.uncertainty, table)
    assert np.array_equal(inside, contains(model.compile().uncertainty, table))
    jaxalp.fit(problem, 2, risk=Expectation(frame), time_limit=1).save(tmp_path / "policy.json")
    policy = jaxalp.load(tmp_path / "policy.json")
    assert policy.verify().value == pytest.approx(policy(table[inside]).mean())
    assert f"leave out {(~inside).sum()} rows" in words(policy)


def test_limits_that_rule_rows_out_are_reported():
    table = np.linspace(0, 10, 100)
    with pytest.warns(jaxalp.OutsideWarning, match="20 of the table's 100 rows"):
        model = shops(1, lambda xi: jaxalp.covering(xi, table, 0.9), ub=8)
    assert "about 30% of them" in words(jaxalp.fit(model, 1))


@pytest.mark.parametrize(("level", "needed"), [(0.95, 29), (0.99, 109), (0.5, 11)])
def test_too_few_rows_are_refused_with_the_number_needed(level, needed):
    table = demands(np.random.default_rng(0), needed, 2)
    assert conformal_set(table, level)[1].outside <= 1 - level + 1e-12
    with pytest.raises(ModelError, match=f"at least {needed} rows"):
        conformal_set(table[1:], level)


def test_other_bad_input_is_named():
    model, table = jaxalp.Model(), np.arange(50.0)
    demand = model.uncertain(name="demand")
    for level in (95, 0, "0.9", np.nan):
        with pytest.raises(ModelError, match="between 0 and 1"):
            jaxalp.covering(demand, table, level)
    with pytest.raises(ModelError, match="uncertain values"):
        jaxalp.covering(model.decision(), table, 0.9)
    with pytest.raises(ModelError, match="weighted by 'probability'"):
        jaxalp.covering(demand, {"demand": table + 1, "probability": (table + 1) / 1275}, 0.9)
    with pytest.raises(ModelError, match=r"restrict\(\)"):
        model.add(jaxalp.covering(demand, table, 0.9))


@pytest.mark.parametrize("size", [2, 6])
def test_a_box_and_a_hull_miss_as_many_as_the_rows_that_shape_them(size):
    table = demands(np.random.default_rng(0), 100, size)
    alone = len({*table.argmin(0), *table.argmax(0)})
    boxed = jaxalp.fit(shops(size), 1, risk=Expectation(table))
    assert f"about {alone}% of them will fall outside the box of 100 rows" in words(boxed)
    capped = jaxalp.fit(shops(size, lb=0, ub=table.max(0)), 1, risk=Expectation(table))
    assert f"about {len({*table.argmax(0)})}% of them" in words(capped)
    hull = jaxalp.fit(shops(size, lambda xi: jaxalp.hull(xi, table)), 1)
    assert f"about {len(ConvexHull(table).vertices)}% of them" in words(hull)
    assert not re.search("fall outside", words(jaxalp.fit(shops(size, lb=0, ub=99), 1)))
