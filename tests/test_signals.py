"""Plans picked from what is seen. All data is synthetic."""

import json
import pickle
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import oracles
import pandas as pd
import pytest
from sweeps import sweep

import jaxalp
from jaxalp import plots
from jaxalp.cli import main
from jaxalp.columns.names import Names
from jaxalp.columns.signals import signal_in
from jaxalp.geometry.forecast import ridge
from jaxalp.policy.rules import is_thresholds, sides
from jaxalp.presets import PRESETS

DAYS = ["Mon", "Tue", "Fri", "Sat"]
THRESHOLDS = jaxalp.Auto(rules="thresholds")


def forecast(seen=True):
    """Stock a demand that lies within 1 of a forecast in [0, 12]. K plans waste 12 / K + 2."""
    model = jaxalp.Model()
    said = model.uncertain(lb=0, ub=12, name="forecast", seen=seen)
    demand = model.uncertain(name="demand", seen=False)
    model.restrict(abs(demand - said) <= 1)
    model.add((stock := model.decision(name="stock")) >= demand)
    model.minimize(stock - demand)
    return model


@pytest.mark.parametrize("method", sweep(PRESETS, 3))
def test_unseen_values_never_change_the_choice(method):
    policy = jaxalp.fit(forecast(), 2, method=method, time_limit=20)
    assert not any(region.A[:, 1].any() for region in policy.regions)
    said = np.linspace(0, 12, 25)
    chosen = [policy.select(np.column_stack([said, said + off])) for off in (-1, 0.3, np.nan)]
    assert np.array_equal(chosen, [policy.select({"forecast": said})] * 3)
    assert 12 / len(policy.plans) + 2 - 1e-6 <= policy.verify().value
    assert policy.value < policy.static_value or method == "sequential"


@pytest.mark.parametrize("method", ["auto", THRESHOLDS])
def test_plans_split_the_forecast_evenly(method):
    assert jaxalp.fit(forecast(), 3, method=method).value == pytest.approx(6, rel=1e-4)


def test_with_nothing_seen_the_result_is_the_static_plan():
    policy = jaxalp.fit(forecast(seen=False), 4)
    assert (len(policy.plans), policy.value, policy.status) == (1, pytest.approx(14), "optimal")
    assert policy.select({}) == 0


def test_a_rule_that_peeks_fails_certification():
    policy = jaxalp.fit(forecast(), 2)
    peeking = policy.partition.with_theta(policy.partition.theta + np.array([0, 1e-12, 0]))
    with pytest.raises(jaxalp.VerificationError, match="uses demand, which is not seen"):
        replace(policy, partition=peeking).verify()
    with pytest.warns(jaxalp.OutsideWarning):
        policy.select([13, np.nan])
    with pytest.raises(jaxalp.ModelError, match="row 1, column 'forecast'"):
        policy.select([[1, 1], [np.nan, 1]])


def bakery(stage="plan"):
    model = jaxalp.Model()
    model.uncertain(name="day", categories=DAYS)
    model.uncertain(name="rain")
    demand = model.uncertain(name="demand", seen=False)
    oven = model.decision(name="oven", stage=stage)
    bake = model.decision(name="bake")
    short, spare = model.decision(2, stage="recourse", name="gap")
    model.add([bake + short - spare == demand, bake <= oven])
    model.minimize(3 * short + spare + 0.01 * oven)
    return model


def days(count, seed, effect=1.0):
    rng = np.random.default_rng(seed)
    day, rain = rng.choice(DAYS, count), rng.integers(0, 6, count).astype(float)
    busy = np.isin(day, ["Fri", "Sat"]) * (30 + 40 * (rain <= 2))
    return pd.DataFrame(
        {"day": day, "rain": rain, "demand": 50 + effect * busy + rng.normal(0, 4, count)}
    )


@pytest.fixture(scope="module")
def baked():
    return jaxalp.fit(bakery("first"), 3, risk=jaxalp.Expectation(days(200, 0)), method=THRESHOLDS)


