"""Models whose numbers or structure strain a solver, each with its answer in closed form."""

import numpy as np
import oracles
import pytest

import jaxalp
from jaxalp.policy.certify import certify
from jaxalp.problem.bounding import bounding_box
from jaxalp.problem.task import Task
from jaxalp.search.findings import Bound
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


@pytest.mark.parametrize("unit", [1e-9, 1, 1e8, 1e12])
def test_one_decision_in_a_unit_of_its_own_changes_nothing(unit):
    model = jaxalp.Model()
    y, total, xi = model.decision(2), model.decision(), model.uncertain(2, lb=0, ub=1)
    model.restrict(xi.sum() <= 1)
    model.add([y >= xi, unit * total >= y.sum()])
    model.minimize(unit * total)
    policy = jaxalp.fit(model, 2)
    assert (policy.value, policy.bound, policy.status) == (
        *map(pytest.approx, (1.5, 1)),
        "converged",
    )


@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_a_long_chain_of_conversions_is_followed_to_its_end(factor):
    model = jaxalp.Model()
    y = model.decision(8)
    model.add([y[0] >= model.uncertain(lb=2, ub=3), y[1:] >= factor * y[:-1]])
    model.minimize(y[-1] / factor**7)
    policy = jaxalp.fit(model, 1)
    assert (policy.value, policy.status) == (pytest.approx(3), "optimal")


def test_a_penalty_that_only_one_plan_must_pay_does_not_hide_the_costs_of_two():
    model = jaxalp.Model()
    y, miss = model.decision(2, kind="binary"), model.decision()
    xi = model.uncertain(lb=0, ub=1)
    model.add([y.sum() == 1, abs(y[1] - xi) <= 0.6 + miss])
    model.minimize([2, 3] @ y + 1e13 * miss)
    policy = jaxalp.fit(model, 2)
    assert (policy.value, policy.bound, policy.static_value) == pytest.approx((3, 3, 4e12))


@pytest.mark.parametrize("dimension", [3, 200])
def test_values_that_a_restriction_pins_at_their_bounds_are_constants(dimension):
    rng = np.random.default_rng(dimension)
    ub = (10.0 ** rng.uniform(-1, 5, dimension)).round(1) + 0.1
    model = jaxalp.Model()
    y, xi = model.decision(lb=1), model.uncertain(dimension, lb=0.7 * ub, ub=ub)
    model.restrict(xi.sum() == sum(ub))
    model.minimize((xi[1] + model.uncertain(lb=0, ub=1)) * y)
    policy = jaxalp.fit(model, 2)
    assert (policy.value, policy.status) == (pytest.approx(ub[1] + 1, rel=1e-12), "optimal")


def test_a_set_that_misses_its_bounds_by_more_than_rounding_is_empty():
    model = jaxalp.Model()
    xi = model.uncertain(2, lb=0, ub=[1e-9, 2e-9])
    model.restrict(xi.sum() >= 3.001e-9)
    model.minimize(xi.sum() * model.decision(lb=1))
    with pytest.raises(jaxalp.ModelError, match="empty"):
        jaxalp.fit(model, 2)


def test_the_box_of_a_hull_with_nearly_dependent_columns_needs_no_lp():
    rng = np.random.default_rng(0)
    table = (5 + rng.normal(size=(150, 12)) @ rng.normal(size=(12, 60)) / 9).round(5)
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(60)
    model.restrict(jaxalp.hull(xi, table))
    model.add(y >= xi.sum())
    model.minimize(y)
    box = bounding_box(model.compile().uncertainty, Clock(0))
    assert np.array_equal(box, [table.min(0), table.max(0)])
    assert jaxalp.fit(model, 1).value == pytest.approx(table.sum(1).max())
    model.restrict(xi[0] <= 5)
    assert bounding_box(model.compile().uncertainty, Clock())[1][0] == pytest.approx(5)


@pytest.mark.parametrize("origin", [0, 1e6 / 3])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_likely_scenario_on_the_edge_gets_its_own_plan(origin, dimension):
    model = jaxalp.Model()
    y, xi = model.decision(dimension), model.uncertain(dimension, lb=origin + 2, ub=origin + 7)
    model.add(y >= xi)
    model.minimize((y - origin).mean())
    table = origin + np.repeat([[2.0], [6.0], [7.0]], dimension, axis=1)
    policy = jaxalp.fit(model, 2, risk=jaxalp.Expectation(table, [8, 1, 1]))
    assert policy.value == pytest.approx(0.8 * 2 + 0.2 * 7, rel=1e-5)


def test_a_slope_far_below_the_others_counts_in_the_guarantee():
    model = jaxalp.Model()
    y, xi = model.decision(lb=1, ub=1), model.uncertain(2, lb=0, ub=1)
    model.restrict(xi.sum() <= 1.5)
    model.minimize((xi[1] - 1e13 * xi[0]) * y)
    assert jaxalp.fit(model, 1).value == pytest.approx(1)


def test_a_proof_of_infeasibility_does_not_take_away_a_certified_start():
    def capped(most):
        model = jaxalp.Model()
        y = model.decision(ub=most)
        model.add(y >= model.uncertain(lb=0, ub=1))
        model.minimize(y)
        return model

    start = jaxalp.fit(capped(1), 1)
    with pytest.warns(RuntimeWarning, match="contradicted"):
        policy = jaxalp.fit(capped(1 - 1e-7), 1, start=start)
    assert (policy.value, policy.bound) == (1 - 1e-7, -np.inf)


def test_a_bound_that_a_certified_value_beats_is_reported_and_withheld():
    class Boastful:
        def run(self, context, incumbent):
            incumbent.take(Bound(incumbent.value + 0.5, is_final=True))

    with pytest.warns(RuntimeWarning, match="contradicted by the certified value 1,"):
        policy = jaxalp.fit(oracles.stocking(1), 2, method=Boastful())
    assert (policy.value, policy.bound, policy.status) == (1, -np.inf, "converged")
