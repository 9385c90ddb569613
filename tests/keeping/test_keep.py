"""`fit(keep=...)`, against closed forms and enumeration."""

import re
from itertools import combinations

import kept
import numpy as np
import oracles
import pandas as pd
import pytest
from sweeps import long, sweep

import jaxalp
from jaxalp import CVaR, Expectation, Infeasible, ModelError, WorstCase


def bakery(seen=False):
    model = jaxalp.Model()
    ovens = model.decision(kind="integer", stage="first", name="ovens")
    forecast = model.uncertain(lb=20, ub=100, name="forecast")
    bake = model.decision(ub=200, name="bake")
    demand = model.uncertain(seen=seen, name="demand")
    buy, waste = model.decision(2, stage="recourse", name="gap")
    model.restrict(abs(demand - forecast) <= 10)
    model.add(bake <= 50 * ovens, name="room")
    model.add(bake + buy - waste == demand)
    model.minimize(10 * ovens + 3 * buy + waste)
    return model


def baking(*amounts, ovens=2):
    return [{"ovens": ovens, "bake": amount} for amount in amounts]


@pytest.mark.parametrize(
    ("keep", "K", "waste"),
    [([3, 12], 2, 9), ([12], 2, 6), ([3], 3, 4.5), ([11, 1], 4, 5), ([40], 2, 12), ([40], 1, 40)],
)
def test_further_plans_halve_the_widest_gaps(keep, K, waste, tmp_path):
    policy = jaxalp.fit(oracles.stocking(1, scale=12), K, keep=np.c_[keep])
    policy.save(tmp_path / "policy.json")
    policy = jaxalp.load(tmp_path / "policy.json")
    assert policy.plans[: policy.kept, 0].tolist() == keep
    assert len(policy.plans) <= K
    assert policy.value == pytest.approx(waste, rel=1e-4) == policy.verify().value
    assert (policy.static_value, policy.bound) == pytest.approx((12, 0), abs=1e-6)


@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.parametrize("rules", ["any", "thresholds"])
def test_with_recourse_the_rule_switches_where_the_worst_costs_meet(seen, rules):
    # Seen: 3 (d - 30) = 100 - d. Unseen: 3 (f + 10 - 30) = 100 - (f - 10).
    method = jaxalp.Auto(rules=rules)
    policy = jaxalp.fit(bakery(seen), 2, keep=baking(100, 30), method=method)
    assert policy.value == pytest.approx(20 + (52.5 if seen else 67.5), rel=1e-4)
    assert policy.plans[:, 1].tolist() == [100, 30]
    policy.verify()


@long
def test_further_plans_share_the_kept_first_stage_and_the_bound_does_not():
    policy = jaxalp.fit(bakery(), 4, keep=baking(80, ovens=5))
    assert policy.plans[:, 0].tolist() == [5] * 4
    assert policy.value == pytest.approx(50 + 30, rel=1e-3)
    assert policy.bound <= 50 < policy.value
    assert policy.status != "optimal"


@pytest.mark.parametrize(
    "risk", [Expectation, WorstCase, lambda table: CVaR(table, 0.8, robust=False, mean_share=0.3)]
)
def test_on_a_table_the_added_plan_is_the_best_of_all(risk):
    rng, model = np.random.default_rng(0), jaxalp.Model()
    pick, price = model.decision(6, kind="binary"), model.uncertain(6)
    model.add(pick.sum() == 2)
    model.minimize(price @ pick)
    table, every = rng.uniform(size=(60, 6)), np.eye(6)[list(combinations(range(6), 2))].sum(1)
    policy = jaxalp.fit(model, 3, keep=every[[14, 3]], risk=(risk := risk(table)))
    costs = table @ every.T
    values = [risk.value(costs[:, [14, 3, k]].min(1), np.full(60, 1 / 60)) for k in range(15)]
    assert policy.value == pytest.approx(min(values))
    assert re.search(rf"your plans +{values[3]:.6g} ", repr(policy))