def test_thresholds_find_the_true_rule_and_print_it_in_words(baked):
    text = repr(baked)
    assert "if day is Mon or Tue: plan" in text
    assert "else if rain <= 2.5: plan" in text
    assert "on rows held back" in text
    assert baked.value < baked.held_back < 1.3 * baked.value
    assert baked.score(days(2000, 1)).mean == pytest.approx(baked.held_back, rel=0.2)
    assert baked.verify().value == pytest.approx(baked.value)


def test_a_plan_is_picked_by_word_and_its_recourse_waits_for_the_demand(baked):
    today = {"day": "Sat", "rain": 0}
    plan = baked.select(today)
    assert baked.decisions(plan)["bake"] == pytest.approx(122, abs=3)
    assert np.isnan(baked(today)[2:]).all()
    assert baked(today | {"demand": 110})[2:] == pytest.approx([0, baked.plans[plan, 1] - 110])
    assert (
        baked.select([0, 0, 0, 1, 0, np.nan])
        == baked.select({"day": [0, 0, 0, 1], "rain": 0})
        == plan
    )
    assert baked.select([today, today | {"day": "sat"}]).tolist() == [plan, plan]
    for wrong, fault in [("Sun", "is 'Sun', a category that was never met"), (None, "is missing")]:
        with pytest.raises(jaxalp.ModelError, match=f"row 1, column 'day' .* {fault}"):
            baked.select({"day": ["Mon", wrong], "rain": [0, 0]})
    with pytest.raises(jaxalp.ModelError, match="no column for 'day'"):
        baked.select({"rain": 0})


def test_signals_are_saved_whole(baked, tmp_path):
    baked.save(tmp_path / "policy.json")
    for copy in (jaxalp.load(tmp_path / "policy.json"), pickle.loads(pickle.dumps(baked))):
        assert (repr(copy), copy.held_back) == (repr(baked), baked.held_back)
        assert copy.select({"day": "Fri", "rain": 5}) == baked.select({"day": "Fri", "rain": 5})


def test_the_picture_of_the_rule_has_each_plan_with_its_share(baked):
    plt.switch_backend("agg")
    texts = [text.get_text() for text in plots.rules(baked, {"day": DAYS, "rain": [0] * 4}).texts]
    plt.close("all")
    assert f"plan {baked.select({'day': 'Mon', 'rain': 0})}, 50%" in texts
    assert {"day is Fri or Sat", "rain <= 2.5", "rain > 2.5"} <= set(texts)


@pytest.mark.parametrize("seed", sweep(range(3)))
def test_signals_that_are_noise_do_no_harm_on_fresh_rows(seed):
    risk, fresh = jaxalp.Expectation(days(100, seed, 0.0), robust=False), days(3000, 9, 0.0)
    one, several = (jaxalp.fit(bakery(), K, risk=risk) for K in (1, 4))
    assert several.score(fresh).mean < 1.01 * one.score(fresh).mean
    assert several.value <= several.held_back < np.inf


def test_optax_improves_on_the_regression_where_costs_are_not_linear():
    """Road 0 is better just where a + b < 0, but a's far larger effect misleads a regression."""
    model = jaxalp.Model()
    model.uncertain(2, name="signal")
    road = model.decision(2, kind="binary")
    model.add(road.sum() == 1)
    model.minimize(model.uncertain(name="delay", seen=False) * road[0])
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, 1500))
    table = np.column_stack([a, b, np.sign(a + b) * (1 + 30 * (a > 0.8))])
    risk, best = jaxalp.Expectation(table, robust=False), table[:, 2].clip(max=0).mean()
    trained, untrained = (
        jaxalp.fit(model, 2, risk=risk, method=jaxalp.Auto(without=without)).value
        for without in ([], ["training"])
    )
    assert trained < min(0.9 * best, untrained - 0.02)


@pytest.mark.parametrize("table", [None, np.random.default_rng(0).uniform(0, 0.5, (60, 3))])
@pytest.mark.parametrize("family", [oracles.knapsacks, oracles.selection])
def test_any_model_can_have_thresholds(family, table):
    risk = jaxalp.WorstCase() if table is None else jaxalp.Expectation(table)
    policy = jaxalp.fit(
        family(3, d=3).model(), 3, risk=risk, method=replace(THRESHOLDS, effort=0.5)
    )
    assert all(np.count_nonzero(row) == 1 for region in policy.regions for row in region.A)
    assert is_thresholds(policy.problem, policy.partition)
    assert policy.value <= policy.static_value - (0.7 if family is oracles.knapsacks else 0.07)


