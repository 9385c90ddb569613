"""Transport on a table of many rows, against its extensive form. The data is synthetic."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import jaxalp
from jaxalp.parameters import ROUTES
from jaxalp.plans import recourse_stack, rows
from jaxalp.pricing import blocks
from jaxalp.search import static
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
    matrix = sp.block_array([[None, arriving], [-rooms, leaving], [np.ones((1, SITES)), None]])
    lb = np.r_[TABLE.ravel(), np.full(len(rooms), -np.inf), 10 * TOWNS * robust]
    ub = np.r_[TABLE.ravel(), np.zeros(len(rooms)), np.inf]
    cost = np.r_[PRICE, np.tile(DISTANCE.ravel() / ROWS, ROWS)]
    integer = (np.arange(len(cost)) < SITES) & (kind == "integer")
    options = {"integrality": integer, "bounds": Bounds(0), "options": {"mip_rel_gap": 0}}
    return milp(cost, constraints=LinearConstraint(matrix, lb, ub), **options).fun


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_one_plan_is_within_its_gap_of_the_extensive_form(kind, robust):
    policy = jaxalp.fit(transport(kind), 1, risk=jaxalp.Expectation(TABLE, robust=robust))
    best, value = extensive(kind, robust), policy.verify().value
    assert policy.bound - 1e-6 <= best <= value + 1e-6
    assert value / best - 1 <= policy.solver_gap * 1.001 + 1e-7 <= 2e-4


def test_a_limit_leaves_the_plan_for_the_mean_row(monkeypatch):
    def too_slow(context):
        raise OutOfTime

    monkeypatch.setattr(static, "_best_single", too_slow)
    policy = jaxalp.fit(transport(), 1, risk=jaxalp.Expectation(TABLE))
    loss = policy.verify().value / extensive("continuous", True) - 1
    assert 0 <= loss <= min(policy.solver_gap * (1 + loss) + 1e-9, 0.1)
    assert policy.status != "optimal"


@pytest.mark.parametrize("kind", ["continuous", "integer"])
@pytest.mark.parametrize(
    "route",
    [
        {"small_terms": 10**6},
        {"small_terms": 0},
        {"small_terms": 0, "most_terms": 0, "cuts": 1},
        {"small_terms": 0, "most_terms": 0, "sample": 20},
        {"small_terms": 0, "few_integers": 0},
    ],
    ids=["one program", "by size", "one cut", "from a sample", "stand-ins first"],
)
def test_every_route_finds_the_best_plan(monkeypatch, kind, route):
    for module in (rows, recourse_stack):
        monkeypatch.setattr(module, "ROUTES", replace(ROUTES, **route))
    policy = jaxalp.fit(transport(kind), 1, risk=jaxalp.Expectation(TABLE, robust=False))
    best = extensive(kind, False)
    assert policy.bound - 1e-6 <= best <= policy.value + 1e-6 <= best * (1 + 2e-4)


def test_dear_rows_go_to_the_executor_and_the_policy_is_the_same(monkeypatch):
    class Counting(ThreadPoolExecutor):
        parts = 0

        def submit(self, function, *arguments):
            self.parts += function.args == (blocks._done_afresh,)
            return super().submit(function, *arguments)

    monkeypatch.setattr(blocks, "BATCH", 1_000)
    monkeypatch.setattr(blocks, "DEAR_WORK", 0.0)
    risk = jaxalp.Expectation(TABLE, robust=False)
    with Counting(1) as executor:
        policy = jaxalp.fit(transport(), 1, risk=risk, executor=executor)
    assert executor.parts >= 8
    assert policy.value == pytest.approx(extensive("continuous", False), rel=2e-4)
    assert np.array_equal(policy.plans, jaxalp.fit(transport(), 1, risk=risk).plans, equal_nan=True)
