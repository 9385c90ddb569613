"""A row's recourse depends neither on the other rows nor on the units. All data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import jaxalp

pytestmark = pytest.mark.filterwarnings("ignore::jaxalp.OutsideWarning")

SIZES = 10.0 ** np.arange(-6, 13, 2)


def overtime(most=None, stage="plan", decision=1.0, row=1.0, value=1.0, limit=np.inf):
    """Hours that were not booked cost double. The last arguments are units, and a cap on those."""
    model = jaxalp.Model()
    booked = model.decision(name="booked", stage=stage) / decision
    extra = model.decision(name="extra", stage="recourse", ub=limit * decision) / decision
    hours = model.uncertain(lb=0, ub=most and most * value, name="hours") / value
    model.add(row * (booked + extra) >= row * hours)
    model.minimize(booked + 2 * extra)
    return model


def carriers(costs):
    """Two depots ship to three shops, and what a shop lacks costs 20."""
    model = jaxalp.Model()
    held, need = model.decision(2, name="held"), model.uncertain(3, lb=0, name="need")
    sent, lack = model.decision((2, 3), stage="recourse"), model.decision(3, stage="recourse")
    model.add([sent.sum(axis=1) <= held, sent.sum(axis=0) + lack == need])
    model.minimize(held.sum() + (costs * sent).sum() + 20 * lack.sum())
    return model


def market(stage="plan", near=None):
    """What the contract misses is bought at one price, and what is left is sold at another."""
    model = jaxalp.Model()
    contract = model.decision(ub=12, name="contract", stage=stage)
    buy, sell = model.decision(2, stage="recourse")
    load, high, low = (model.uncertain(name=name) for name in ("load", "high", "low"))
    model.add(contract + buy - sell == load)
    if near is not None:
        model.add(abs(contract - load) <= near)
    model.minimize(3 * contract + high * buy - low * sell)
    return model


TRADES = np.array([[1.0, 2, 1], [4, 4, 3.5], [7, 7, 2], [9, 8, 6]])


def trading_costs(contracts, table=TRADES):
    """Rows × contracts."""
    short = table[:, :1] - contracts
    return 3 * contracts + np.where(short > 0, table[:, 1:2], table[:, 2:]) * short


@pytest.mark.parametrize("most", [None, 1e13])
def test_a_small_row_gets_its_exact_recourse_beside_any_other(most):
    policy = jaxalp.fit(overtime(most), 1, risk=jaxalp.Expectation([1, 3, 3, 40], robust=False))
    booked = policy.plans[0, 0]
    hours = np.r_[booked + SIZES, 0.0]
    for order in (slice(None), slice(None, None, -1)):
        assert np.array_equal(policy(hours[order, None])[:, 1], (hours - booked).clip(0)[order])
    assert policy.score(hours[:, None]).quantiles[0.25] == pytest.approx(
        np.quantile(booked + 2 * (hours - booked).clip(0), 0.25), rel=1e-12
    )


def test_each_shop_is_served_exactly_though_others_need_far_more():
    rng, costs = np.random.default_rng(0), np.array([[1, 2, 4], [3, 1, 2]])
    policy = jaxalp.fit(carriers(costs), 1, risk=jaxalp.Expectation(rng.uniform(1, 9, (9, 3))))
    need = rng.choice(SIZES, (300, 3)) * rng.uniform(1, 2, (300, 3))
    found = policy(need)
    sent = found[:, 2:8].reshape(-1, 2, 3)
    np.testing.assert_allclose(sent.sum(1) + found[:, 8:], need, rtol=1e-8)
    assert (sent.sum(2) <= found[:, :2] * (1 + 1e-12)).all()
    totals = np.vstack([np.kron(np.eye(2), np.ones(3)), np.tile(np.eye(3), 2)])
    for row, own in zip(need[:30], sent, strict=False):
        best = linprog((costs - 20).ravel(), totals, np.r_[found[0, :2], row.clip(max=1e3)])
        assert ((costs - 20) * own).sum() == pytest.approx(best.fun, abs=1e-6)


def test_of_equally_good_recourses_a_row_gets_the_same_in_any_batch():
    rng = np.random.default_rng(1)
    table = rng.uniform(0, 9, (40, 3))
    policy = jaxalp.fit(carriers(np.ones((2, 3))), 1, risk=jaxalp.Expectation(table))
    alone = np.array([policy(row) for row in table])
    for _ in range(3):
        order = rng.permutation(len(table))
        np.testing.assert_allclose(policy(table[order]), alone[order], atol=1e-12)


@pytest.mark.parametrize("most", [None, 5.0])
@pytest.mark.parametrize("unit", ["decision", "row", "value"])
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_evaluate_finds_the_same_recourse_in_any_units(size, unit, most):
    units = {"decision": 1.0, "row": 1.0, "value": 1.0} | {unit: size}
    model, hours = overtime(most, limit=1, **units), np.array([1e-6, 2.001, 3, 3.001, 1e12])
    arguments = model, [[2 * units["decision"], 0]], units["value"] * hours[:, None]
    assert jaxalp.evaluate(*arguments)[:, 0] == pytest.approx([2, 2.002, 4, np.inf, np.inf])
    assert jaxalp.assign(*arguments).tolist() == [0, 0, 0, -1, -1]


@pytest.mark.parametrize("risk", ["mean", "tail", "worst"])
@pytest.mark.parametrize("K", [1, 2])
def test_heavy_tailed_demands_get_a_policy_whose_value_is_that_of_its_rows(K, risk):
    hours = np.r_[np.random.default_rng(0).lognormal(0, 6, 38), 1e-6, 1e12]
    measure = {
        "mean": jaxalp.Expectation(hours),
        "tail": jaxalp.CVaR(hours, 0.5),
        "worst": jaxalp.WorstCase(hours),
    }[risk]
    policy = jaxalp.fit(overtime(), K, risk=measure)
    booked, extra = policy(hours[:, None]).T
    np.testing.assert_allclose(extra, (hours - booked).clip(0), rtol=1e-12)
    count = {"mean": 40, "tail": 20, "worst": 1}[risk]
    assert policy.value == pytest.approx(np.sort(booked + 2 * extra)[-count:].mean(), rel=1e-9)
    singles = np.sort(hours + 2 * (hours[:, None] - hours).clip(0), axis=0)[-count:].mean(0)
    assert policy.value <= singles.min() * (1 + 1e-4)


def test_certification_judges_a_small_row_by_its_own_terms():
    policy = jaxalp.fit(overtime(limit=1), 2, risk=jaxalp.Expectation([3, 1e12], robust=False))
    plans = policy.plans.copy()
    plans[policy.select(3), 0] = 1.9999
    with pytest.raises(jaxalp.VerificationError, match="no recourse"):
        replace(policy, plans=plans).verify()


@pytest.mark.parametrize(("K", "stage"), [(1, "plan"), (4, "plan"), (2, "first")])
def test_prices_need_only_make_sense_in_the_rows_of_the_table(K, stage):
    policy = jaxalp.fit(market(stage), K, risk=jaxalp.Expectation(TRADES))
    costs = trading_costs(np.arange(13.0))
    assert policy.value == pytest.approx(costs.min(1).mean() if K == 4 else costs.mean(0).min())


def test_such_prices_do_not_stop_the_search_for_a_first_policy():
    policy = jaxalp.fit(market(near=2.5), 2, risk=jaxalp.Expectation(TRADES))
    contracts = policy(TRADES)[:, 0]
    assert policy.static_plan is None
    assert policy.value == pytest.approx(trading_costs(contracts).diagonal().mean())


def test_prices_by_category_get_a_policy():
    model = jaxalp.Model()
    batch, (rush, spare) = model.decision(ub=8), model.decision(2, stage="recourse")
    need = model.uncertain(lb=0, ub=8, name="need")
    shift = model.uncertain(name="shift", categories=["early", "late", "night", "off"])
    model.add([batch + rush - spare == need, abs(batch - need) <= 2])
    model.minimize(3 * batch + 4 * rush - (shift @ np.array([2, 3, 3, 2])) * spare)
    table = {"need": [1, 3, 5, 7], "shift": ["early", "late", "night", "off"]}
    policy = jaxalp.fit(model, 2, risk=jaxalp.Expectation(table))
    assert policy.value == pytest.approx((4 + 10 + 15 + 22) / 4, rel=1e-4)  # batches of 2 and 6


def test_an_unbounded_row_spoils_no_other_but_cannot_be_fitted():
    policy = jaxalp.fit(market(), 1, risk=jaxalp.Expectation(TRADES))
    table = np.vstack([[5, 3, 5], TRADES])
    costs = trading_costs(policy.plans[:, 0])[:, 0]
    with pytest.warns(jaxalp.OutsideWarning, match="without limit"):
        assert np.isnan(policy(table)[:, 1]).tolist() == [True] + [False] * 4
    assert jaxalp.evaluate(market(), policy.plans, table)[:, 0] == pytest.approx([-np.inf, *costs])
    assert (policy.score(table).mean, policy.score(table).broken) == pytest.approx(
        (costs.mean(), 0.2)
    )
    for risk in (jaxalp.Expectation(table), jaxalp.CVaR(table, 0.5), jaxalp.WorstCase(table)):
        with pytest.raises(jaxalp.ModelError, match="unbounded"):
            jaxalp.fit(market(), 2, risk=risk)


def test_score_counts_a_row_that_breaks_only_a_constraint_without_recourse():
    model = jaxalp.Model()
    seats, meals = model.decision(), model.decision(stage="recourse", ub=20)
    guests, diners = model.uncertain(2, lb=0, ub=30)
    model.add([seats >= guests, meals >= diners])
    model.minimize(seats + 2 * meals)
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([[4, 2], [3, 1]], robust=False))
    score = policy.score([[4, 1], [6, 5], [1, 25]])
    assert (score.mean, score.broken) == pytest.approx(((6 + 14) / 2, 2 / 3))
    assert policy([6, 5]) == pytest.approx([4, 5])


def test_a_loose_bound_does_not_set_the_units_of_tiny_values():
    model = overtime(most=1e13, decision=1e9, value=1e-9, limit=1)
    policy = jaxalp.fit(model, 1, risk=jaxalp.Expectation([2e-9, 2e-9, 8e-9], robust=False))
    assert policy.value == pytest.approx(7 + 2 / 3)
