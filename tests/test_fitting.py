import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
import pytest

import jaxalp


def model_with(**bounds):
    model = jaxalp.Model()
    y = model.decision(2, name="y", ub=bounds.pop("most", 10))
    return model, y, model.uncertain(2, name="xi", **({"lb": 0, "ub": 1} | bounds))


def same(one, other):
    return np.array_equal(one.plans, other.plans) and np.array_equal(
        one.partition.theta, other.partition.theta
    )


def test_no_uncertainty_is_one_exact_solve():
    model = jaxalp.Model()
    y = model.decision(3, kind="integer", lb=[0, 0, 2], ub=[9, 9, 2])
    model.maximize([3, 5, 1] @ y)
    model.add([2, 3, 1] @ y <= 12)
    policy = jaxalp.fit(model, 3)
    assert (policy.value, policy.bound, policy.status) == (18, pytest.approx(18), "optimal")
    assert policy([]).tolist() == [2, 2, 2]


def test_an_uncertain_value_may_be_fixed():
    model, y, xi = model_with(lb=[0, 0.5], ub=[1, 0.5])
    model.add(y >= xi)
    model.minimize((y - xi).sum())
    assert jaxalp.fit(model, 2).value == pytest.approx(0.5)


def test_maximising_is_minimising_the_negative():
    small = oracles.knapsacks(0)
    low, model = jaxalp.fit(small.model(), 2), jaxalp.Model()
    y, xi = model.decision(6, kind="binary"), model.uncertain(2, lb=0, ub=1)
    rows = [(t[:-1, :-1] @ xi + t[:-1, -1]) @ y + t[-1, -1] for t in small.tensor]
    model.maximize(-rows[0])
    for row in rows[1:]:
        model.add(row <= 0)
    high = jaxalp.fit(model, 2)
    assert (high.value, high.bound, high.static_value) == (
        -low.value,
        -low.bound,
        -low.static_value,
    )


def test_the_seed_fixes_the_policy_on_any_workers_and_beside_other_fits():
    model = jaxalp.testbeds.capital_budgeting(14)
    compiled = pickle.dumps(model.compile())
    with (
        ThreadPoolExecutor(1) as one,
        ThreadPoolExecutor(3) as three,
        ThreadPoolExecutor(2) as users,
    ):
        fits = [users.submit(jaxalp.fit, model, 2, seed=5, executor=e) for e in (one, three)]
        assert same(*(fit.result() for fit in fits))
        assert one.submit(int).result() == 0  # still open
    assert pickle.dumps(model.compile()) == compiled


def test_a_start_is_never_worsened_and_is_checked():
    model = oracles.stocking(1)
    good = jaxalp.fit(model, 3)
    assert jaxalp.fit(model, 3, start=good, time_limit=0).value <= good.value
    with pytest.raises(jaxalp.ModelError, match="3 plans"):
        jaxalp.fit(model, 2, start=good)
    with pytest.raises(jaxalp.ModelError, match=r"not feasible.*served"):
        jaxalp.fit(oracles.stocking(1, scale=2), 3, start=good)


def test_the_frontier_follows_the_closed_form_in_the_order_asked():
    values = [policy.value for policy in jaxalp.frontier(oracles.stocking(1), [3, 1, 2])]
    assert values == pytest.approx([1 / 3, 1, 1 / 2], rel=1e-4)


def test_no_time_still_gives_the_certified_static_plan():
    policy = jaxalp.fit(oracles.stocking(2), 4, time_limit=0)
    assert (policy.status, policy.value, policy.verify().value) == ("time_limit", 2, 2)


def test_ctrl_c_returns_the_best_policy_so_far():
    def interrupt(step):
        if step.certified and step.value < 2:
            raise KeyboardInterrupt

    policy = jaxalp.fit(oracles.stocking(2), 9, progress=interrupt)
    assert policy.status == "interrupted"
    assert policy.verify().value == policy.value < policy.static_value


def test_a_scenario_outside_gets_a_plan_and_a_warning():
    policy = jaxalp.fit(oracles.stocking(1), 1)
    with pytest.warns(jaxalp.OutsideWarning, match="does not cover"):
        assert policy([2.0]).tolist() == [1.0]
    with pytest.raises(jaxalp.ModelError):
        policy([[0.1, 0.2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K": 0}, "K, the number of plans"),
        ({"K": 2.5}, "K, the number of plans"),
        ({"method": "best"}, "svm-h"),
        ({"risk": "mean"}, "Expectation"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": np.nan}, "time_limit"),
        ({"seed": None}, "seed"),
        ({"executor": 2}, "executor"),
        ({"start": 1}, "start"),
        ({"problem": "model.lp"}, "jaxalp.read"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.fit(**({"problem": oracles.stocking(1), "K": 2} | options))


def test_unbounded_and_empty_sets():
    model, y, xi = model_with(ub=[1, np.inf])
    model.minimize(xi @ y)
    with pytest.raises(jaxalp.ModelError, match=r"unbounded: xi\[1\] has no upper"):
        jaxalp.fit(model, 2)
    model.restrict(xi.sum() <= -1)
    with pytest.raises(jaxalp.ModelError, match="empty"):
        jaxalp.fit(model, 2)


def test_an_unbounded_objective_names_its_decision():
    model, y, xi = model_with(most=[1, np.inf])
    model.maximize((1 + xi) @ y)
    with pytest.raises(jaxalp.ModelError, match=r"objective is unbounded.*y\[1\]"):
        jaxalp.fit(model, 2)


def test_a_scenario_with_no_decision_is_named_with_its_conflict():
    model, y, xi = model_with()
    model.minimize(y.sum())
    model.add(y[0] >= 3 * xi.sum(), name="demand")
    model.add(y[1] >= xi[0], name="harmless")
    model.add(y[0] <= 5.9, name="capacity")
    with pytest.raises(
        jaxalp.Infeasible, match=r"xi\[0\] = 1, xi\[1\] = 1.*demand, capacity together"
    ) as raised:
        jaxalp.fit(model, 4)
    assert raised.value.proven


def test_an_uncertain_equality_is_refused_unless_a_constant_plan_meets_it():
    model, y, xi = model_with()
    model.maximize(y.sum())
    model.add(xi[0] * y[0] == 0)
    assert jaxalp.fit(model, 2).plans.tolist() == [[0, 10]]
    model.add(y[1] == xi[1], name="balance")
    with pytest.raises(jaxalp.ModelError, match="equality balance"):
        jaxalp.fit(model, 2)


def test_too_many_orthants_are_refused_before_any_scenario_is_labelled():
    steps = []
    with pytest.raises(jaxalp.ModelError, match=r"1,024 orthants.*max_regions"):
        jaxalp.fit(oracles.stocking(4), 40, method="svm-h", progress=steps.append)
    assert [step.stage for step in steps] == ["static plan"]


def test_a_borrowed_table_is_left_alone_and_the_policy_gets_its_own(monkeypatch):
    monkeypatch.setattr("jaxalp.problem.task.BORROWED_VALUES", 10)
    table = np.random.default_rng(0).uniform(0, 0.5, (30, 2))
    given, risk = table.copy(), jaxalp.Expectation(table)
    policy = jaxalp.fit(oracles.stocking(2), 2, risk=risk, method="dt-h")
    assert np.array_equal(table, given)
    table[:] = 0
    assert policy.verify().value == pytest.approx(policy.score(given).mean)
