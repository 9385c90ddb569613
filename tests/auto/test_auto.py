import itertools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import oracles
import pytest
from scipy.optimize import linprog
from sweeps import long, sweep

import jaxalp
from jaxalp.auto.parts import MOVES
from jaxalp.plans import lattice


@cache
def best_menu(family, seed, K):
    return family(seed).best_menu(K, family(seed).grid(81))


def share_of_gain(small, K, exact):
    policy = jaxalp.fit(small.model(), K)
    static = small.best_for(small.corners())
    assert len(policy.plans) <= K
    assert policy.static_value == pytest.approx(static, abs=1e-5)
    assert policy.value == pytest.approx(small.audit(policy), abs=1e-5)
    assert policy.bound - 1e-5 <= policy.value
    assert policy.value >= exact - 1e-5
    return static - policy.value, static - exact


@pytest.mark.parametrize("family", [oracles.knapsacks, oracles.covering])
@pytest.mark.parametrize("listed", [True, False], ids=["listed", "searched"])
@long
def test_integer_families_get_the_gain_that_enumeration_allows(family, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr(lattice, "MOST_POINTS", 1)
    smalls = [(family(seed), seed, K) for seed, K in [(0, 2), (1, 3), (2, 3)]]
    gains = [share_of_gain(small, K, best_menu(family, seed, K)) for small, seed, K in smalls]
    found, possible = np.sum(gains, axis=0)
    assert found >= 0.95 * possible > 0


@pytest.mark.parametrize("seed", sweep(range(3)))
def test_mixed_decisions_on_a_line_match_dynamic_programming_over_intervals(seed):
    small, points = oracles.covering(seed, d=1, integers=1), np.linspace(0, 1, 201)
    small.tensor[2, -1] = [-8, 9]  # one demand falls as the others rise

    def intervals_needed(level):
        first, count = 0, 0
        while first < 200 and count <= 3:
            low, high = first, 200
            while low < high:
                middle = (low + high + 1) // 2
                fits = small.best_for(points[[first, middle], None]) <= level
                low, high = (middle, high) if fits else (low, middle - 1)
            first, count = low, count + 1
        return count

    policy = jaxalp.fit(small.model(), 3)
    assert policy.value == pytest.approx(small.audit(policy), abs=1e-5)
    gain = policy.static_value - policy.value
    assert gain > 0
    assert intervals_needed(policy.value - 0.02 * gain) > 3


def menu_value(small, plans):
    rows = np.einsum("pj,ji->pi", np.column_stack([plans, np.ones(len(plans))]), small.tensor[0])
    A = np.block([[-rows[:, :-1], np.ones((len(plans), 1))], [small.G, 0]])
    bounds = [(0, 1)] * small.dimension + [(None, None)]
    return -linprog(-np.eye(A.shape[1])[-1], A, np.r_[rows[:, -1], small.h], bounds=bounds).fun


@pytest.mark.parametrize("seed", range(3))
def test_uncertain_costs_get_the_best_pair_and_the_exact_bound(seed):
    small = oracles.selection(seed, n=6)
    plans = small.plans()[small.plans().sum(1) == 3]
    best = min(menu_value(small, np.array(pair)) for pair in itertools.combinations(plans, 2))
    policy = jaxalp.fit(small.model(), 2)
    assert (policy.value, small.audit(policy)) == pytest.approx((best, best))
    adjustable = menu_value(small, small.plans()[small.plans().sum(1) >= 3])
    assert policy.bound == pytest.approx(adjustable)
    assert jaxalp.fit(small.model(), 1).bound == pytest.approx(adjustable)
    many = jaxalp.fit(small.model(), 50)
    assert (many.status, many.value) == ("optimal", pytest.approx(adjustable))


@pytest.mark.parametrize(("n", "g"), [(1, 5), (2, 3), (3, 2)])
def test_stocking_wastes_no_more_than_a_grid(n, g):
    policy = jaxalp.fit(oracles.stocking(n), g**n)
    assert policy.value <= n / g + 1e-6
    assert (policy.static_value, policy.bound) == pytest.approx((n, 0))


def test_boundaries_reach_the_geometric_slabs_of_a_closed_form():
    model = jaxalp.Model()  # earn s·y, spend s·y ≤ 1, for s in [1, 3]: K slabs keep 3^(-1/K)
    y, xi = model.decision(), model.uncertain(3, lb=1, ub=3)
    model.maximize(xi.sum() / 3 * y)
    model.add(xi.sum() / 3 * y <= 1)
    assert jaxalp.fit(model, 4).value == pytest.approx(3 ** (-1 / 4), rel=1e-4)


UNITS = [
    {"shift": 1e6},
    {"scale": 1e6},
    {"scale": 1e-6},
    {"unit": 1e6},
    {"unit": 1e-6},
    {"constant": 1e6},
]


@pytest.mark.parametrize(
    "small", [oracles.knapsacks(1), oracles.selection(0)], ids=["rows", "costs"]
)
def test_units_do_not_matter(small):
    plain = jaxalp.fit(small.model(), 2)
    for units in UNITS:
        value = jaxalp.fit(small.model(**units), 2).value
        restored = (value - units.get("constant", 0)) / units.get("unit", 1)
        assert abs(restored - plain.value) <= 0.01 * (plain.static_value - plain.value)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e6), (0, 1e-6)])
