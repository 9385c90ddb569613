"""The pipeline, and AAO as its first step."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest

import jaxalp
from jaxalp import AAO, ALP, SVM, DecisionTree, ModelError, Partition
from jaxalp.paper.starts import by_elimination
from jaxalp.search.settle import settle


def stocking(kind="continuous", top=1):
    """Stock y ≥ ξ and minimise the waste y − ξ: K plans waste 1/K at worst, and 1/2K on average."""
    model = jaxalp.Model()
    y, xi = model.decision(1, kind=kind), model.uncertain(1, lb=0, ub=top)
    model.minimize((y - xi).sum())
    model.add(y >= xi)
    return model


class Spy:
    """Both a labeler that keeps its result, and a learner that learns nothing."""

    def __init__(self, **options):
        self.labeler = AAO(**options)

    def label(self, context):
        self.context, self.found = context, self.labeler.label(context)
        return self.found

    def learn(self, examples):
        return Partition.whole(examples.scenarios.shape[1])


@pytest.mark.parametrize("method", ["dt-h", "soft-tree"])
def test_trees_come_near_the_closed_form(method):
    policy = jaxalp.fit(stocking(), 4, method=method)
    assert len(policy.plans) == 4
    assert 0.25 - 1e-6 <= policy.value <= 0.35


@pytest.mark.parametrize("method", ["svm-h", "soft-orthant"])
def test_one_hyperplane_halves_the_waste(method):
    assert 0.5 - 1e-6 <= jaxalp.fit(stocking(), 2, method=method).value <= 0.56


@pytest.mark.parametrize(
    ("risk", "expected"),
    [
        (jaxalp.Expectation, 1 / 8),
        (jaxalp.WorstCase, 1 / 4),
        (lambda x: jaxalp.CVaR(x, 0.5), 3 / 16),
    ],
)
def test_each_risk_on_a_table(risk, expected):
    policy = jaxalp.fit(stocking(), 4, method="dt-h", risk=risk(np.linspace(0, 1, 200)[:, None]))
    assert policy.value == pytest.approx(expected, abs=0.01)


def test_a_long_table_is_thinned():
    spy, risk = Spy(scenarios=50), jaxalp.Expectation(np.linspace(0, 1, 500)[:, None])
    jaxalp.fit(stocking(), 2, method=ALP(labeler=spy, learner=spy), risk=risk)
    assert 40 <= len(spy.found.labels) <= 50
    assert spy.found.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("start", ["splits", "replies", "cuts"])
def test_idle_plans_are_replaced_until_every_useful_plan_is_there(start):
    method = ALP(labeler=AAO(start=start), learner=DecisionTree())
    table = jaxalp.WorstCase([[0.5], [1.5], [2.5]])
    policy = jaxalp.fit(stocking("integer", top=3), 7, method=method, risk=table)
    assert sorted(policy.plans.ravel()) == [1, 2, 3]


@pytest.mark.parametrize("seed", range(3))
def test_two_plans_are_found_where_one_is_infeasible(seed):
    model = jaxalp.Model()
    y, xi = model.decision(1, lb=-1), model.uncertain(1, lb=0, ub=1)
    model.minimize(y.sum())
    model.add(y - xi <= 0.3)
    model.add(xi - y <= 0.3)
    policy = jaxalp.fit(model, 2, method="dt-h", seed=seed)
    grid = np.linspace(0, 1, 101)[:, None]
    assert abs(policy(grid) - grid).max() <= 0.3 + 1e-6


def test_elimination_cuts_give_the_best_static_plans_in_order():
    class Eliminate:
        def run(self, context, incumbent):
            self.plans = by_elimination(context)

    problem, method = jaxalp.testbeds.capital_budgeting(5).compile(), Eliminate()
    jaxalp.fit(problem, 4, method=method)
    corners = list(product([-1, 1], repeat=4))
    everything = jaxalp.evaluate(problem, list(product([0, 1], repeat=5)), corners).min(0)
    found = jaxalp.evaluate(problem, method.plans, corners).min(0)
    assert found == pytest.approx(np.sort(everything)[::-1][:4], rel=2e-3)


def test_step_one_labels_each_scenario_with_its_best_plan_and_never_gets_worse():
    problem, spy = jaxalp.testbeds.capital_budgeting(8).compile(), Spy(scenarios=100, start="cuts")
    policy = jaxalp.fit(problem, 3, method=ALP(labeler=spy, learner=spy))
    scenarios = spy.context.task.units.scenarios_out(spy.found.scenarios.points)
    assert np.array_equal(spy.found.labels, jaxalp.assign(problem, spy.found.plans, scenarios))
    values = [step.value for step in policy.history if step.stage == "AAO"]
    assert values == sorted(values)
    assert values[-1] > policy.static_value


def test_the_policy_does_not_depend_on_the_workers_and_is_never_judged_infeasible():
    problem = jaxalp.testbeds.capital_budgeting(8).compile()
    method = ALP(labeler=AAO(scenarios=100), learner=SVM())
    with ThreadPoolExecutor(1) as one:
        alone = jaxalp.fit(problem, 3, method=method, executor=one)
    policy = jaxalp.fit(problem, 3, method=method)
    assert np.array_equal(policy.plans, alone.plans)
    assert policy.value == alone.value > policy.static_value
    points = np.random.default_rng(0).uniform(-1, 1, (500, 4))
    values = jaxalp.evaluate(problem, policy.plans, points)
    assert values[np.arange(500), policy.select(points)].min() >= policy.value - 1e-9


def test_the_enhancer_gets_the_last_word():
    class Halve:
        def enhance(self, context, candidate):
            return settle(context, candidate.partition.split(0, np.array([1.0, -0.5])))

    policy = jaxalp.fit(stocking(), 2, method=ALP(learner=Spy(), enhancer=Halve()))
    assert policy.value == pytest.approx(0.5)


def test_bad_parts_are_named():
    class Wrong:
        def learn(self, examples):
            return Partition.whole(7)

    with pytest.raises(ModelError, match=r"Wrong\.learn"):
        jaxalp.fit(stocking(), 2, method=ALP(learner=Wrong()))
    with pytest.raises(ModelError, match="learner="):
        ALP(learner=SVM)
    with pytest.raises(ModelError, match="start"):
        AAO(start="random")
    with pytest.raises(ModelError, match="scenarios"):
        AAO(scenarios=0)
