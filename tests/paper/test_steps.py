"""`label`, `learn` and `solve`, one call each."""

import jax
import numpy as np
import optax
import oracles
import pytest
from sklearn.linear_model import Ridge

import jaxalp
from jaxalp import Expectation, ModelError, Partition


def shop():
    """In odd units, maximised, and with a demand that is not seen."""
    model = jaxalp.Model()
    signal = model.uncertain(lb=1000, ub=1010, name="signal")
    demand = model.uncertain(lb=0, ub=5e4, seen=False, name="demand")
    stock, sold = model.decision(name="stock"), model.decision(stage="recourse", name="sold")
    model.add([sold <= stock, sold <= demand])
    model.maximize(3 * sold - stock + 77 + 0 * signal)
    rng = np.random.default_rng(0)
    seen = rng.integers(0, 11, 90)
    return model, np.c_[1000 + seen, 3e3 * seen + rng.uniform(0, 1e4, 90)]


def newsvendor(demands):
    return max((3 * np.minimum(stock, demands) - stock + 77).sum() for stock in demands)


def test_examples_are_the_tables_rows_with_their_costs_in_the_users_units():
    model, table = shop()
    table = np.vstack([table, table[:5]])
    examples = jaxalp.label(model, 3, risk=Expectation(table))
    assert np.array_equal(examples.scenarios, table * [1, 0])
    assert examples.weights == pytest.approx(1 / 95)
    stock = examples.plans[:, 0]
    assert -examples.costs == pytest.approx(3 * np.minimum(stock, table[:, [1]]) - stock + 77)
    assert np.array_equal(examples.labels, examples.costs.argmin(1))
    assert (len(stock), examples.worst_case) == (3, False)


@pytest.mark.parametrize("learner", [jaxalp.SVM(), jaxalp.DecisionTree(max_regions=4)])
def test_the_three_calls_give_what_alp_gives(learner):
    model = jaxalp.testbeds.capital_budgeting(8)
    examples = jaxalp.label(model, 3, seed=1)
    assert examples.worst_case
    assert -examples.costs == pytest.approx(
        jaxalp.evaluate(model, examples.plans, examples.scenarios)
    )
    policy = jaxalp.solve(model, learner.learn(examples))
    whole = jaxalp.fit(model, 3, method=jaxalp.ALP(learner=learner), seed=1)
    assert policy.value == pytest.approx(whole.value)
    assert policy.value > policy.static_value


@pytest.mark.parametrize(
    "partition",
    [
        *(Partition.tree([[scale, 0, -scale * 1003]]) for scale in (1, -1, 3)),
        Partition.best_response([[1, 5, -1007], [0, 5, 0]]),  # both weigh the demand alike
        Partition.orthants([[1, 0, -1003], [1, 0, -1007]]),  # one region is empty
    ],
)
def test_each_region_gets_its_best_plan_and_rows_on_a_boundary_stay_put(partition):
    model, table = shop()
    policy = jaxalp.solve(model, partition, risk=Expectation(table))
    regions = partition.route(table * [1, 0])
    best = sum(newsvendor(table[regions == k, 1]) for k in set(regions))
    assert policy.value == pytest.approx(best / 90) == policy.verify().value
    assert len(set(zip(regions, policy.select(table), strict=True))) == len(policy.regions)


def test_a_partition_that_gains_nothing_is_still_the_policys(tmp_path):
    model = jaxalp.Model()
    stock, demand = model.decision(), model.uncertain(lb=0, ub=12)
    model.add(stock >= demand)
    model.minimize(stock)
    jaxalp.solve(model, Partition.tree([[1, -5]])).save(tmp_path / "policy.json")
    policy = jaxalp.load(tmp_path / "policy.json")
    assert policy.plans[:, 0] == pytest.approx([5, 12])
    assert policy.verify().value == pytest.approx(12)


def test_learners_leave_unseen_values_alone():
    model, table = shop()
    examples = jaxalp.label(model, 2, risk=(risk := Expectation(table)))
    for learner in (jaxalp.SoftOrthant(), jaxalp.Distilled(Ridge(), jaxalp.SVM())):
        policy = jaxalp.solve(model, learner.learn(examples), risk=risk)
        best = max(
            newsvendor(table[(low := table[:, 0] <= cut), 1]) + newsvendor(table[~low, 1])
            for cut in range(1000, 1010)
        )
        assert policy.value == pytest.approx(best / 90, rel=0.03)


def test_descent_takes_an_optimizer_and_records_the_objective():
    model, start, records = oracles.stocking(1), Partition.tree([[1, -0.2]]), []
    for optimizer, value in ((optax.set_to_zero(), 0.8), (optax.lion(1e-2), 0.5)):
        descent = jaxalp.DualDescent(polish=False, optimizer=optimizer, record=records.append)
        policy = jaxalp.solve(model, start, enhancer=descent)
        assert records[-1].shape == (1, 60)
        assert policy.value == pytest.approx(value, abs=0.02) == records[-1].min()
    with pytest.raises(ModelError, match="NaN"):
        jaxalp.solve(model, start, enhancer=jaxalp.DualDescent(optimizer=optax.sgd(np.nan)))


def test_a_region_without_a_plan_is_named():
    with pytest.raises(jaxalp.Infeasible, match="region 1") as caught:
        jaxalp.solve(oracles.tracking(0.3), Partition.tree([[1, -0.1]]))
    assert not caught.value.proven


@pytest.mark.parametrize(
    ("partition", "cause"),
    [
        (Partition.tree([[1, -5]]), "2 uncertain values"),
        (Partition.whole(3), "wrong dimension"),
        (Partition.tree([[1, 1e-30, -5]]), "tests demand"),
        (Partition.tree([[np.nan, 0, 0]]), "finite"),
        (np.zeros((1, 3)), "not ndarray"),
    ],
)
def test_a_bad_partition_is_named(partition, cause):
    model, table = shop()
    with pytest.raises(ModelError, match=cause):
        jaxalp.solve(model, partition, risk=Expectation(table))


def test_other_bad_input_is_named():
    model, table = shop()
    with pytest.raises(ModelError, match=r"harden\(\)"):
        jaxalp.solve(model, jaxalp.SoftTree().init(table, 2, key=jax.random.key(0)))
    with pytest.raises(ModelError, match="enhancer"):
        jaxalp.solve(model, Partition.whole(2), enhancer=jaxalp.DualDescent)
    with pytest.raises(ModelError, match="labeler"):
        jaxalp.label(model, 2, labeler=jaxalp.SVM())
    with pytest.raises(ModelError, match="number of plans"):
        jaxalp.label(model, 0)
    with pytest.raises(ModelError, match="Examples"):
        jaxalp.SVM().learn(table)


def test_a_row_on_a_threshold_binds_only_its_own_plan():
    risk = Expectation([5, 1, 12], robust=False)
    policy = jaxalp.solve(oracles.stocking(1, scale=12), Partition.tree([[-1, 5]]), risk=risk)
    assert policy([[5], [1]])[:, 0] == pytest.approx([12, 1])