def test_units_do_not_matter_when_decisions_follow_them(shift, scale):
    assert jaxalp.fit(oracles.stocking(1, shift, scale), 3).value == pytest.approx(scale / 3, 1e-3)


def test_two_plans_can_do_what_no_single_plan_can():
    policy = jaxalp.fit(oracles.tracking(0.3), 2)
    points = np.linspace(0, 1, 101)[:, None]
    assert abs(policy(points) - points).max() <= 0.3 + 1e-6
    assert (policy.value, policy.static_value) == (pytest.approx(0.7), np.inf)
    with pytest.raises(jaxalp.Infeasible, match=r"No single plan.*proven") as raised:
        jaxalp.fit(oracles.tracking(0.3), 1)
    assert raised.value.proven


@pytest.mark.parametrize(("model", "K"), sweep([((0.1,), 5), ((0.5, "integer", 3), 4)]))
def test_just_enough_plans_are_found_and_one_fewer_is_not_called_proven(model, K):
    assert len(jaxalp.fit(oracles.tracking(*model), K).plans) == K
    with pytest.raises(jaxalp.Infeasible, match="not proven") as raised:
        jaxalp.fit(oracles.tracking(*model), K - 1)
    assert not raised.value.proven


def test_an_unknown_part_is_refused():
    with pytest.raises(jaxalp.ModelError, match="no part 'polishing'"):
        jaxalp.Auto(without=["polishing"])


def test_more_effort_is_never_worse_and_processes_give_the_same_policy():
    model = jaxalp.testbeds.capital_budgeting(16)
    quick = {"without": ["descent", "menus", "refit", "restarts"]}
    fits = [jaxalp.fit(model, 3, method=jaxalp.Auto(effort=e, **quick)) for e in (0.01, 1, 2.1)]
    values = [policy.value for policy in fits]
    assert values == sorted(values)
    assert values[0] < values[-1]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = jaxalp.fit(model, 3, method=jaxalp.Auto(effort=2.1, **quick), executor=pool)
    assert np.array_equal(remote.plans, fits[-1].plans)
    assert np.array_equal(remote.partition.theta, fits[-1].partition.theta)


def test_an_infinite_effort_needs_a_time_limit_and_uses_it():
    endless = jaxalp.Auto(effort=math.inf)
    with pytest.raises(jaxalp.ModelError, match="give time_limit"):
        jaxalp.fit(oracles.stocking(1), 2, method=endless)
    policy = jaxalp.fit(oracles.stocking(1), 2, method=endless, time_limit=1)
    assert policy.status == "time_limit"
    idle = jaxalp.Auto(effort=math.inf, without=MOVES)
    assert jaxalp.fit(oracles.stocking(1), 2, method=idle, time_limit=0.2).status == "time_limit"


@pytest.mark.parametrize("effort", [0, -1, np.nan, "much", True])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises(jaxalp.ModelError, match="effort must be a positive number"):
        jaxalp.Auto(effort=effort)


def test_the_history_names_each_move_and_the_released_parts_can_be_left_out():
    released = {"layers", "descent", "polish", "restarts", "sharing", "menus"}
    policy = jaxalp.fit(oracles.stocking(2), 3, method=jaxalp.Auto(without=released))
    stages = {step.stage for step in policy.history}
    assert "grow_tree" in stages
    assert not stages & {name for name, short in MOVES.items() if short in released}


@pytest.mark.parametrize("model", [oracles.knapsacks(0).model(), oracles.covering(1).model()])
def test_a_small_effort_takes_the_start_of_the_same_course_and_gets_a_gain(model):
    short, full = (jaxalp.fit(model, 3, method=jaxalp.Auto(effort=e)) for e in (0.05, 1))
    steps = [[(step.stage, step.value) for step in policy.history] for policy in (short, full)]
    assert steps[0] == steps[1][: len(steps[0])]
    assert len(steps[0]) < len(steps[1])
    assert short.static_value - short.value >= (full.static_value - full.value) / 2 > 0


def test_integer_plans_gain_where_the_relaxation_already_hedges():
    model = jaxalp.Model()  # half of each road costs 1/2 everywhere, as the better whole one does
    road, delay = model.decision(2, kind="binary"), model.uncertain(lb=0, ub=1)
    model.add([road.sum() == 1, delay * road[0] <= 2])
    model.minimize(delay * road[0] + (1 - delay) * road[1])
    policy = jaxalp.fit(model, 2, method=jaxalp.Auto(rules="thresholds"))
    assert (policy.value, policy.static_value) == pytest.approx((0.5, 1))
