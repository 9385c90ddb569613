"""First-stage decisions, against enumeration and closed forms. All data is synthetic."""

import itertools
import json
import pickle
from dataclasses import replace

import documents
import numpy as np
import oracles
import pytest
from scipy.optimize import linprog
from sweeps import sweep

import jaxalp
from jaxalp.cli import main
from jaxalp.presets import PRESETS

FIRST = 2


def by_first_stage(small):
    """The plans that meet the certain constraints, for each value of the first stage."""
    plans, certain = small.plans(), ~small.tensor[:, :, :-1].any((1, 2))
    plans = plans[(small.values(plans, small.corners()[:1])[:, 1:, 0] <= 0)[:, certain[1:]].all(1)]
    return [plans[(plans[:, :FIRST] == x).all(1)] for x in np.unique(plans[:, :FIRST], axis=0)]


def menus(small, K):
    for plans in by_first_stage(small):
        yield from map(np.array, itertools.combinations(plans, min(K, len(plans))))


def worst_of_the_cheapest(small, menu):
    costs = np.column_stack([menu, np.ones(len(menu))]) @ small.tensor[0]
    rows = np.block([[-costs[:, :-1], np.ones((len(menu), 1))], [small.G, 0 * small.h[:, None]]])
    bounds = [(0, 1)] * small.dimension + [(None, None)]
    return -linprog(-np.eye(len(bounds))[-1], rows, np.r_[costs[:, -1], small.h], bounds=bounds).fun


def assert_matches(policy, best):
    assert (policy.plans[:, :FIRST] == policy.plans[0, :FIRST]).all()
    assert policy.verify().value == pytest.approx(best, rel=1e-3)
    assert policy.bound <= best + 1e-6 * abs(best)
    assert best < policy.static_value - 0.01  # the seeds are those on which a second plan pays


@pytest.mark.parametrize("seed", [0, 1, 5, 6])
def test_uncertain_costs_match_enumeration(seed):
    small = oracles.selection(seed, n=6)
    best = min(worst_of_the_cheapest(small, menu) for menu in menus(small, 2))
    assert_matches(jaxalp.fit(small.model(first=FIRST), 2), best)


@pytest.mark.parametrize("seed", [5, 6, 7, 10])
def test_uncertain_constraints_match_enumeration(seed):
    small, K = oracles.knapsacks(seed, d=1), 2 + seed % 2
    points = np.linspace(0, 1, 5001)[:, None]
    costs = [small.costs(plans, points) for plans in by_first_stage(small)]
    chosen = (own[list(k)] for own in costs for k in itertools.combinations(range(len(own)), K))
    best = min(menu.min(0).max() for menu in chosen)
    assert_matches(jaxalp.fit(small.model(first=FIRST), K), best)


@pytest.mark.parametrize("family", [oracles.knapsacks, oracles.selection])
@pytest.mark.parametrize("measure", ["mean", "cvar", "worst"])
def test_tables_match_enumeration(family, measure):
    small = family(4, n=6)
    table = np.random.default_rng(0).uniform(0, 0.5, (10, small.dimension))
    risk, tail = {
        "mean": (jaxalp.Expectation(table, robust=False), 10),
        "cvar": (jaxalp.CVaR(table, 0.7, robust=False), 3),
        "worst": (jaxalp.WorstCase(table), 1),
    }[measure]
    best = min(np.sort(small.costs(m, table).min(0))[-tail:].mean() for m in menus(small, 2))
    assert_matches(jaxalp.fit(small.model(first=FIRST), 2, risk=risk), best)


def newsvendor(kind="continuous"):
    """Order at 1 before the demand is known, or at 3 afterwards."""
    model = jaxalp.Model()
    order = model.decision(kind=kind, name="order", stage="first")
    rush = model.decision(name="rush")
    model.add(order + rush >= model.uncertain(lb=0, ub=10, name="demand"), name="serve")
    model.minimize(order + 3 * rush)
    return model


@pytest.mark.parametrize("robust", [False, True])
def test_as_many_plans_as_scenarios_give_the_extensive_form(robust):
    demands = np.array([1.0, 2.5, 4.0, 7.0, 10.0])
    policy = jaxalp.fit(newsvendor(), 5, risk=jaxalp.Expectation(demands, robust=robust))
    assert policy.first_stage == {"order": pytest.approx(7, abs=1e-4)}
    assert policy.value == pytest.approx(7 + 3 * 3 / 5, rel=1e-5)
    assert policy.bound == pytest.approx(8.8)  # an order that could adapt would cost 4.9


def test_with_every_decision_first_the_value_is_the_static_one():
    small = oracles.knapsacks(0)
    policy = jaxalp.fit(small.model(first=6), 4)
    assert (len(policy.plans), policy.status) == (1, "optimal")
    assert policy.value == pytest.approx(small.best_for(small.corners()))


def reach(most, kind="continuous"):
    """Buy a reach now; then stand within it of a target in [0, 12]. K plans need 6 / K."""
    model = jaxalp.Model()
    bought = model.decision(kind=kind, ub=most, name="reach", stage="first")
    stand = model.decision(name="stand")
    model.add(abs(stand - model.uncertain(lb=0, ub=12, name="target")) <= bought, name="near")
    model.minimize(bought)
    return model