def test_with_signals_the_rule_is_learned_and_holds_on_the_whole_set():
    model, rng = jaxalp.Model(), np.random.default_rng(0)
    forecast = model.uncertain(lb=20, ub=100, name="forecast")
    demand, stock = model.uncertain(seen=False, name="demand"), model.decision(name="stock")
    model.restrict(abs(demand - forecast) <= 10)
    model.add(stock >= demand)
    model.minimize(stock)
    table = rng.uniform(20, 100, (300, 1)) + rng.uniform(-10, 10, (300, 1)) * [0, 1]
    policy = jaxalp.fit(model, 2, keep=[[60], [110]], risk=Expectation(table))
    assert policy.select([[49.0, np.nan], [50.01, np.nan]]).tolist() == [0, 1]
    with pytest.raises(Infeasible, match=r"scenario forecast = \d"):
        jaxalp.fit(model, 2, keep=[[60], [105]])


def test_plans_come_as_dicts_a_frame_a_file_or_a_policy(tmp_path):
    model, frame = bakery(), pd.DataFrame(baking(100, 30))[["bake", "ovens"]]
    frame.assign(note=["busy", "quiet"]).to_csv(tmp_path / "plans.csv", index=False)
    first = jaxalp.fit(model, 2, keep=frame)
    for keep in (jaxalp.TableFile(tmp_path / "plans.csv"), first, first.to_frame(), first.plans):
        assert jaxalp.fit(model, 2, keep=keep).plans[:, :2].tolist() == [[2, 100], [2, 30]]


def test_a_frontier_keeps_them_for_every_k():
    policies = jaxalp.frontier(oracles.stocking(1, scale=12), [1, 2, 3], keep=[[12]])
    assert [policy.value for policy in policies] == pytest.approx([12, 6, 4], rel=1e-3)


def test_plans_that_cannot_cover_the_set_name_a_scenario():
    with pytest.raises(Infeasible, match=r"scenario target = 0\.[45].*proven") as caught:
        jaxalp.fit(oracles.tracking(0.2), 2, keep=[[0.2], [0.8]])
    assert caught.value.proven
    assert len(jaxalp.fit(oracles.tracking(0.2), 3, keep=[[0.2], [0.8]]).plans) == 3


@pytest.mark.parametrize(
    ("keep", "cause"),
    [
        (baking(30, 101), "plan 1 breaks the constraint room, by 1"),
        (baking(-1), "plan 0 has bake = -1, which is outside its bounds, 0 to 200"),
        (baking(30, ovens=1.5), "ovens = 1.5, but that must be a whole number"),
        (baking(30) + baking(40, ovens=1), "plan 1 has ovens = 1.*first-stage"),
        (baking(30, 30), "plan 1 is the same as plan 0"),
        (baking(10, 20, 30), "3 plans to keep.*K = 2"),
        ([{"ovens": 1}], "bake"),
        ([[1, 2]], "4 decisions"),
        ([[1], [1, 2]], "4 decisions"),
        ("plans.csv", "TableFile"),
    ],
)
def test_a_bad_plan_is_refused_by_name(keep, cause):
    with pytest.raises(ModelError, match=cause):
        jaxalp.fit(bakery(), 2, keep=keep)


@pytest.mark.parametrize("seed", sweep([184, *range(20), 210], quick=2))
def test_every_claim_holds_on_a_random_model(seed):
    kept.check(seed)


@pytest.mark.parametrize("stage", ["plan", "first"])
def test_with_nothing_uncertain_the_best_plan_is_added_if_it_can_be(stage):
    model = jaxalp.Model()
    model.minimize(model.decision(lb=5, stage=stage))
    policy = jaxalp.fit(model, 2, keep=[[6]])
    assert (policy.plans[0, 0], policy.value, policy.bound) == (6, 5 + (stage == "first"), 5)


@pytest.mark.parametrize(("K", "stage", "seen"), [(1, "plan", False), (2, "first", True)])
def test_the_scenario_that_is_named_is_one_that_fails(K, stage, seen):
    model = jaxalp.Model()
    stock = model.decision(stage=stage)
    model.add(stock >= model.uncertain(lb=0, ub=12, seen=seen, name="demand"))
    model.minimize(stock)
    with pytest.raises(Infeasible, match=r"kept.*demand = 12") as caught:
        jaxalp.fit(model, K, keep=[[11]])
    assert caught.value.proven


def test_a_start_must_leave_room_for_the_kept_plans():
    start = jaxalp.fit(model := oracles.stocking(1), 2)
    with pytest.raises(ModelError, match="3 in all"):
        jaxalp.fit(model, 2, keep=[[0.1]], start=start)
