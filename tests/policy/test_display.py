from dataclasses import replace

import numpy as np
import pytest
from policies import certified, staircase, two_plans

import jaxalp
from jaxalp.partition import Partition
from jaxalp.policy.contents import SchemeBound
from jaxalp.policy.rules import sides


def words(thing):
    return " ".join(str(thing).split())


@pytest.mark.parametrize("sense", [1, -1])
def test_the_print_out_has_the_figures_the_plans_and_the_rules(sense):
    text = words(two_plans(sense=sense))
    assert f"guarantee {44 * sense} worst case" in text
    assert f"one plan {50 * sense} the policy is better by 6 (12.0%) bound {40 * sense}" in text
    assert "stock[0] 7 10 stock[1] 10 8" in text
    assert text.endswith("if demand[0] <= 7: plan 0 else: plan 1")
    assert "in-sample" not in text
    assert "gap" not in text


def test_the_print_out_says_what_is_not_guaranteed():
    policy = two_plans(jaxalp.Expectation([[1, 2], [9, 3]], robust=False))
    limit = SchemeBound("tree", 2, 43.0, 0.02, False)
    text = words(replace(policy, boxed=True, solver_gap=0.003, scheme_bound=limit))
    for caveat in ("in-sample", "scenarios only", "bounding box", "0.30%", "43 for tree", "not pr"):
        assert caveat in text
    assert "guarantee" not in text
    assert "no single plan" in words(replace(policy, static_value=np.inf))


def test_a_large_policy_prints_on_one_screen_and_explains_in_full():
    policy = staircase(100, decisions=5000)
    for text in (repr(policy), repr(policy.verify())):
        assert len(text.splitlines()) <= 40
        assert max(map(len, text.splitlines())) <= 100
    assert "8 of 5,000 decisions" in repr(policy)
    explained = words(staircase(40, decisions=30).explain())
    assert "stock[29] 1 2 3" in explained
    assert "else if demand <= 39: plan 38 else: plan 39" in explained


def test_html_escapes_names():
    html = two_plans(name="<script>")._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;[0]" in html
    assert "demand[0] &lt;= 7" in html


def test_a_rule_in_words_holds_just_where_its_region_does():
    rng, problem = np.random.default_rng(0), two_plans().problem
    points = rng.uniform(0, 10, (2, 300))
    for _ in range(30):
        A = rng.integers(-3, 4, (4, 2)) * rng.choice([1e-3, 1.0, 50.0], (4, 1))
        b = A @ rng.uniform(-2, 12, 2)
        for row, limit in zip(A, b, strict=True):
            for condition, side in zip(
                sides(problem, np.append(row, -limit)), (1, -1), strict=True
            ):
                formula = condition.replace("+ demand", "+ 1 demand").replace(
                    "- demand", "- 1 demand"
                )
                holds = eval(formula.replace(" demand", " * demand"), {"demand": points})
                assert (holds == ((row @ points <= limit) == (side > 0))).all()


def test_rounding_dust_reads_as_zero():
    assert sides(two_plans().problem, np.array([3.0, 1e-17, -8.88178e-16]))[0] == "demand[0] <= 0"


@pytest.mark.parametrize(("scores", "is_best"), [(np.eye(2, 3), True), (-np.eye(2, 3), False)])
def test_taking_the_cheapest_plan_is_said_in_those_words(scores, is_best):
    model = jaxalp.Model()
    route, cost = model.decision(2, kind="binary"), model.uncertain(2, lb=1, ub=2)
    model.minimize(cost @ route)
    policy = certified(model, Partition.best_response(scores), np.eye(2))
    assert ("Rule: take the cheapest plan." in repr(policy)) == is_best


def test_of_many_decisions_those_that_differ_most_are_shown():
    model = jaxalp.Model()
    stock = model.decision(30, name="stock")
    model.minimize(model.uncertain(lb=0, ub=1) * stock.sum())
    plans = np.array([np.r_[np.zeros(29), 5000], np.r_[np.ones(29), 6000]])
    assert "stock[29]" in repr(jaxalp.fit(model, 2, keep=plans))