def test_bad_options_are_refused():
    oblique = jaxalp.Partition.tree(np.array([[1.0, 1.0, -1.0]]))
    start = replace(
        jaxalp.fit(oracles.stocking(2), 1), partition=oblique, assignment=np.zeros(2, int)
    )
    for call, message in [
        (lambda: jaxalp.Auto(rules="lines"), "rules must be one of"),
        (
            lambda: jaxalp.fit(oracles.stocking(2), 2, start=start, method=THRESHOLDS),
            "not thresholds",
        ),
        (lambda: jaxalp.Model().uncertain(categories=["a", "a"]), "distinct words"),
        (lambda: jaxalp.Model().uncertain(3, categories=["a", "b"]), "2 categories"),
        (lambda: jaxalp.Model().uncertain(seen="no"), "True or False"),
    ]:
        with pytest.raises(jaxalp.ModelError, match=message):
            call()


def test_the_ridge_recovers_a_line_and_shrinks_noise():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(200, 3)) * [1, 1e3, 0], np.ones(200)
    assert ridge(points, points @ [[2], [1e-3], [0]] + 5, weights)[0] == pytest.approx(
        [2, 1e-3, 0, 5], rel=1e-4
    )
    assert abs(ridge(points, rng.normal(size=(200, 40)), weights)[:, 0]).max() < 0.05


