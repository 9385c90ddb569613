from dataclasses import replace

import numpy as np
import pytest
from policies import staircase, two_plans

import jaxalp


def test_the_figures_agree_with_numpy():
    demand = np.random.default_rng(0).uniform(0, 4.5, 1000)
    score = staircase(4).score(demand)
    stock = np.minimum(np.ceil(demand), 4)
    waste = stock - demand
    assert (score.count, score.static) == (1000, None)
    assert score.mean == pytest.approx(waste.mean())
    assert score.standard_error == pytest.approx(waste.std(ddof=1) / 1000**0.5)
    assert score.quantiles[0.95] == pytest.approx(np.quantile(waste, 0.95))
    assert score.worst == pytest.approx(waste.max())
    assert score.broken == score.outside == (demand > 4).mean()
    assert score.usage.tolist() == [(stock == k).mean() for k in (1, 2, 3, 4)]


def test_weights_count_as_repeats():
    demand, counts = np.array([0.2, 1.5, 2.9, 4.25, 9]), np.array([2, 10, 6, 2, 0])
    policy, repeated = staircase(4), np.repeat(demand, counts)
    score = policy.score({"demand": demand, "n": counts}, weights="n")
    waste = np.minimum(np.ceil(repeated), 4) - repeated
    assert (score.count, score.weighted_by) == (4, "n")
    assert (score.mean, score.worst) == pytest.approx((waste.mean(), 0.8))
    assert (score.broken, score.outside) == pytest.approx((0.1, 0.1))
    assert score.usage == pytest.approx([0.1, 0.5, 0.3, 0.1])
    assert list(score.quantiles.values()) == pytest.approx(np.sort(waste)[[0, 4, 9, 14, 18]])
    squares = (counts[:4] / 20 * (np.array([0.8, 0.5, 0.1, -0.25]) - waste.mean())) ** 2
    assert score.standard_error == pytest.approx((4 / 3 * squares.sum()) ** 0.5)
    assert "weighted by their 'n'" in repr(score)
    assert repr(policy.score(demand, [3] * 5)) == repr(policy.score(demand))


def test_the_static_plan_stands_beside_the_policy_in_the_users_sense():
    policy = replace(two_plans(sense=-1), plans=np.array([[7.0, 10.0], [10.0, 9.0]]))
    score = policy.score([[1, 1], [9, 9.5]])
    assert (score.mean, score.worst, score.broken) == (-45.5, -47, 0.5)
    assert (score.static.mean, score.static.broken) == (-50, 0)
    assert "broken constraints 50% 0%" in " ".join(repr(score).split())
    assert "<td" in score._repr_html_()


@pytest.mark.parametrize("shift", [0.0, 1e6])
def test_a_constraint_is_broken_beyond_a_millionth_of_its_size(shift):
    policy = two_plans(shift=shift)
    assert policy.score(shift + np.array([0, 10 + 5e-6])).broken == 0
    assert policy.score(shift + np.array([0, 10 + 2e-5])).broken == 1


def test_one_scenario_has_no_standard_error_and_none_is_refused():
    assert np.isnan(two_plans().score([1, 1]).standard_error)
    with pytest.raises(jaxalp.ModelError, match="empty"):
        two_plans().score(np.zeros((0, 2)))


def test_a_loose_bound_on_the_uncertain_value_hides_no_broken_constraint():
    model = jaxalp.Model()
    stock = model.decision()
    model.add(stock >= model.uncertain(lb=0, ub=1e12))
    model.minimize(stock)
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([1, 2], robust=False))
    assert policy.score([2, 2.0001, 50, 1e12]).broken == 0.75
