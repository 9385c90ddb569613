"""Recourse, against LPs over all vertices, closed forms and a textbook. The data is synthetic."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace

import documents
import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import jaxalp
from jaxalp.cli import main

QUICK = jaxalp.Auto(effort=0.3)


def stores(n, seed, stage="first"):
    """Stock stores, and trade afterwards; two at a time have a demand. Also the exact optimum."""
    places = np.random.default_rng(seed).uniform(0, 10, (n, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    model = jaxalp.Model()
    stock = model.decision(n, ub=20, stage=stage, name="stock")
    trade = model.decision((n, n), stage="recourse", name="trade")
    demand = model.uncertain(n, lb=0, ub=20, name="demand")
    model.restrict(demand.sum() <= 40)
    model.add(stock + trade.sum(axis=0) - trade.sum(axis=1) >= demand, name="serve")
    model.minimize(10 * stock.sum() + (distance * trade).sum())
    corners = [v for v in itertools.product((0, 20), repeat=n) if sum(v) == 40]
    inflow, copies = (
        np.kron(np.ones(n), np.eye(n)) - np.kron(np.eye(n), np.ones(n)),
        np.eye(len(corners)),
    )
    rows = sp.block_array(
        [
            [-np.tile(np.eye(n), (len(corners), 1)), None, sp.kron(copies, -inflow)],
            [None, -np.ones((len(corners), 1)), sp.kron(copies, distance.reshape(1, -1))],
        ]
    )
    cost = np.r_[np.full(n, 10), 1, np.zeros(rows.shape[1] - n - 1)]
    bounds = [(0, 20)] * n + [(0, None)] * (len(cost) - n)
    return model, linprog(cost, rows, np.r_[-np.ravel(corners), 0 * copies[0]], bounds=bounds).fun


@pytest.mark.parametrize(("n", "seed"), [(4, 0), (6, 0), (6, 3)])
def test_more_rules_reach_the_lp_over_all_vertices(n, seed):
    model, exact = stores(n, seed)
    policy = jaxalp.fit(model, 1)
    assert policy.verify().value == pytest.approx(exact, rel=1e-5)
    assert policy.bound <= exact * (1 + 1e-6)
    assert (len(policy.plans), policy.static_value) == (1, policy.value)
    assert len(policy.regions) > 1 or n == 4  # one rule is loose


def vendor(prices=False):
    """Make some now. A missing unit costs 3 or its uncertain price, and a spare one 1."""
    model = jaxalp.Model()
    make = model.decision(name="make")
    short, spare = (model.decision(stage="recourse", name=name) for name in ("short", "spare"))
    model.add(make + short - spare == model.uncertain(lb=0, ub=12, name="demand"), name="balance")
    model.minimize((model.uncertain(lb=0, ub=9, name="price") if prices else 3) * short + spare)
    return model


def loss(make, demand, price=3):
    return np.maximum(price * (demand - make), make - demand)


DEMANDS = np.random.default_rng(0).uniform(0, 12, 41)


@pytest.mark.parametrize("robust", [False, True])
def test_the_newsvendor_makes_the_quantile(robust):
    policy = jaxalp.fit(vendor(), 1, risk=jaxalp.Expectation(DEMANDS, robust=robust))
    quantile = np.quantile(DEMANDS, 0.75, method="inverted_cdf")
    assert policy.plans[0, 0] == pytest.approx(quantile)
    assert policy.verify().value == pytest.approx(loss(quantile, DEMANDS).mean())
    assert (policy.regions[0].rule is None) == (not robust)


@pytest.mark.parametrize("measure", ["cvar", "worst", "prices"])
def test_other_risks_and_uncertain_prices_match_a_fine_grid(measure):
    prices = np.random.default_rng(1).uniform(0, 9, 40) if measure == "prices" else 3
    risk, tail = {
        "cvar": lambda: (jaxalp.CVaR(DEMANDS[:40], 0.75), 10),
        "worst": lambda: (jaxalp.WorstCase(DEMANDS[:40]), 1),
        "prices": lambda: (jaxalp.Expectation(np.column_stack([DEMANDS[:40], prices])), 40),
    }[measure]()
    losses = np.sort(loss(np.linspace(0, 12, 24_001)[:, None], DEMANDS[:40], prices))
    policy = jaxalp.fit(vendor(measure == "prices"), 1, risk=risk)
    assert policy.verify().value == pytest.approx(losses[:, -tail:].mean(1).min(), rel=2e-4)


@pytest.mark.parametrize("robust", [False, True])
def test_the_farmer_of_birge_and_louveaux_earns_108390(robust):
    model = jaxalp.Model()
    acres = model.decision(3, stage="first", name="acres")
    bought = model.decision(2, stage="recourse")
    sold = model.decision(4, ub=[np.inf, np.inf, 6000, np.inf], stage="recourse")
    harvest = model.uncertain(3, name="yield") * acres
    model.add(acres.sum() <= 500)
    model.add(harvest[:2] + bought - sold[:2] >= [200, 240])
    model.add(sold[2:].sum() <= harvest[2])
    model.maximize([170, 150, 36, 10] @ sold - [238, 210] @ bought - [150, 230, 260] @ acres)
    yields = np.outer([0.8, 1, 1.2], [2.5, 3, 20])
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation(yields, robust=robust))
    assert (policy.verify().value, policy.status) == (pytest.approx(108_390), "optimal")
    assert policy.first_stage["acres"] == pytest.approx([170, 80, 250])


@pytest.mark.parametrize(
    "method",
    [QUICK, "differentiable", jaxalp.ALP(learner=jaxalp.SVM(), enhancer=jaxalp.TrustRegion())],
)
def test_k_plans_divide_the_newsvendors_worst_loss_by_k(method):
    policy = jaxalp.fit(vendor(), 2, method=method)
    assert (policy.verify().value, policy.static_value) == pytest.approx((4.5, 9), rel=1e-2)


def test_plans_on_a_table_have_the_exact_recourse_of_each_row():
    policy = jaxalp.fit(vendor(), 3, risk=jaxalp.Expectation(DEMANDS))
    made = policy.plans[policy.select(DEMANDS), 0]
    assert policy.value == pytest.approx(loss(made, DEMANDS).mean())
    parts = itertools.combinations(range(1, len(DEMANDS)), 2)
    splits = (np.split(np.sort(DEMANDS), ends) for ends in parts)
    best = min(sum(loss(part[:, None], part).sum(1).min() for part in split) for split in splits)
    assert policy.value == pytest.approx(best / len(DEMANDS), rel=0.03)
    assert policy.score(DEMANDS).mean == pytest.approx(policy.value)


def test_the_gradient_passes_through_the_rule():
    slope = jax.grad(jaxalp.region_value(vendor()), argnums=1)(np.ones((1, 1)), np.array([4.0]))
    assert slope == pytest.approx(0.75)  # the demands in [0, b] cost 3 b / 4


def test_a_first_stage_plans_and_recourse_mix():
    """Own a capacity at 2; hire one of two sizes at 1; or buy what is missing at 5."""
    model = jaxalp.Model()
    owned = model.decision(kind="integer", stage="first", name="owned")
    hired = model.decision(kind="integer", ub=4, name="hired")
    missing = model.decision(stage="recourse", name="missing")
    model.add(owned + hired + missing >= model.uncertain(lb=0, ub=10))
    model.minimize(2 * owned + hired + 5 * missing)
    table = np.array([1.0, 2.0, 6.0, 6.5, 9.0])
    best = min(
        np.min([2 * x + y + 5 * (table - x - y).clip(min=0) for y in menu], axis=0).mean()
        for x in range(11)
        for menu in itertools.combinations(range(5), 2)
    )
    assert jaxalp.fit(model, 2, risk=jaxalp.Expectation(table)).value == pytest.approx(best)


def test_equalities_hold_on_a_flat_set():
    """A fixed supply is shared out, so the rule balances only because the demands sum to it."""
    model = jaxalp.Model()
    ship, demand = model.decision(2, stage="recourse"), model.uncertain(2, lb=0, ub=10)
    model.restrict(demand.sum() == 10)
    model.add([ship == demand, ship.sum() == 10])
    model.minimize([1, 2] @ ship)
    assert jaxalp.fit(model, 1).verify().value == pytest.approx(20)


def test_recourse_exists_though_no_one_rule_does():
    """y must lie between |a + b| − 1 and 1 − |a − b|, which at the corners is no plane."""
    model = jaxalp.Model()
    y = model.decision(lb=None, stage="recourse")
    a, b = model.uncertain(2, lb=-1, ub=1)
    model.add([abs(a + b) - 1 <= y, y <= 1 - abs(a - b)])
    model.minimize(y)
    policy = jaxalp.fit(model, 1)
    assert (policy.verify().value, len(policy.regions) > 1) == (pytest.approx(1), True)


def test_recourse_with_nothing_to_follow_is_constant():
    model = jaxalp.Model()
    road, fuel = model.decision(2, kind="binary"), model.decision(stage="recourse")
    delay = model.uncertain(2, lb=0, ub=1)
    model.restrict(delay.sum() <= 1)
    model.add([road.sum() == 1, fuel >= [2, 2.5] @ road])
    model.minimize(4 * delay @ road + fuel)
    policy = jaxalp.fit(model, 2)
    assert policy.verify().value == pytest.approx(4.25)
    assert policy([1, 0]).tolist() == [0, 1, 2.5]


@pytest.fixture(scope="module")
def depots():
    return jaxalp.fit(jaxalp.testbeds.depots(3, 4, budget=2), 1)


def test_each_rule_is_feasible_and_the_policy_does_no_worse(depots):
    surge = np.random.default_rng(0).uniform(0, 0.5, (20, 4))
    assert np.isnan(depots.plans[:, 3:]).all()
    rows = depots.problem.one_sided
    for xi, best in zip(surge, depots(surge), strict=True):
        region = next(region for region in depots.regions if (region.A @ xi <= region.b).all())
        by_rule, by_lp = rows(region.rule @ [*xi, 1], xi), rows(best, xi)
        assert max(*by_rule[1:], *by_lp[1:]) <= 1e-6
        assert by_lp[0] - 1e-6 <= by_rule[0] <= depots.value + 1e-6
    costs = jaxalp.evaluate(depots.problem, depots.plans, surge)
    assert costs.mean() == pytest.approx(depots.score(surge).mean)
    assert len(tuple(depots.regions[0])) == 3


def test_outside_the_set_there_may_be_no_recourse(depots):
    table = np.array([[0.0] * 4, [50.0] * 4])
    with pytest.warns(jaxalp.OutsideWarning) as caught:
        decisions = depots(table)
    assert "no feasible recourse" in str(caught[-1].message)
    assert np.isnan(decisions).any(1).tolist() == [False, True]
    score = depots.score(table)
    assert (score.broken, score.mean) == (0.5, depots.score(table[:1]).mean)
    assert jaxalp.assign(depots.problem, depots.plans, table).tolist() == [0, -1]


def test_a_row_that_a_plan_cannot_serve_is_not_priced():
    model = jaxalp.Model()
    size, used = model.decision(name="size"), model.decision(stage="recourse")
    model.add([used == model.uncertain(), used <= size])
    model.minimize(size)
    risk = jaxalp.Expectation([1, 2, 30], weights=[10, 10, 0.01], robust=False)
    assert jaxalp.fit(model, 1, risk=risk).value == pytest.approx(30)


def test_rules_are_saved_and_a_wrong_one_fails_verification(depots, tmp_path):
    depots.save(path := tmp_path / "policy.json")
    loaded, saved = jaxalp.load(path), json.loads(path.read_text())
    assert loaded.verify().value == depots.value
    assert np.array_equal(loaded([1, 0, 1, 0]), depots([1, 0, 1, 0]))
    assert jaxalp.fit(depots.problem, 1, start=loaded).value <= depots.value
    assert "The recourse ('ship') follows" in repr(loaded)
    assert "nan" not in repr(loaded) + loaded.explain()
    for owner in (["rules"], ["static_rules", "rules"]):
        documents.write(path, documents.edited(saved, [*owner, 0, "coefficient", 0], 99.0), True)
        with pytest.raises(jaxalp.VerificationError, match="breaks"):
            jaxalp.load(path).verify()
    with pytest.raises(jaxalp.VerificationError, match="no rule"):
        replace(depots, rules=None).verify()


def test_a_rule_must_keep_the_bounds():
    policy = jaxalp.fit(vendor(), 1)
    naive = sp.csr_array([[0, 0], [1, -policy.plans[0, 0]], [0, 0]])  # a negative shortage
    with pytest.raises(jaxalp.VerificationError, match="breaks a bound of short"):
        replace(policy, rules=(naive,) * len(policy.rules)).verify()


def test_the_command_line_fits_and_applies_recourse(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lp").write_text(
        "Min\n 2 size + flow\nST\n flow - d = 0\n flow - size <= 0\nBounds\n d <= 10\nEnd\n"
    )
    (tmp_path / "t.csv").write_text("d\n4\n11\n")
    assert main(["fit", "m.lp", "--uncertain", "d", "-K", "1"]) == 2
    assert "stage='recourse'" in capsys.readouterr().err
    assert (
        main(["fit", "m.lp", "--uncertain", "d", "--recourse", "flow", "-K", "1", "-o", "p.json"])
        == 0
    )
    capsys.readouterr()
    code = "import sys; from jaxalp.cli import main; main(sys.argv[1:]); "
    code += "assert 'jax' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", code, "apply", "p.json", "t.csv"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.splitlines()[1:] == ["1,0,1,10,4", "2,0,0,10,nan"]
    assert "no feasible recourse" in done.stderr


def test_what_recourse_cannot_do_is_refused_with_the_way_out():
    model = jaxalp.Model()
    model.minimize(model.decision(kind="integer", stage="recourse", name="crews"))
    with pytest.raises(jaxalp.ModelError, match=r"crews is integer.*stage 'plan'"):
        jaxalp.fit(model, 1)
    model = jaxalp.Model()
    ship = model.decision(stage="recourse", name="ship")
    model.add(model.uncertain(lb=1, ub=2, name="rate") * ship >= 1, name="arrives")
    model.minimize(ship)
    with pytest.raises(jaxalp.ModelError, match=r"arrives multiplies the recourse ship by .* rate"):
        jaxalp.fit(model, 1, risk=jaxalp.Expectation([1.5]))
    with pytest.raises(jaxalp.ModelError, match=r"objective multiplies .* short .*a table"):
        jaxalp.fit(vendor(prices=True), 1)


@pytest.mark.parametrize("risk", [jaxalp.WorstCase(), jaxalp.Expectation([1, 2], robust=False)])
def test_unbounded_recourse_is_a_model_error(risk):
    model = jaxalp.Model()
    model.add((sold := model.decision(stage="recourse")) >= model.uncertain(lb=0, ub=3))
    model.maximize(sold)
    with pytest.raises(jaxalp.ModelError, match="unbounded"):
        jaxalp.fit(model, 1, risk=risk)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("master-subproblem", "MasterSubproblem"),
        ("dualization", "Dualization"),
        ("sequential", "Sequential"),
        ("svm-e", "ExactLabeler"),
        (jaxalp.ALP(enhancer=jaxalp.Alternation()), "Alternation"),
    ],
)
def test_methods_that_keep_all_decisions_constant_refuse_by_name(method, name):
    with pytest.raises(jaxalp.ModelError, match=f"{name} does not support recourse"):
        jaxalp.fit(vendor(), 2, method=method)


def test_a_small_unit_commitment_meets_its_load():
    policy = jaxalp.fit(jaxalp.testbeds.unit_commitment(4, 4), 1)
    low, high = policy([[-1, 0, 0], [1, 0, 0]])[:, -16:].sum(1)
    assert high / low == pytest.approx(1.05 / 0.95)
    assert policy.verify().value == policy.value


@pytest.mark.parametrize("penalty", [1e7, 1e10])
def test_a_huge_penalty_hides_no_small_difference_of_prices(penalty):
    model = jaxalp.Model()
    price, demand = model.uncertain(lb=1, ub=3), model.uncertain(lb=0, ub=10)
    buy = model.decision(4, ub=[10, 10, 10, np.inf], stage="recourse")
    model.add(buy.sum() >= demand)
    model.minimize(price * buy[0] + [2.002, 2, penalty] @ buy[1:])
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([[1.99, 0], [1.99, 5], [2.01, 10]]))
    assert policy.value == pytest.approx((5 * 1.99 + 10 * 2) / 3, rel=1e-9)


def waste_and_shortage(most):
    model = jaxalp.Model()
    order, gap = model.decision(), model.decision(2, stage="recourse")
    model.add(order + gap[0] - gap[1] == model.uncertain(lb=0, ub=most))
    model.minimize(order + 3 * gap[0] + gap[1])
    return model


def test_a_bound_that_stands_for_infinity_costs_no_precision():
    risk = jaxalp.Expectation([1, 3, 5, 9], robust=False)
    policy = jaxalp.fit(waste_and_shortage(1e9), 2, risk=risk, method=jaxalp.Auto(effort=0.3))
    assert policy.value == pytest.approx(6.5)
    assert policy([[1.25], [9.5]]) @ [1, 1, -1] == pytest.approx([1.25, 9.5])


def test_a_start_from_a_table_alone_gets_its_rules():
    start = jaxalp.fit(waste_and_shortage(10), 1, risk=jaxalp.WorstCase([0, 10]))
    policy = jaxalp.fit(waste_and_shortage(10), 1, start=start)
    assert (start.regions[0].rule, policy.value) == (None, pytest.approx(start.value))


def test_a_table_gets_several_rules_where_no_one_is_feasible():
    model = jaxalp.Model()
    xi, room = model.uncertain(2), model.decision(ub=1.5, stage="first")
    size = model.decision(2, stage="recourse")
    model.restrict(abs(xi).sum() <= 1)
    model.add([size >= xi, size >= -xi, size.sum() <= room])
    model.minimize(room)
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([[0, 0], [0.5, 0.2]]))
    assert policy.value == pytest.approx(1)
