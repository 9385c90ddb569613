import itertools
import pickle
import threading

import numpy as np
import pytest

from jaxalp.solvers import milp, scip
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

EXACT = milp.Effort(gap=1e-9, full_nodes=None, enough=0.0)


def knapsack(profits, weights, room):
    builder, weights = Builder(), np.atleast_2d(weights)
    x = builder.columns(len(profits), ub=1.0, cost=-np.asarray(profits), integer=True)
    builder.terms(builder.rows(len(weights), ub=room)[:, None], x, weights)
    return builder.build()


def by_dynamic_programming(profits, weights, room):
    best = np.zeros(room + 1)
    for profit, weight in zip(profits, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + profit)
    return -best[-1]


@pytest.mark.parametrize("size", [8, 40, 150])
def test_knapsacks_match_dynamic_programming(size):
    rng = np.random.default_rng(size)
    weights = rng.integers(5, 60, size)
    profits, room = weights + rng.uniform(0, 20, size), int(weights.sum() // 2)
    program, optimum = (
        knapsack(profits, weights, room),
        by_dynamic_programming(profits, weights, room),
    )
    exact = milp.solve(program, EXACT, Clock())
    assert (exact.status, exact.value) == ("optimal", pytest.approx(optimum))
    hasty = milp.solve(program, milp.Effort(1e-9, lean_nodes=2, full_nodes=0), Clock())
    assert hasty.bound - 1e-7 <= optimum <= hasty.value + 1e-7
    assert (hasty.status == "optimal") == (hasty.value - hasty.bound < 1e-5)
    assert hasty.x @ weights <= room


def test_a_knapsack_overfull_by_a_relative_tolerance_is_not_accepted():
    found = milp.solve(knapsack([3, 2, 1], [5e6, 5e6 + 0.5, 4e6], 1e7), EXACT, Clock())
    assert found.x.tolist() == [1, 0, 1]


def test_a_start_is_never_lost():
    rng = np.random.default_rng(0)
    weights, profits = rng.uniform(1, 9, (5, 12)), rng.uniform(1, 9, 12)
    choices = np.array(list(itertools.product([0.0, 1.0], repeat=12)))
    choices = choices[(choices @ weights.T <= 25).all(1)]
    start = choices[(choices @ profits).argmax()]
    found = milp.solve(knapsack(profits, weights, 25), milp.Effort(1e-9, 1, 0), Clock(), start)
    assert found.value == pytest.approx(-start @ profits)


@pytest.mark.parametrize(
    ("lb", "ub", "cost", "status"),
    [(0.2, 0.8, 1, "infeasible"), (2, 1, 1, "infeasible"), (0.2, np.inf, -1, "unbounded")],
)
def test_statuses(lb, ub, cost, status):
    builder = Builder()
    x = builder.columns(1, cost=cost, integer=True)
    builder.terms(builder.rows(2, [lb, -np.inf], [np.inf, ub]), x, 1.0)
    assert milp.solve(builder.build(), EXACT, Clock()).status == status


def test_lp_duals_are_derivatives_in_the_binding_side():
    builder = Builder()
    x = builder.columns(2, ub=3.0, cost=[-1.0, -2.0])
    builder.terms(builder.rows(1, ub=4.0), x, 1.0)
    found = LP(builder.build(), Clock()).solve()
    assert (found.value, found.duals[0], found.reduced_costs[1]) == pytest.approx((-7, -1, -1))


def test_products_and_switches():
    builder = Builder()  # max x + y with x y ≤ 1; paying 1 lifts the limit x, y ≤ 2 to 4
    x = builder.columns(2, ub=4.0, cost=-1.0)
    limited = builder.columns(1, ub=1.0, cost=-1.0, integer=True)
    builder.products(builder.rows(1, ub=1.0), x[0], x[1], 1.0)
    builder.terms(builder.rows(2, ub=2.0, switch=limited[0]), x, 1.0)
    assert scip.solve(builder.build(), scip.Settings(), Clock()).value == pytest.approx(-4.25, 1e-5)


def test_a_stopped_clock_ends_a_hard_solve_with_the_status_limit():
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
    builder = Builder()  # a market split problem, which takes hours
    x, half = builder.columns(50, ub=1.0, integer=True), weights.sum(1) // 2
    builder.terms(builder.rows(6, half, half)[:, None], x, weights)
    clock = Clock()
    threading.Timer(0.3, clock.stop).start()
    found = milp.solve(builder.build(), EXACT, clock)
    assert (found.status, found.x) == ("limit", None)
    with pytest.raises(OutOfTime):
        LP(builder.build(), clock).solve()


def test_scip_that_has_to_be_left_behind_still_yields_its_best_solution(monkeypatch):
    def left_behind(call, *_):
        call()
        raise OutOfTime

    monkeypatch.setattr(scip, "watched", left_behind)
    found = scip.solve(knapsack([3.0, 4.0, 5.0], [2.0, 3.0, 4.0], 6.0), scip.Settings(), Clock())
    assert (found.status, found.value, found.bound) == ("limit", -8, -np.inf)
    assert found.x.tolist() == [1, 0, 1]


@pytest.mark.parametrize(("start", "value"), [([1.0, 1.0, 0.0], -7), ([1.0, 1.0, 1.0], np.inf)])
def test_with_no_time_for_an_lp_a_point_is_kept_if_it_is_feasible(monkeypatch, start, value):
    def too_slow(lp):
        raise OutOfTime

    program = knapsack([3.0, 4.0, 5.0], [2.0, 3.0, 4.0], 6.0)
    relaxed = LP(program, Clock()).prove()
    monkeypatch.setattr(LP, "_run", too_slow)
    found = milp.solve(program, EXACT, Clock(), np.array(start), relaxed)
    assert (found.status, found.value, found.bound) == ("limit", value, pytest.approx(-8.25))


@pytest.mark.parametrize(("items", "is_sought"), [(10, True), (4000, False)])
def test_symmetry_is_sought_only_where_that_cannot_outlast_the_clock(monkeypatch, items, is_sought):
    def look(model, clock):
        assert bool(model.getParam("misc/usesymmetry")) == is_sought
        raise OutOfTime

    monkeypatch.setattr(scip, "_run", look)
    with pytest.raises(OutOfTime):
        scip.solve(knapsack(np.ones(items), np.ones(items), 2.5), scip.Settings(), Clock())


def test_a_share_of_a_clock_gives_the_rest_back_unless_it_was_stopped():
    clock = Clock(1000)
    with clock.share(0.0):
        assert not clock.remaining
    assert 900 < pickle.loads(pickle.dumps(clock)).remaining <= 1000
    with clock.share(0.5):
        clock.stop()
    assert not clock.remaining
