"""Categories that bear on the model: only their words count, never mixtures. Synthetic data."""

from itertools import product

import numpy as np
import pytest

import jaxalp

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


@pytest.mark.parametrize("seed", range(6))
def test_claims_hold_in_every_real_case(seed):
    rng, model = np.random.default_rng(seed), jaxalp.Model()
    day, shift = model.uncertain(categories=WORDS), model.uncertain(categories=["a", "b"])
    load, y = model.uncertain(lb=0, ub=1), model.decision(4, kind="binary")
    cost, weight = rng.uniform(0, 1, (2, 4, 6))
    xi = np.concatenate([day, shift, load.reshape(1)])
    model.add((weight @ xi) @ y >= 2)
    model.minimize((cost @ xi) @ y)
    policy = jaxalp.fit(model, [2, 4, 8][seed % 3], method=jaxalp.Auto(effort=0.3))

    cases = product(np.eye(3), np.eye(2), np.linspace(0, 1, 201)[:, None])
    table, plans = np.array(list(map(np.hstack, cases))), np.array([*product([0, 1], repeat=4)])
    chosen = policy(table)
    assert ((table @ weight.T * chosen).sum(1) >= 2 - 1e-5).all()
    assert (table @ cost.T * chosen).sum(1).max() == pytest.approx(policy.value, abs=0.02)
    best = np.where(table @ weight.T @ plans.T >= 2, table @ cost.T @ plans.T, np.inf).min(1)
    assert policy.bound <= best.max() + 0.02
    inside = [(table @ region.A.T <= region.b + 1e-9).all(1) for region in policy.regions]
    assert np.any(inside, axis=0).all()
