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