def test_the_command_line_fits_on_signals_and_applies_without_the_demand(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(
        "Min\n 3 short + spare\nST\n bake + short - spare - demand = 0\nEnd\n"
    )
    days(120, 0).to_csv("past.csv", index=False)
    fit = "fit m.lp --unseen demand --recourse s* --signal day --signal rain --scenarios past.csv"
    assert main(f"{fit} -K 3 --rules thresholds -o p.json --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["held_back"] > 0
    assert main(["plot", "p.json", "--kind", "rules", "-o", "rules.svg"]) == 0

    assert main(f"{fit} -K 1 2 --rules thresholds".replace("fit", "frontier").split()) == 0
    assert "over one plan  held back" in capsys.readouterr().out

    def applied(text):
        (tmp_path / "next.csv").write_text(text)
        return main(["apply", "p.json", "next.csv"]), *capsys.readouterr()

    header, monday, saturday = applied("rain,day\n0,Mon\n0,Sat\n")[1].splitlines()
    assert header == "scenario,plan,in_set,short,spare,bake"
    assert float(monday.split(",")[-1]) + 60 < float(saturday.split(",")[-1])
    known, unknown = applied("day,rain,demand\nMon,0,50\nMon,0,\n")[1].splitlines()[1:]
    assert ("nan" in known, "nan" in unknown) == (False, True)
    with warnings.catch_warnings(action="always"):
        _, filled, said = applied("rain,day\n,Mon\n")
    assert "line 2, column 1 ('rain'). It is filled with 3," in said
    assert filled == applied("rain,day\n3,Mon\n")[1]
    for text, message in [
        (
            "rain,day\n0,Mon\n0,Sun\n",
            "line 3, column 2 ('day') is 'Sun', a category that was never",
        ),
        ("rain,day\nwet,Mon\n", "line 2, column 1 ('rain'): 'wet' is not a finite number"),
        ("day\nMon\n", "no column for 'rain'"),
    ]:
        code, _, error = applied(text)
        assert code == 2
        assert message in error


@pytest.mark.parametrize(("spare", "strict"), [(np.inf, 0), (5, 1)])
def test_a_balance_is_strict_unless_recourse_can_meet_it_from_both_sides(spare, strict):
    model = jaxalp.Model()
    model.uncertain(name="day", categories=DAYS)
    model.uncertain(name="rain")
    demand = model.uncertain(name="demand", seen=False)
    bake, gap = model.decision(), model.decision(2, stage="recourse", ub=[np.inf, spare])
    model.add(bake + gap[0] - gap[1] == demand)
    model.add([(miss := model.decision(stage="recourse")) >= demand - bake, miss >= bake - demand])
    model.minimize(3 * gap[0] + gap[1] + miss)
    assert len(model.compile().strict) == strict
    risk = jaxalp.Expectation(days(40, 0))
    policy = jaxalp.fit(model, 2, risk=risk, method=THRESHOLDS)
    assert policy.value <= policy.held_back + 1e-6 < np.inf  # a robust plan serves every row


@pytest.mark.parametrize("repeats", [1, 10])
def test_a_table_of_few_distinct_rows_gets_their_optimum(repeats):
    """Once, they are the distribution itself. Repeated, each counts as the evidence that it is."""
    table = {"day": ["Mon", "Sat"] * 2, "rain": [0] * 4, "demand": [3, 8, 4, 9]}
    risk = jaxalp.Expectation({name: repeats * column for name, column in table.items()})
    policy = jaxalp.fit(bakery(), 2, risk=risk, method=THRESHOLDS)
    assert policy.value == pytest.approx(0.5 + 0.01 * 6.5)
    assert np.isnan(policy.held_back) == (repeats == 1)


def test_a_category_that_is_ruled_out_is_not_named_again(baked):
    planes = np.array([[0, 1, 1, 1, 0, 0, -0.5], [0, 0, 0, 0, 1, 0, -2], [1, 1, 0, 0, 0, 0, -0.5]])
    tree = replace(baked, partition=jaxalp.Partition.tree(planes), assignment=np.arange(4) % 3)
    assert "else if day is Tue: plan 0" in repr(tree)


def test_one_rare_day_gets_its_own_plan():
    table = days(364, 0, 0.0).assign(day=(["Mon"] * 24 + ["Sat"]) * 14 + ["Tue"] * 14)
    table["demand"] += 100 * (table["day"] == "Sat")
    policy = jaxalp.fit(bakery(), 2, risk=jaxalp.Expectation(table), method=THRESHOLDS)
    assert "if day is Sat: plan" in repr(policy)


def test_a_threshold_far_from_zero_keeps_its_digits():
    model = jaxalp.Model()
    model.minimize(model.uncertain(lb=20240101, ub=20240131, name="date") * model.decision())
    assert sides(model.compile(), np.array([1, -20240115.5]))[0] == "date <= 20240115.5"


def test_a_files_categories_ignore_letter_case_and_are_few(tmp_path):
    rows = [f"{['Wed', 'WED', 'Sat'][k % 3]},{k} C" for k in range(30)]
    (tmp_path / "t.csv").write_text("\n".join(["day,heat", *rows]))
    table = jaxalp.TableFile(tmp_path / "t.csv")
    day, heat = table.signals(["day", "heat"], Names())
    assert signal_in(day, "day").categories == ("Sat", "Wed")
    with pytest.raises(jaxalp.ModelError, match="'heat' has 30 different texts"):
        signal_in(heat, "heat")


def test_a_batch_of_numbered_categories_is_not_taken_for_one_scenario():
    model = jaxalp.Model()
    model.minimize(model.uncertain(name="shift", categories=[1, 2, 3]).sum() * model.decision())
    with pytest.raises(jaxalp.ModelError, match=r"row 2.*'4', a category that was never met"):
        jaxalp.fit(model, 1).select({"shift": [1, 2, 4]})


def test_leaves_share_plans_where_signals_interact():
    table = days(200, 0, 0.0)
    table["demand"] += 60 * (table["day"].isin(["Fri", "Sat"]) ^ (table["rain"] > 2))
    policy = jaxalp.fit(bakery(), 2, risk=jaxalp.Expectation(table), method=THRESHOLDS)
    assert policy.value < policy.static_value / 4


def test_a_forecast_that_no_plan_can_serve_is_refused():
    model = jaxalp.Model()
    model.uncertain(name="rain")
    demand, stock = model.uncertain(name="demand", seen=False), model.decision()
    model.add([stock >= demand, stock <= demand + 1])
    model.minimize(stock)
    with pytest.raises(jaxalp.Infeasible):
        jaxalp.fit(model, 2, risk=jaxalp.Expectation(days(30, 0)[["rain", "demand"]]))
