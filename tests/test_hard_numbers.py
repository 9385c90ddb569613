"""Models whose numbers or structure strain a solver, each with its answer in closed form."""

import numpy as np
import oracles
import pytest

import jaxalp
from jaxalp.policy.certify import certify
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


@pytest.mark.parametrize(
    ("declared", "size"), [(1e6, 1e-3), (1e10, 1), (1e20, 1), (1e12, 1e6), (1, 1e-7)]
)
@pytest.mark.parametrize("shape", ["triangle", "diamond"])
@pytest.mark.parametrize("dimension", [2, 70])
def test_loose_declared_bounds_do_not_shrink_the_set(declared, size, shape, dimension):
    model = jaxalp.Model()
    y, xi = model.decision(lb=-np.inf), model.uncertain(dimension, lb=-declared, ub=declared)
    left, right = xi[::2], xi[1::2]
    triangle = [left <= 2 * right, right <= 2 * left, left + right <= 1.5 * size]
    diamond = [a * left + b * right <= size for a in (1, -1) for b in (1, -1)]
    for restriction in triangle if shape == "triangle" else diamond:
        model.restrict(restriction)
    model.add(y >= xi[-1])
    model.minimize(y)
    assert jaxalp.fit(model, 1).value == pytest.approx(size)


@pytest.mark.parametrize("big", [1e4, 1e7, 1e9])
def test_a_switch_that_is_almost_off_opens_no_big_m_row(big):
    model = jaxalp.Model()
    opened, made = model.decision(3, kind="binary"), model.decision(3)
    model.add(made <= big * opened)
    model.add(made.sum() >= model.uncertain(lb=0.01, ub=0.02))
    model.minimize([10, 11, 12] @ opened + [300, 200, 120] @ made)
    policy = jaxalp.fit(model, 2)
    assert (policy.value, policy.bound) == pytest.approx((12 + 120 * 0.02,) * 2, rel=1e-5)


@pytest.mark.parametrize("penalty", [1e5, 1e9])
def test_unused_penalties_do_not_hide_the_real_costs(penalty):
    model = jaxalp.Model()
    y, slack, xi = model.decision(2, kind="binary"), model.decision(50), model.uncertain(lb=0, ub=1)
    model.add(y.sum() + slack.sum() >= 1)
    model.minimize((1 + xi / 10) * y[0] + (1.1 - xi / 10) * y[1] + penalty * slack.sum())
    policy = jaxalp.fit(model, 2)
    assert (policy.value, policy.static_value, policy.bound) == pytest.approx((1.05, 1.1, 1.05))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_decisions_in_odd_units_are_solved_and_checked_as_strictly(unit):
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(lb=1, ub=2)
    model.add(xi * y <= unit)
    model.maximize(xi * y / unit)
    policy = jaxalp.fit(model, 2)
    assert policy.value == pytest.approx(2**-0.5, rel=1e-4)
    task = Task.of(policy.problem, policy.risk)
    with pytest.raises(jaxalp.VerificationError):
        certify(task, policy.partition, 1.001 * policy.plans, policy.assignment, Clock())


def test_an_endless_integer_search_is_cut_off_and_proves_nothing():
    model = jaxalp.Model()
    y, xi = model.decision(2, kind="integer"), model.uncertain(lb=0, ub=1)
    model.add(abs(y[0] - 3 * y[1] - xi) <= 0.6)
    model.minimize(y.sum())
    policy = jaxalp.fit(model, 2)
    assert policy.value == 1
    assert not np.isfinite(policy.static_value)


def test_rows_that_only_a_far_plan_breaks_still_bound_a_sampled_program():
    model = jaxalp.Model()
    y, xi = model.decision(2, kind="integer"), model.uncertain(2, lb=0, ub=1)
    model.add(xi @ y <= 1e8)
    model.maximize(y.sum())
    assert jaxalp.fit(model, 1, risk=jaxalp.WorstCase(np.eye(2))).value == 2e8


@pytest.mark.parametrize("risk", [jaxalp.WorstCase, jaxalp.Expectation])
def test_an_objective_that_only_two_plans_make_unbounded_is_named(risk):
    model = jaxalp.Model()
    y, xi = model.decision(lb=-np.inf, name="position"), model.uncertain(lb=-1, ub=1)
    model.minimize(xi * y)
    assert jaxalp.fit(model, 1, risk=risk([[-1], [1]])).value == 0
    with pytest.raises(jaxalp.ModelError, match=r"unbounded.*position"):
        jaxalp.fit(model, 2, risk=risk([[-1], [1]]))


def test_plans_that_no_sample_asks_for_are_found_when_the_guarantee_needs_them():
    policy = jaxalp.fit(oracles.tracking(0.55, "integer", 2), 3, risk=jaxalp.Expectation([[0.0]]))
    assert sorted(policy.plans[:, 0]) == [0, 1, 2]


def test_a_frontier_starts_where_a_policy_first_exists():
    none, two = jaxalp.frontier(oracles.tracking(0.3), [1, 2])
    assert (none, two.value) == (None, pytest.approx(0.7))
    with pytest.raises(jaxalp.Infeasible):
        jaxalp.frontier(oracles.tracking(0.3), [1])


def test_a_menu_search_takes_up_a_start_that_the_partition_search_did_not_find():
    values = [
        policy.value for policy in jaxalp.frontier(jaxalp.testbeds.project_management(2), [2, 3])
    ]
    assert values[1] <= values[0] <= 1.75 + 1e-6


def test_a_fixed_value_in_tiny_units_does_not_loosen_the_guarantee():
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(2, lb=[0, 5e-7], ub=[1e-6, 5e-7])
    model.add(y >= 1e6 * xi.sum())
    model.minimize(y)
    policy = jaxalp.fit(model, 1)
    assert policy.value == pytest.approx(1.5)
    task = Task.of(policy.problem, policy.risk)
    with pytest.raises(jaxalp.VerificationError):
        certify(task, policy.partition, policy.plans - 1e-4, policy.assignment, Clock())
    with pytest.warns(jaxalp.OutsideWarning):
        assert jaxalp.fit(model, 1, risk=jaxalp.WorstCase([[0, 2e-6]])).value == pytest.approx(2)
