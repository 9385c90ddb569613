"""Tables whose rows are tiny beside the range of Ξ. All data is synthetic."""

import numpy as np
import pytest

import jaxalp


@pytest.mark.parametrize(("most", "limits_idling"), [(1e11, False), (1e13, True)])
def test_a_plan_that_is_tiny_beside_the_range_gets_a_rule(most, limits_idling):
    hours = np.array([20, 50, 80, 90, 600])
    model = jaxalp.Model()
    booked, (extra, idle) = model.decision(), model.decision(2, stage="recourse")
    work = model.uncertain(lb=0, ub=most)
    model.add(booked + extra - idle == work)
    if limits_idling:
        model.add(idle <= 2 * work)
    model.minimize(booked + 3 * extra + idle / 4)
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation(hours))
    short = hours - policy.plans[0, 0]
    assert policy.value == pytest.approx(
        policy.plans[0, 0] + np.maximum(3 * short, -short / 4).mean()
    )
    assert policy.verify().value == pytest.approx(policy.value)
