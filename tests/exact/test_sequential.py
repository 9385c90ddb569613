import numpy as np
import pytest
from tiny import Knapsack, tracking

import jaxalp


@pytest.mark.parametrize("seed", [0, 2, 8])
def test_each_plan_is_the_best_addition(seed):
    knapsack, grid = Knapsack.drawn(seed, dimension=1), np.linspace(-1, 1, 20_001)[:, None]
    model, profits = knapsack.model(), knapsack.profits(grid)
    policy = jaxalp.fit(model, 1)
    for K in (2, 3):
        menu = jaxalp.evaluate(model, policy.plans, grid).max(1)
        policy = jaxalp.fit(model, len(policy.plans) + 1, method="sequential", start=policy)
        assert len(policy.plans) <= K
        assert policy.value == pytest.approx(np.maximum(profits, menu).min(1).max(), abs=1e-3)


def test_continuous_plans():
    # The best addition is no worse than the static plan, and no better than two free plans.
    model = Knapsack.drawn(5).model()
    policy, free = (jaxalp.fit(model, 2, method=name) for name in ("sequential", "dualization"))
    assert policy.static_value < policy.value <= free.scheme_bound.bound
    assert policy.scheme_bound is None


def test_it_needs_a_first_plan():
    with pytest.raises(jaxalp.Infeasible, match="not proven"):
        jaxalp.fit(tracking(tolerance=0.3), 2, method="sequential")


def test_it_refuses_a_table():
    with pytest.raises(jaxalp.ModelError, match="worst case"):
        jaxalp.fit(tracking(), 2, method="sequential", risk=jaxalp.Expectation([[0.5]]))
