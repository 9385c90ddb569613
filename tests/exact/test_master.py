"""The sample-average program, against enumeration of the splits and the plans."""

from itertools import product

import numpy as np
import pytest
from tiny import Knapsack, tracking

import jaxalp

RISKS = {
    "mean": (lambda table: jaxalp.Expectation(table, robust=False), np.mean),
    "worst": (jaxalp.WorstCase, np.min),
    "tail": (
        lambda table: jaxalp.CVaR(table, 0.75, robust=False),
        lambda profits: np.sort(profits)[:2].mean(),
    ),
}


@pytest.mark.parametrize(("seed", "name"), [(1, "mean"), (2, "mean"), (7, "worst"), (8, "tail")])
def test_decision_stumps_against_enumeration(seed, name):
    knapsack, (risk, measure) = Knapsack.drawn(seed), RISKS[name]
    table = np.random.default_rng(seed).uniform(-1, 1, (8, 2))
    splits = [column <= threshold for column in table.T for threshold in column]
    pairs = product(splits, *[knapsack.profits(table)] * 2)
    optimum = max(measure(np.where(*choice)) for choice in pairs)
    method = jaxalp.SampleAverage(scheme="decision-tree")
    policy = jaxalp.fit(knapsack.model(), 2, method=method, risk=risk(table))
    assert policy.scheme_bound.proven
    assert optimum * (1 - 1e-4) <= policy.value <= optimum + 1e-9
    assert policy.scheme_bound.bound >= optimum - 1e-6


@pytest.mark.parametrize("method", [jaxalp.SampleAverage(), "master-subproblem", "dualization"])
def test_robust_constraints_reach_past_the_samples(method):
    # Intervals [0, t] and [t, 1] cost t/2 and (1 - t)/2, and it pays to put t just above 0.2.
    risk = jaxalp.Expectation(np.array([[0.1], [0.2], [0.9]]), weights=[2, 2, 1])
    policy = jaxalp.fit(tracking(), 2, method=method, risk=risk)
    optimum = 0.8 * 0.1 + 0.2 * 0.4
    assert policy.scheme_bound.proven
    assert policy.scheme_bound.bound - 1e-7 <= optimum <= policy.value <= optimum * 1.0002


def test_a_table_is_required():
    with pytest.raises(jaxalp.ModelError, match="needs a table"):
        jaxalp.fit(tracking(), 2, method=jaxalp.SampleAverage())


def test_an_unbounded_decision_is_refused_by_name():
    model = jaxalp.Model()
    bet, xi = model.decision(1, name="bet"), model.uncertain(1, lb=-1, ub=1)
    model.minimize(xi @ bet)
    risk = jaxalp.Expectation(np.array([[-0.5], [1.0]]))
    with pytest.raises(jaxalp.ModelError, match="bet"):
        jaxalp.fit(model, 2, method=jaxalp.SampleAverage(), risk=risk)
