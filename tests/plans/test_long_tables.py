"""Transport on a table of many rows, against its extensive form. The data is synthetic."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxalp
from jaxalp.plans.recourse import Master
from jaxalp.solvers.clock import OutOfTime

rng = np.random.default_rng(0)
SITES, TOWNS, ROWS = 3, 4, 240
DISTANCE, PRICE = rng.uniform(1, 9, (SITES, TOWNS)), rng.uniform(1, 2, SITES)
TABLE = rng.uniform(0, 10, (ROWS, TOWNS))


def transport(kind="continuous", stage="first"):
    model = jaxalp.Model()
    room = model.decision(SITES, ub=50, kind=kind, stage=stage)
    ship = model.decision((SITES, TOWNS), stage="recourse")
    model.add(ship.sum(axis=0) == model.uncertain(TOWNS, lb=0, ub=10))
    model.add(ship.sum(axis=1) <= room)
    model.minimize(PRICE @ room + (DISTANCE * ship).sum())
    return model


def extensive(kind, robust):
    """The least mean cost. All of the box is served if there is room for 10 in each town."""
    arriving = sp.kron(sp.eye(ROWS), np.kron(np.ones(SITES), np.eye(TOWNS)))
    leaving = sp.kron(sp.eye(ROWS), np.kron(np.eye(SITES), np.ones(TOWNS)))
    rooms = np.tile(np.eye(SITES), (ROWS, 1))
    rows = sp.block_array([[None, arriving], [-rooms, leaving], [np.ones((1, SITES)), None]])
    lb = np.r_[TABLE.ravel(), np.full(len(rooms), -np.inf), 10 * TOWNS * robust]
    ub = np.r_[TABLE.ravel(), np.zeros(len(rooms)), np.inf]
    cost = np.r_[PRICE, np.tile(DISTANCE.ravel() / ROWS, ROWS)]
    integer = (np.arange(len(cost)) < SITES) & (kind == "integer")
    options = {"integrality": integer, "bounds": Bounds(0), "options": {"mip_rel_gap": 0}}
    return milp(cost, constraints=LinearConstraint(rows, lb, ub), **options).fun


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_one_plan_is_within_its_gap_of_the_extensive_form(kind, robust):
    policy = jaxalp.fit(transport(kind), 1, risk=jaxalp.Expectation(TABLE, robust=robust))
    best, value = extensive(kind, robust), policy.verify().value
    assert policy.bound - 1e-6 <= best <= value + 1e-6
    assert value / best - 1 <= policy.solver_gap * 1.001 + 1e-7 <= 2e-4


def test_a_limit_leaves_the_plan_for_a_few_rows(monkeypatch):
    plans = Master.plans

    def too_slow(self, *options):
        if len(self._subproblems[0].share.weights) == ROWS:
            raise OutOfTime
        return plans(self, *options)

    monkeypatch.setattr(Master, "plans", too_slow)
    policy = jaxalp.fit(transport(), 1, risk=jaxalp.Expectation(TABLE))
    assert 1 <= policy.verify().value / extensive("continuous", True) <= 1.02
    assert policy.solver_gap == np.inf
