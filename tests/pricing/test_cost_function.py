"""`cost_function` against dense formulas, SciPy's LPs and finite differences."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog
from sweeps import sweep

import jaxalp


def drawn(seed, size, dimension, density, recourse=0):
    """A model, and its rows as a tensor: the objective, an equality, and inequalities."""
    rng = np.random.default_rng(seed)
    shape = 9, size + 1, dimension + 1
    tensor = rng.normal(size=shape) * (rng.random(shape) < density * rng.random((9, 1, 1)))
    tensor[:, :, -1] += rng.normal(size=shape[:2]) * (rng.random(shape[:2]) < 6 / size)
    tensor[-1, :, :-1], tensor[-2, :-1, :-1] = 0, 0  # a certain row, and one without products
    tensor[2:, -1, -1] -= 2
    model = jaxalp.Model()
    y = model.decision(size - recourse, lb=-2, ub=2)
    later = model.decision(recourse, lb=-2, ub=2, stage="recourse") if recourse else []
    xi = model.uncertain(dimension, lb=-1, ub=1)
    if recourse:
        tensor[1:, -1 - recourse : -1, :-1] *= seed % 2  # uncertain coefficients, or none
        tensor[1, -2, -1] = 1
        y = np.concatenate([y, later])
    rows = [y @ (t[:-1, :-1] @ xi + t[:-1, -1]) + t[-1, :-1] @ xi + t[-1, -1] for t in tensor]
    model.maximize(rows[0])
    model.add([rows[1] == 0, *(row <= 0 for row in rows[2:])])
    return model, tensor


def pairs(cost):
    return jax.jit(jax.vmap(jax.vmap(cost, (0, None)), (None, 0)))


def check_slopes(cost, reference, plan, xi, tolerance):
    rng = np.random.default_rng(0)
    up, across = rng.normal(size=plan.shape), rng.normal(size=xi.shape)
    ends = [np.array(reference(plan + h * up, xi + h * across)) for h in (1e-5, -1e-5)]
    found = [a @ up + b @ across for a, b in jax.jacrev(cost, (0, 1))(plan, xi)]
    assert np.array(found) == pytest.approx(
        (ends[0] - ends[1]) / 2e-5, abs=tolerance, rel=tolerance
    )


@pytest.mark.parametrize(
    ("size", "dimension", "density"), [(4, 3, 1), (70, 400, 3e-4), (5, 300, 0.01)]
)
def test_without_recourse_it_is_the_models_own_formula(size, dimension, density):
    model, tensor = drawn(0, size, dimension, density)

    def reference(plan, xi):
        rows = tensor @ np.append(xi, 1) @ np.append(plan, 1)
        return rows[0], max(abs(rows[1]), *rows[2:], *(abs(plan) - 2), 0)

    rng, cost = np.random.default_rng(1), jaxalp.cost_function(model)
    plans, table = rng.normal(size=(3, size)), rng.uniform(-1, 1, (7, dimension))
    expected = np.moveaxis([[reference(plan, xi) for plan in plans] for xi in table], -1, 0)
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        assert np.array(pairs(cost)(plans, table)) == pytest.approx(expected, abs=1e-10)
        single = pairs(cost)(plans.astype(np.float32), table.astype(np.float32))
        check_slopes(cost, reference, plans[0] / 3, table[0], 1e-6)
    assert single.objective.dtype == single.violation.dtype == np.float32
    assert np.array(single) == pytest.approx(expected, abs=1e-4)
    assert "callback" not in str(jax.make_jaxpr(cost)(plans[0], table[0]))


@pytest.mark.parametrize("seed", sweep(range(8)))
def test_with_recourse_it_is_the_lps_value_feasible_or_not(seed):
    model, tensor = drawn(seed, 6, 3, 1, recourse=3)

    def reference(plan, xi):
        rows = tensor @ np.append(xi, 1)
        W, h = rows[:, 3:6], rows[:, :3] @ plan[:3] + rows[:, -1]
        A, b = np.vstack([W[1:], -W[1]]), -np.append(h[1:], -h[1])
        held = A.any(1)
        bounds, elastic = [(-2, 2)] * 3, np.c_[A, -np.ones(len(A))][held]
        least = linprog([0, 0, 0, 1], elastic, b[held], bounds=[*bounds, (0, None)]).fun
        best = h[0] - linprog(-W[0], A[held], b[held] + least + 1e-12, bounds=bounds).fun
        return best, max([least, *-b[~held]])

    rng, cost = np.random.default_rng(seed), jaxalp.cost_function(model)
    plans, table = rng.uniform(-2, 2, (3, 6)) * [[0.1], [1], [1]], rng.uniform(-1, 1, (8, 3))
    plans[:, 3:] = np.nan
    expected = np.moveaxis([[reference(plan, xi) for plan in plans] for xi in table], -1, 0)
    assert 0 < np.count_nonzero(expected[1]) < 24
    with jax.enable_x64(True):
        assert np.array(pairs(cost)(plans, table)) == pytest.approx(expected, abs=1e-5)
        for place in (expected[1].argmin(), expected[1].argmax()):
            check_slopes(cost, reference, plans[place % 3], table[place // 3], 1e-3)
    assert np.array(pairs(cost)(plans, table)) == pytest.approx(expected, abs=1e-3)


def test_a_sparse_model_stays_sparse():
    model, n = jaxalp.Model(), 20_000
    stock, demand = model.decision(n), model.uncertain(n, lb=0, ub=1)
    model.add(stock * (1 + demand) >= demand)
    model.minimize(demand @ stock)
    cost, ones = jaxalp.cost_function(model), np.ones(n, np.float32)
    compiled = jax.jit(jax.grad(lambda y: sum(cost(y, ones)))).lower(ones).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 200 * n
    assert np.array(cost(ones / 4, ones)) == pytest.approx([n / 4, 0.5])


def test_unbounded_recourse_is_infinitely_good_and_a_wrong_shape_is_named():
    model = jaxalp.Model()
    model.add((rush := model.decision(stage="recourse")) >= model.uncertain(lb=0, ub=1))
    model.maximize(rush)
    cost = jaxalp.cost_function(model)
    assert np.array(cost([0], [1])).tolist() == [np.inf, 0]
    with pytest.raises(jaxalp.ModelError, match="vmap"):
        cost([0.0], [[1.0], [2.0]])


def test_the_gradient_survives_a_compiler_that_computes_the_plan_twice():
    model = jaxalp.Model()
    model.add((order := model.decision(12, ub=1)).sum() == 3)
    model.minimize(model.uncertain(12) @ order)
    cost, logits = jaxalp.cost_function(model), np.random.default_rng(0).normal(size=(50, 4, 12))

    def loss(logits):
        return pairs(cost)(3 * jax.nn.softmax(logits), np.ones((5, 12))).violation.mean()

    assert np.isfinite(jax.jit(jax.vmap(jax.grad(loss)))(logits)).all()
