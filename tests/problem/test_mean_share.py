"""`CVaR(mean_share=...)`, against a search over every breakpoint."""

import json

import numpy as np
import pytest

import jaxalp
from jaxalp import CVaR

DEMANDS = np.random.default_rng(0).lognormal(3, 0.5, 20).round()


def blend(costs, share):
    return share * costs.mean(-1) + (1 - share) * np.sort(costs)[..., -4:].mean(-1)


@pytest.mark.parametrize("share", [0, 0.3, 0.9, 1])
def test_one_plan_is_the_best_for_the_blend_and_is_saved_with_it(share, tmp_path):
    model = jaxalp.Model()
    stock, short = model.decision(), model.decision(stage="recourse")
    model.add(stock + short >= model.uncertain())
    model.minimize(stock + 3 * short)
    jaxalp.fit(model, 1, risk=CVaR(DEMANDS, 0.8, mean_share=share)).save(path := tmp_path / "p")
    policy, stocks = jaxalp.load(path), DEMANDS[:, None]
    best = blend(stocks + 3 * np.maximum(DEMANDS - stocks, 0), share).min()
    assert policy.verify().value == pytest.approx(best)
    assert policy.risk.mean_share == share
    assert json.loads(path.read_text())["version"] == (
        3 if share else 2
    )  # older ones would misread


@pytest.mark.parametrize("method", ["auto", jaxalp.SampleAverage()])
def test_two_plans_are_the_best_for_the_blend(method):
    model, table = jaxalp.Model(), np.sort(DEMANDS)
    stock, demand = model.decision(), model.uncertain()
    model.add(stock >= demand)
    model.minimize(stock - demand)
    risk = CVaR(table, 0.8, robust=False, mean_share=0.5)
    wastes = np.where(table <= table[:, None], table[:, None], table[-1]) - table
    policy = jaxalp.fit(model, 2, risk=risk, method=method)
    assert policy.value == pytest.approx(blend(wastes, 0.5).min(), rel=1e-4)


@pytest.mark.parametrize("share", [-0.1, 1.5, np.nan, "half"])
def test_a_bad_share_is_named(share):
    with pytest.raises(jaxalp.ModelError, match="mean_share"):
        CVaR(DEMANDS, 0.9, mean_share=share)