@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_a_first_stage_is_found_though_no_single_plan_is_feasible(kind):
    policy = jaxalp.fit(reach(4, kind), 3)
    assert policy.static_plan is None
    assert policy.value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", sweep([name for name in PRESETS if name != "auto"], 2))
def test_no_method_lets_the_first_stage_adapt(method):
    small = oracles.knapsacks(3, n=5, d=1)
    policy = jaxalp.fit(small.model(first=FIRST), 2, method=method)
    points = np.linspace(0, 1, 501)[:, None]
    best = min(small.costs(menu, points).min(0).max() for menu in menus(small, 2))
    assert (policy.plans[:, :FIRST] == policy.plans[0, :FIRST]).all()
    assert best - 1e-6 <= small.audit(policy) <= policy.static_value + 1e-6


@pytest.mark.parametrize(
    "method",
    [jaxalp.ALP(learner=jaxalp.SVM(), enhancer=jaxalp.TrustRegion()), jaxalp.MasterSubproblem()],
)
def test_other_methods_choose_the_first_stage_anew(method):
    policy = jaxalp.fit(reach(6), 2, method=method)
    assert (policy.value, policy.static_value) == pytest.approx((3, 6), rel=1e-3)


def sides(kind):
    """Each scenario has a plan, but the ends of Ξ need different first stages."""
    model = jaxalp.Model()
    site = model.decision(kind=kind, ub=10, name="site", stage="first")
    walk = model.decision(lb=-2, ub=2, name="walk")
    model.add(abs(site + walk - model.uncertain(lb=0, ub=10, name="target")) <= 1)
    model.minimize(site)
    return model


@pytest.mark.parametrize("kind", ["continuous", "integer"])
@pytest.mark.parametrize("risk", [jaxalp.WorstCase(), jaxalp.Expectation([4, 5])])
def test_a_first_stage_that_no_plans_can_save_is_proven_so(kind, risk):
    with pytest.raises(jaxalp.Infeasible, match=r"proven.*first stage \('site'\)") as caught:
        jaxalp.fit(sides(kind), 5, risk=risk)
    assert caught.value.proven


def test_too_few_plans_for_any_first_stage_are_not_claimed_to_be_a_proof():
    with pytest.raises(jaxalp.Infeasible, match=r"first stage.*not proven") as caught:
        jaxalp.fit(reach(2), 2, method=jaxalp.Auto(effort=0.3))
    assert not caught.value.proven


def test_an_unknown_stage_is_refused_with_the_list():
    with pytest.raises(jaxalp.ModelError, match=r"stage of 'x' is 'second'.*'first', 'plan'"):
        jaxalp.Model().decision(name="x", stage="second")


@pytest.fixture(scope="module")
def ordered():
    return jaxalp.fit(newsvendor("integer"), 2, risk=jaxalp.Expectation([2, 2, 2, 9]))


def test_the_print_out_leads_with_what_to_decide_now(ordered):
    for text in (repr(ordered), ordered.explain()):
        assert text.startswith("Decide now\n  order  2\n")
        assert text.count("order") == 1


def test_plans_that_disagree_are_no_policy(ordered):
    plans = ordered.plans + np.array([[0, 0], [1, 0]])
    for check in (
        replace(ordered, plans=plans).verify,
        lambda: jaxalp.fit(ordered.problem, 2, start=replace(ordered, plans=plans)),
    ):
        with pytest.raises(jaxalp.Error, match="differ in the first-stage decision order"):
            check()


def test_a_start_and_a_frontier_never_get_worse(ordered):
    options = {"risk": ordered.risk, "method": jaxalp.Auto(effort=0.2)}
    one, three = jaxalp.frontier(ordered.problem, [1, 3], **options)
    again = jaxalp.fit(ordered.problem, 2, start=ordered, **options)
    assert three.value < one.value
    assert again.value <= ordered.value
    assert ordered.score([2, 2, 2, 9]).mean == pytest.approx(ordered.value)


def test_stages_are_saved_as_version_2_and_nothing_else_is(ordered, tmp_path):
    ordered.save(path := tmp_path / "policy.json")
    saved = json.loads(path.read_text())
    for copy in (jaxalp.load(path), pickle.loads(pickle.dumps(ordered))):
        assert (saved["version"], copy.first_stage) == (2, {"order": 2})
    documents.write(path, saved | {"version": 1}, signed=True)
    with pytest.raises(jaxalp.ModelError, match="'version' must be 2"):
        jaxalp.load(path)
    jaxalp.fit(oracles.stocking(1), 1).save(path)
    assert json.loads(path.read_text())["version"] == 1


def test_a_file_names_its_first_stage_by_pattern(tmp_path, capsys):
    path = tmp_path / "order.lp"
    path.write_text("Min\n order + 3 rush\nST\n order + rush - d >= 0\nBounds\n d <= 10\nEnd\n")
    assert main(f"fit {path} --uncertain d --first ord* -K 2 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["first_stage"] == {"order": 10}
    with pytest.raises(jaxalp.ModelError, match="'d' matches both uncertain and first"):
        jaxalp.read(path, uncertain="d", first="*")


def test_early_projects_add_to_the_testbed():
    late, early = (
        jaxalp.fit(jaxalp.testbeds.capital_budgeting(8, first_stage=choice), 1)
        for choice in (False, True)
    )
    assert early.value == pytest.approx(late.value / 0.8)
    assert early.first_stage["early"].any()
