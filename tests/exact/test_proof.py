"""The master–subproblem method and the dualisation, against each other and against references."""

import numpy as np
import pytest
from sweeps import sweep
from tiny import Knapsack, tracking

import jaxalp
from jaxalp.exact import dualization

METHODS = [jaxalp.MasterSubproblem, jaxalp.Dualization]
SCHEMES = ["tree", "decision-tree", "orthant"]
GAP = 1e-2
both = pytest.mark.parametrize("method", METHODS)


def proven(model, K, method, scheme="tree", **options):
    policy = jaxalp.fit(model, K, method=method(scheme=scheme, gap=GAP), **options)
    assert policy.scheme_bound.proven
    assert policy.scheme_bound.gap <= 1.001 * GAP
    assert len(policy.plans) <= K
    return policy


def assert_brackets(policy, optimum, slack=1e-6):
    low, high = sorted([policy.value, policy.scheme_bound.bound])
    assert low - slack <= optimum <= high + slack


@pytest.mark.parametrize("seed", sweep([0, 7, 14, *(seed for seed in range(20) if seed % 7)], 3))
def test_the_methods_agree_and_no_heuristic_of_the_scheme_beats_them(seed):
    model, scheme = Knapsack.drawn(seed).model(), SCHEMES[seed // 6 % 3]
    master, dual = (proven(model, 2, method, scheme) for method in METHODS)
    learner = jaxalp.DecisionTree if scheme == "decision-tree" else jaxalp.SVM
    heuristic = jaxalp.ALP(
        labeler=jaxalp.AAO(scenarios=200),
        learner=learner(max_regions=2),
        enhancer=jaxalp.TrustRegion(),
    )
    best = max(master.value, dual.value, jaxalp.fit(model, 2, method=heuristic).value)
    assert best <= min(master.scheme_bound.bound, dual.scheme_bound.bound) + 1e-6


@both
@pytest.mark.parametrize(("seed", "K"), [(1, 2), (2, 3), (6, 2)])
def test_against_enumeration_on_a_line(method, seed, K):
    knapsack = Knapsack.drawn(seed, dimension=1)
    assert_brackets(proven(knapsack.model(), K, method), knapsack.best_on_a_line(K), slack=5e-4)


@pytest.mark.parametrize("seed", [1, 2, 6])
def test_the_bilinear_program_needs_no_cuts_on_a_line(monkeypatch, seed):
    monkeypatch.setattr(dualization, "CUT_ROUNDS", 0)
    knapsack = Knapsack.drawn(seed, dimension=1)
    policy = jaxalp.fit(knapsack.model(), 2, method=jaxalp.Dualization(work=3_000))
    assert policy.scheme_bound.bound == pytest.approx(knapsack.best_on_a_line(2), rel=1e-3)


@both
@pytest.mark.parametrize(
    ("scheme", "K", "regions"), [("tree", 1, 1), ("decision-tree", 2, 2), ("orthant", 3, 2)]
)
def test_closed_form_with_an_unbounded_decision(method, scheme, K, regions):
    policy = proven(tracking(), K, method, scheme)
    assert policy.scheme_bound[:2] == (scheme, regions)
    assert_brackets(policy, 1 / (2 * regions))


def best_of(rows, dimension, restrict=None):
    """Pick the largest of some affine functions on [0, 1]^d."""
    model = jaxalp.Model()
    y, xi = model.decision(len(rows), kind="binary"), model.uncertain(dimension, lb=0, ub=1)
    if restrict:
        model.restrict(restrict(xi))
    model.add(y.sum() == 1)
    model.maximize((np.array(rows)[:, :-1] @ xi + np.array(rows)[:, -1]) @ y)
    return model


@both
def test_a_decision_tree_cannot_cut_diagonally(method):
    model = best_of([[1, -1, 2], [-1, 1, 2]], 2)
    assert_brackets(proven(model, 2, method, "tree"), 2.0)
    assert_brackets(proven(model, 2, method, "decision-tree"), 1.5)


@both
def test_no_plane_may_contain_a_flat_uncertainty_set(method):
    model = best_of([[1, 0, 1], [0, 1, 1]], 2, lambda xi: xi.sum() == 1)
    assert_brackets(proven(model, 2, method), 1.5)


@both
def test_a_start_outside_the_scheme_is_kept_and_the_bound_still_holds(method):
    model = best_of([[1, -1, 2], [-1, 1, 2]], 2)
    start = proven(model, 2, method, "tree")
    policy = proven(model, 2, method, "decision-tree", start=start)
    assert policy.value == pytest.approx(start.value)
    assert policy.scheme_bound.bound >= 1.5


@both
def test_two_plans_where_one_is_infeasible(method):
    assert_brackets(proven(tracking(tolerance=0.3), 2, method), 0.25)


@both
def test_an_infeasible_scheme_says_what_is_proven(method):
    with pytest.raises(
        jaxalp.Infeasible, match=r"tree scheme with K = 2 exists \(proven\)"
    ) as info:
        jaxalp.fit(tracking(tolerance=0.2), 2, method=method())
    assert not info.value.proven


@pytest.mark.parametrize("preset", ["master-subproblem", "dualization"])
def test_capital_budgeting_is_proven(preset):
    policy = jaxalp.fit(jaxalp.testbeds.capital_budgeting(5), 2, method=preset)
    assert policy.scheme_bound.proven
    assert policy.static_value < policy.value <= policy.scheme_bound.bound < policy.bound


@both
@pytest.mark.parametrize("K", [4, 5_000])
def test_spent_work_proves_nothing(method, K):
    policy = jaxalp.fit(tracking(), K, method=method(work=300))
    assert not policy.scheme_bound.proven
    assert policy.scheme_bound.bound <= 1 / (2 * K)


@both
def test_an_interrupted_search_reports_its_bound(method):
    def interrupt(step):
        if step.certified and step.stage != "static plan":
            raise KeyboardInterrupt

    policy = jaxalp.fit(tracking(), 3, method=method(), progress=interrupt)
    assert policy.status == "interrupted"
    assert not policy.scheme_bound.proven
    assert policy.scheme_bound.bound <= 1 / 6


@both
def test_a_time_limit_proves_nothing(method):
    policy = jaxalp.fit(tracking(3), 10, method=method(work=None), time_limit=0.5)
    assert policy.status == "time_limit"
    assert policy.scheme_bound is None or not policy.scheme_bound.proven


@both
def test_a_set_of_one_scenario(method):
    model = best_of([[1, 0, 1], [0, 2, 1]], 2, lambda xi: xi == 0.5)
    assert_brackets(proven(model, 2, method), 2.0)


@pytest.mark.parametrize(
    "options", [{"scheme": "forest"}, {"gap": 0}, {"gap": "small"}, {"work": 0}, {"work": np.nan}]
)
def test_bad_options_are_named(options):
    with pytest.raises(jaxalp.ModelError, match=next(iter(options))):
        jaxalp.MasterSubproblem(**options)
