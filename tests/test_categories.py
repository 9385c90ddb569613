"""Categories that bear on the model: only their words count, never mixtures. Synthetic data."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from sweeps import sweep

import jaxalp
from jaxalp.geometry import cases

WORDS = ["Mon", "Wed", "Sat"]


def needs(levels, spread=0.0):
    """The waste of stocking for a demand within `spread` of the day's level."""
    model = jaxalp.Model()
    day = model.uncertain(name="day", categories=[f"d{k}" for k in range(len(levels))])
    demand = model.uncertain(name="demand", seen=False)
    model.restrict(abs(demand - day @ np.array(levels)) <= spread)
    model.add((stock := model.decision(name="stock")) >= demand)
    model.minimize(stock - demand)
    return model


@pytest.mark.parametrize(("K", "waste"), [(1, 82), (2, 42), (3, 7), (4, 2)])
@pytest.mark.parametrize("rules", ["any", "thresholds"])
def test_days_with_like_needs_share_a_plan(K, waste, rules):
    method = jaxalp.Auto(rules=rules, effort=0.3)
    policy = jaxalp.fit(needs([50, 10, 90, 15], spread=1), K, method=method)
    assert policy.verify().value == pytest.approx(waste)
    assert policy.bound <= waste + 1e-6


@pytest.mark.parametrize("risk", [jaxalp.WorstCase(), jaxalp.Expectation({"closed": WORDS[:2]})])
def test_a_mixture_proves_no_infeasibility(risk):
    model = jaxalp.Model()
    closed = model.uncertain(name="closed", categories=WORDS[:2])
    road = model.decision(2, kind="binary")
    model.add([road.sum() == 1, road <= 1 - closed])
    model.minimize(road @ [1, 2])
    policy = jaxalp.fit(model, 2, risk=risk)
    assert (policy.value, policy.status) == (2 if risk.scenarios is None else 1.5, "optimal")
    with pytest.raises(jaxalp.ModelError, match="must be 0 or 1 for each category"):
        policy.select([0.5, 0.5])
    with pytest.raises(jaxalp.ModelError, match="Dualization does not support categories"):
        jaxalp.fit(model, 2, method="dualization")


def test_a_real_case_still_does():
    model = jaxalp.Model()
    model.add(model.decision(ub=4) >= model.uncertain(categories=WORDS) @ [1, 5, 2], name="serve")
    model.minimize(model.decision())
    with pytest.raises(jaxalp.Infeasible, match=r"proven.*\[Wed\] = 1"):
        jaxalp.fit(model, 3)


@pytest.mark.parametrize("seed", sweep(range(6), 2))
def test_claims_hold_in_every_real_case(seed):
    rng, model = np.random.default_rng(seed), jaxalp.Model()
    day, shift = model.uncertain(categories=WORDS), model.uncertain(categories=["a", "b"])
    load, y = model.uncertain(lb=0, ub=1), model.decision(4, kind="binary")
    cost, weight = rng.uniform(0, 1, (2, 4, 6))
    xi = np.concatenate([day, shift, load.reshape(1)])
    model.add((weight @ xi) @ y >= 2)
    model.minimize((cost @ xi) @ y)
    policy = jaxalp.fit(model, [8, 4, 2][seed % 3], method=jaxalp.Auto(effort=0.3))

    every = product(np.eye(3), np.eye(2), np.linspace(0, 1, 201)[:, None])
    table, plans = np.array(list(map(np.hstack, every))), np.array([*product([0, 1], repeat=4)])
    chosen = policy(table)
    assert ((table @ weight.T * chosen).sum(1) >= 2 - 1e-5).all()
    assert (table @ cost.T * chosen).sum(1).max() == pytest.approx(policy.value, abs=0.02)
    best = np.where(table @ weight.T @ plans.T >= 2, table @ cost.T @ plans.T, np.inf).min(1)
    assert policy.bound <= best.max() + 0.02
    if policy.K == 8:  # more plans than cases come close to waiting and seeing
        assert policy.value <= best.max() + 0.2 * (policy.static_value - best.max()) + 0.02
    inside = [(table @ region.A.T <= region.b + 1e-9).all(1) for region in policy.regions]
    assert np.any(inside, axis=0).all()


def vehicles(seen, most=None):
    """The bridge bears no truck, so the longest vehicle is a van, of 6."""
    model = jaxalp.Model()
    vehicle = model.uncertain(name="vehicle", categories=["car", "van", "truck"], seen=seen)
    model.restrict(vehicle @ [1, 3, 12] <= 7.5)
    model.add((bay := model.decision(name="bay", ub=most)) >= vehicle @ [4, 6, 16])
    model.minimize(bay)
    return model


