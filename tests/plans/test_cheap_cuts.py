"""Where cuts on a table prove cheap, they go on to the optimum."""

import numpy as np
import pytest
from scipy.optimize import linprog

import jaxalp


def test_capacities_for_many_rows_are_optimal():
    rng, rows = np.random.default_rng(0), 200
    prices, rates = rng.uniform(5, 15, 4), rng.uniform(5, 50, (4, 3))
    table = rng.uniform(0, 5, (rows, 3))
    model = jaxalp.Model()
    capacity = model.decision(4, stage="first")
    flow, extra = model.decision((4, 3), stage="recourse"), model.decision(4, stage="recourse")
    demand = model.uncertain(3, lb=0, ub=5)
    model.add(flow.sum(axis=1) <= capacity + extra)
    model.add(flow.sum(axis=0) >= demand)
    model.minimize(prices @ capacity + (rates * flow).sum() + 100 * extra.sum())
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation(table, robust=False))

    supply = np.hstack([np.kron(np.eye(4), np.ones(3)), -np.eye(4)])
    service = np.hstack([-np.kron(np.ones(4), np.eye(3)), np.zeros((3, 4))])
    first, later = np.tile(-np.eye(7, 4), (rows, 1)), np.vstack([supply, service])
    best = linprog(
        np.r_[prices, np.tile(np.r_[rates.ravel(), [100] * 4], rows) / rows],
        np.hstack([first, np.kron(np.eye(rows), later)]),
        np.hstack([np.zeros((rows, 4)), -table]).ravel(),
    )
    assert policy.value == pytest.approx(best.fun, rel=1e-6)
