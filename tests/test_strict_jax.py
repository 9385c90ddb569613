"""Everything that uses JAX works under its strictest rules for types and ranks."""

import jax
import numpy as np
import oracles
import pytest

import jaxalp


@pytest.fixture(autouse=True, params=[False, True], ids=["32 bits", "64 bits"])
def strict(request):
    with (
        jax.enable_x64(request.param),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        yield


@pytest.mark.parametrize(("dimension", "count"), [(2, 3), (12, 3), (100, 20)])
def test_evaluation_and_assignment(dimension, count):
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(dimension, lb=0, ub=1)
    model.minimize(y - xi[0])
    model.add([y >= xi.sum() / dimension, y >= xi[1], y >= xi[: 1 + dimension // 10].sum() / 4])
    plans = np.linspace(0.5, 2, count)
    table = np.random.default_rng(0).random((50, dimension))
    needs = [table.mean(1), table[:, 1], table[:, : 1 + dimension // 10].sum(1) / 4]
    costs = np.where(plans >= np.max(needs, 0)[:, None], plans - table[:, :1], np.inf)
    np.testing.assert_allclose(jaxalp.evaluate(model, plans[:, None], table), costs)
    np.testing.assert_array_equal(jaxalp.assign(model, plans[:, None], table), costs.argmin(1))


@pytest.mark.parametrize("dtype", [int, np.uint8, np.float32, float])
def test_a_regions_value_and_slope(dtype):
    value, A = jaxalp.region_value(oracles.stocking(1)), np.array([[4]], dtype)
    assert float(value(A, np.array([1], dtype))) == pytest.approx(0.25)  # on [0, t] the waste is t
    slope = jax.jit(jax.vmap(jax.grad(lambda b: value(A, b))))
    np.testing.assert_allclose(slope(np.array([[1.0], [2.0]])), 0.25)


@pytest.mark.parametrize(
    ("learner", "risk", "waste"),
    [
        (jaxalp.SoftTree(), jaxalp.WorstCase(), 0.5),
        (jaxalp.SoftScores(), jaxalp.Expectation(np.linspace(0, 1, 101)[:, None]), 0.25),
        (jaxalp.SoftOrthant(), jaxalp.Expectation(np.linspace(0, 1, 101)[:, None]), 0.25),
    ],
)
def test_soft_learners_and_descent(learner, risk, waste):
    method = jaxalp.ALP(learner=learner, enhancer=jaxalp.DualDescent())
    policy = jaxalp.fit(oracles.stocking(1), 2, method=method, risk=risk)
    assert policy.value == pytest.approx(waste, abs=0.01)  # two plans halve the range
    assert "descent" in {step.stage for step in policy.history}
