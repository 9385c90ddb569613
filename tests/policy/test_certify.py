import numpy as np
import oracles
import pytest

import jaxalp
from jaxalp.partition import Partition
from jaxalp.policy.certify import certify
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def halves(model, cut, plans, risk=None):
    task = Task.of(model.compile(), risk or jaxalp.WorstCase())
    partition = Partition.tree(np.array([[1.0, -cut]]))
    return certify(task, partition, np.array(plans, float)[:, None], np.arange(2), Clock())


def test_the_value_and_the_evidence_are_computed_from_plans_and_regions():
    policy = halves(oracles.stocking(1), 0.4, [0.5, 1.0])
    report = policy.verify()
    assert policy.value == pytest.approx(0.6)
    assert [r.worst_scenario[0] for r in report.regions] == pytest.approx([0.0, 0.4])
    assert [r.slack[0] for r in report.regions] == pytest.approx([0.1, 0.0])


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0, 1e-6), (0, 1e6), (1e6, 1)])
def test_a_small_excess_on_a_boundary_is_refused_in_any_units(shift, scale):
    model, middle = oracles.stocking(1, shift, scale), shift + scale / 2
    assert halves(model, middle, [middle, shift + scale]).value == pytest.approx(scale / 2)
    with pytest.raises(jaxalp.VerificationError, match=r"region 0, plan 0 breaks served"):
        halves(model, middle, [middle - 1e-5 * scale, shift + scale])


def test_a_region_that_no_sample_fell_in_is_checked_too():
    scenarios = [[0.1], [0.2]]
    with pytest.raises(jaxalp.VerificationError, match="region 1"):
        halves(oracles.stocking(1), 0.5, [0.5, 0.9], jaxalp.Expectation(scenarios))
    on_samples = jaxalp.Expectation(scenarios, robust=False)
    assert halves(oracles.stocking(1), 0.5, [0.2, 0], on_samples).value == pytest.approx(0.05)


def test_a_certain_equality_is_checked_on_both_sides():
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(lb=0, ub=1)
    model.minimize(xi * y)
    model.add(y == 2, name="two")
    for wrong in (1.99, 2.01):
        with pytest.raises(jaxalp.VerificationError, match="two"):
            halves(model, 0.5, [2, wrong])
    assert len(halves(model, 0.5, [2, 2]).plans) == 1


@pytest.mark.parametrize("shared", [1e12, 1e18, 1e308])
def test_what_is_proven_is_what_select_does_when_scores_cancel(shared):
    task = Task.of(oracles.stocking(1).compile(), jaxalp.WorstCase())
    scores, plans = np.array([[0, 0.0], [-1, 0.25]]), np.array([[0.25], [1.0]])
    exact = certify(task, Partition.best_response(scores), plans, np.arange(2), Clock())
    assert exact.value == 0.75
    blurred = Partition.best_response(scores + np.array([0, shared]))
    assert blurred.route(np.array([[0.25 + 2e-5]])) == 0  # the plan that is too small
    with pytest.raises(jaxalp.VerificationError):
        certify(task, blurred, plans, np.arange(2), Clock())
