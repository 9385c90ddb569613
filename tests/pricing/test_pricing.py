import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from tensors import DECISIONS, random_rows, values

import jaxalp
from jaxalp.pricing import direct as pricing
from jaxalp.pricing.resident import Resident
from jaxalp.problem.biaffine import BiAffine
from jaxalp.solvers.clock import Clock


def form_of(objective, constraints):
    rows = BiAffine.stack([objective, constraints])
    return SimpleNamespace(
        objective=objective, constraints=constraints, rows=rows, recourse=np.zeros(1, bool)
    )


def at_least():
    """Minimise y subject to y ≥ ξ."""
    objective = BiAffine.from_terms((1, 1, 1), [0], [0], [-1], [1.0])
    return form_of(objective, BiAffine.from_terms((1, 1, 1), [0, 0], [0, -1], [-1, 0], [-1, 1]))


@pytest.fixture
def on_both(monkeypatch):
    """The table, once NumPy and the kernels are seen to agree in every bit, and on the work."""
    monkeypatch.setattr(pricing, "CALL_PRODUCTS", 0)

    def table(form, plans, points):
        host, device, clocks = Resident(points), Resident(points), (Clock(), Clock())
        found = pricing.cost_table(form, plans, host, clocks[0])
        with jaxalp.use_devices("cpu"), jax.numpy_dtype_promotion("strict"):
            np.testing.assert_array_equal(pricing.cost_table(form, plans, device, clocks[1]), found)
        assert not host.blocks
        assert bool(device.blocks) == (len(form.constraints) > 0)
        assert clocks[0].work == clocks[1].work > 0
        return found

    return table


@pytest.mark.parametrize("batch", [pricing.BATCH, 100])
@pytest.mark.parametrize(
    ("dimension", "used", "widths"),
    [(4, 4, [4, 0]), (100, 100, [100, 1, 10]), (200, 5, [5, 1]), (0, 0, [0]), (2, 2, [])],
)
def test_both_back_ends_agree_with_a_tensor(on_both, monkeypatch, batch, dimension, used, widths):
    monkeypatch.setattr(pricing, "BATCH", batch)
    rng = np.random.default_rng(dimension)
    objective, f = random_rows(rng, [used], dimension, used)
    constraints, g = random_rows(rng, widths, dimension, used)
    plans, points = rng.uniform(-1, 1, (9, DECISIONS)), rng.normal(size=(150, dimension))
    form, excess = form_of(objective, constraints), values(g, plans, points).max(2, initial=0.0).T
    expected = np.where(excess > 0, np.inf, values(f, plans, points)[..., 0].T)
    np.testing.assert_allclose(on_both(form, plans, points), expected, atol=1e-12)
    np.testing.assert_allclose(pricing.violations(form, plans, points), excess, atol=2e-8)


def test_both_back_ends_allow_the_same_slack(on_both):
    points = 5 + np.array([[0.0], [0.99e-8], [1.01e-8]])
    assert on_both(at_least(), np.array([[5.0]]), points).tolist() == [[5, 5, np.inf]]


@pytest.mark.parametrize(("plans", "scenarios"), [(0, 3), (3, 0)])
def test_an_empty_table(plans, scenarios):
    table = pricing.cost_table(at_least(), np.ones((plans, 1)), np.ones((scenarios, 1)), Clock())
    assert table.shape == (plans, scenarios)


def test_scenarios_move_to_the_device_when_their_rounds_repay_it_and_stay(monkeypatch):
    monkeypatch.setattr(pricing, "COMPILE_VALUES", 30)
    form, resident, blocks = at_least(), Resident(np.arange(10.0)[:, None]), []
    for level in range(4):
        table = pricing.cost_table(form, np.array([[level + 0.5]]), resident, None)
        assert np.isfinite(table).sum() == level + 1
        blocks.append(resident.blocks)
    assert list(map(len, blocks)) == [0, 0, 1, 1]
    assert blocks[2] is blocks[3]


def test_a_small_fit_does_not_load_jax():
    code = (
        "import sys, jaxalp; method = jaxalp.ALP(learner=jaxalp.DecisionTree());"
        "jaxalp.fit(jaxalp.testbeds.capital_budgeting(4), 2, method=method, progress=False);"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
