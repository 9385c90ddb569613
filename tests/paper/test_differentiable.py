"""The soft learners inside ALP, and the method that joins them with descent."""

import numpy as np
import oracles
import pytest
from sweeps import long, sweep

import jaxalp
from jaxalp import Partition


class Proposing:
    """Cuts the unit interval at each of these points in turn."""

    def __init__(self, *cuts, regions=2):
        self.cuts, self.regions = cuts, regions

    def learn(self, examples):
        return self.proposals(examples)[0]

    def proposals(self, examples):
        return [Partition.tree(np.array([[1.0, -cut]])) for cut in self.cuts]

    def regions_for(self, K):
        return self.regions


def waste(learner, K):
    return jaxalp.fit(oracles.stocking(1), K, method=jaxalp.ALP(learner=learner)).value


def test_the_regions_programs_choose_among_proposals():
    assert waste(Proposing(0.9, 0.2, 0.1, 0.6, 0.7), 2) == pytest.approx(0.6)


def test_idle_leaves_halve_the_worst_region_up_to_the_learners_limit():
    assert waste(Proposing(0.2, regions=3), 5) == pytest.approx(0.4)
    assert waste(Proposing(7.0, regions=4), 5) == pytest.approx(0.25)  # this cut misses Ξ


@pytest.mark.parametrize(
    ("risk", "least"),
    sweep(
        [(jaxalp.WorstCase(), 1 / 3), (jaxalp.Expectation(np.linspace(0, 1, 250)[:, None]), 1 / 6)]
    ),
)
def test_three_plans_split_an_interval_evenly(risk, least):
    policy = jaxalp.fit(oracles.stocking(1), 3, method="differentiable", risk=risk)
    assert len(policy.plans) == 3
    assert policy.value == pytest.approx(least, abs=0.005)


def test_with_uncertain_costs_alone_the_cheapest_plan_is_taken():
    model = jaxalp.Model()
    road, delay = model.decision(4, kind="binary"), model.uncertain(4, lb=0, ub=1)
    model.restrict(delay.sum() <= 1)
    model.add(road.sum() == 1)
    model.minimize(delay @ road)
    policy = jaxalp.fit(model, 3, method="differentiable")
    assert policy.value == pytest.approx(1 / 3)  # the least of three delays that sum to 1


@long
def test_regions_share_plans_where_that_pays():
    # Each plan serves both extremes of one stage. The other stages then stray by at most 1/4.
    policy = jaxalp.fit(jaxalp.testbeds.project_management(3), 3, method="differentiable")
    assert len(policy.plans) <= 3 < len(policy.regions)
    assert policy.value <= 3 / 2 + 1 / 2 + 2 / 4 + 0.02


def test_a_policy_is_found_where_no_single_plan_is_feasible():
    policy = jaxalp.fit(oracles.tracking(0.3), 2, method="differentiable")
    assert policy.value == pytest.approx(0.7)