def shifts(seen=True, most=None, stage="plan"):
    """A night needs at most 2 + 7 and a day 8. Mixed, 4/7 of a night and a load of 8 need 12."""
    model = jaxalp.Model()
    shift = model.uncertain(name="shift", categories=["night", "day"], seen=seen)
    load, crew = model.uncertain(lb=0, ub=8, name="load"), model.decision(name="crew", ub=most)
    model.restrict(load <= shift @ [2, 16])
    model.add([(busy := model.decision(stage=stage)) >= load + 7 * shift[0], busy <= crew])
    model.minimize(crew)
    return model


@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.parametrize("most", [None, 6.5])
def test_a_word_that_is_ruled_out_counts_for_nothing(seen, most):
    policy = jaxalp.fit(vehicles(seen, most), 1)
    assert (policy.verify().value, policy.bound) == pytest.approx((6, 6))
    assert policy.status == "optimal"


@pytest.mark.parametrize("seen", [True, False])
@pytest.mark.parametrize("stage", ["plan", "recourse"])
@pytest.mark.parametrize(("K", "most"), [(1, None), (1, 10), (2, 10)])
def test_one_plan_serves_the_real_cases_of_a_linked_category(seen, stage, K, most):
    policy = jaxalp.fit(shifts(seen, most, stage), K)
    assert (policy.verify().value, policy.static_value, policy.bound) == pytest.approx((9, 9, 9))
    assert policy.solver_gap < 1e-6


def test_a_test_of_a_number_lets_no_mixture_in():
    model = shifts(seen=False)
    halves = jaxalp.Partition.tree(np.array([[0, 0, 1, -0.5]]))

    class Halves:
        def learn(self, examples):
            return halves

    table = {"shift": ["night", "day"], "load": [1, 7]}
    policy = jaxalp.fit(
        model, 2, method=jaxalp.ALP(learner=Halves()), risk=jaxalp.Expectation(table)
    )
    assert policy(table)[:, 0] == pytest.approx([9, 8])  # no night has a load above 4


def test_a_proof_names_a_real_case():
    with pytest.raises(jaxalp.Infeasible, match=r"proven.*shift\[night\] = 1, .* load = 2,"):
        jaxalp.fit(shifts(most=8.5), 3)


def test_a_proof_about_an_unseen_category_names_no_mixture():
    model = jaxalp.Model()
    closed = model.uncertain(name="closed", categories=["east", "west"], seen=False)
    road, toll = model.decision(2, kind="binary"), model.uncertain(lb=1, ub=2, name="toll")
    model.add([road.sum() == 1, road <= 1 - closed])
    model.minimize(toll * road.sum())
    with pytest.raises(jaxalp.Infeasible, match="with every word of the unseen closed at once"):
        jaxalp.fit(model, 2)


def test_only_combinations_that_can_occur_count_towards_the_limit():
    model = jaxalp.Model()  # of 729 combinations, 28 have at most one storm or two showers
    days = np.stack([model.uncertain(categories=["dry", "shower", "storm"]) for _ in range(6)])
    model.restrict((days @ [0, 2, 4]).sum() <= 5)
    model.add((pumps := model.decision(ub=11)) >= (days @ [0, 1, 10]).sum())
    model.minimize(pumps)
    policy = jaxalp.fit(model, 1)
    assert (policy.verify().value, policy.solver_gap) == pytest.approx((10, 0))


@pytest.mark.parametrize("most", [None, 10])
def test_with_too_many_combinations_nothing_is_claimed_about_mixtures(monkeypatch, most):
    monkeypatch.setattr(cases, "MOST_PARTS", 1)
    if most is None:
        policy = jaxalp.fit(shifts(seen=False), 1)
        assert (policy.value, policy.bound) == pytest.approx((12, 9))
        assert (policy.solver_gap, policy.status) == (np.inf, "converged")
    else:
        with pytest.raises(jaxalp.Infeasible, match="not proven"):
            jaxalp.fit(shifts(seen=False, most=most), 1)


@pytest.mark.parametrize("is_linked", [False, True])
def test_a_set_of_nothing_but_mixtures_is_empty(is_linked):
    model = jaxalp.Model()
    coin, other = (model.uncertain(categories=["heads", "tails"]) for _ in range(2))
    model.restrict([coin == other, coin[0] + other[0] == 1] if is_linked else coin[0] == 0.5)
    model.minimize(model.decision() + coin[0])
    with pytest.raises(jaxalp.ModelError, match="uncertainty set is empty"):
        jaxalp.fit(model, 1)


def test_a_released_guarantee_that_counted_mixtures_still_holds():
    policy = jaxalp.load(Path(__file__).parent / "policy" / "saved" / "v2-mixed-categories.json")
    assert (policy.value, policy.verify().value) == pytest.approx((13, 10))
