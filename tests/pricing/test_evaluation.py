import jax
import numpy as np
import pytest

import jaxalp

inf = np.inf


def stock(scale=1.0, kind="continuous"):
    """Maximise ξ − y subject to y ≥ ξ."""
    model = jaxalp.Model()
    y = model.decision(1, kind=kind, ub=3, name="stock")
    xi = model.uncertain(1, lb=0, ub=3, name="demand")
    model.maximize((xi - y).sum())
    model.add(scale * xi <= scale * y)
    return model


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_values_have_the_users_sense_and_a_relative_tolerance(scale):
    plans, scenarios = [[1.0], [2.0], [2.0]], [[0.5], [1 + 1e-7], [1 + 1e-4], [2.5]]
    values = jaxalp.evaluate(stock(scale), plans, scenarios)
    assert values.dtype == np.float64
    assert values[:, 0] == pytest.approx([-0.5, 1e-7, -inf, -inf])
    assert values[:, 1] == pytest.approx([-1.5, -1 + 1e-7, -1 + 1e-4, -inf])
    assert jaxalp.assign(stock(scale).compile(), plans, scenarios).tolist() == [0, 0, 1, -1]
    assert not jax.config.jax_enable_x64


def test_a_plan_outside_its_bounds_or_integers_is_infinitely_bad():
    values = jaxalp.evaluate(stock(kind="integer"), [[1.5], [4.0], [2.0]], [[1.0]])
    assert values.tolist() == [[-inf, -inf, -1]]


def test_an_equality_binds_both_ways():
    model = jaxalp.Model()
    y, xi = model.decision(2), model.uncertain(1, lb=0, ub=1)
    model.minimize(y[0] * xi[0])
    model.add(y.sum() == 1)
    values = jaxalp.evaluate(model, [[0.2, 0.2], [0.5, 0.5], [1, 1]], [[0.5]])
    assert values.tolist() == [[inf, 0.25, inf]]


def test_no_scenarios():
    assert jaxalp.evaluate(stock(), [[1.0]], np.zeros((0, 1))).shape == (0, 1)


@pytest.mark.parametrize(
    ("plans", "scenarios", "message"),
    [
        ([[1, 2]], [[0]], "1 decisions"),
        (np.zeros((0, 1)), [[0]], "at least one"),
        ([["a"]], [[0]], "plans must"),
        ([[1], [np.nan]], [[0]], r"plan 1 has stock\[0\]"),
        ([[1]], [[0, 1]], "length 2"),
        ([[1]], [[np.nan]], "demand"),
    ],
)
def test_bad_input_is_named(plans, scenarios, message):
    with pytest.raises(jaxalp.ModelError, match=message):
        jaxalp.assign(stock(), plans, scenarios)


def test_what_is_no_problem_is_refused():
    with pytest.raises(jaxalp.ModelError, match="Model or Problem"):
        jaxalp.evaluate("model.lp", [[1]], [[0]])


def test_scenarios_too_close_for_single_precision_are_assigned_in_double():
    model = jaxalp.Model()
    y, xi = model.decision(), model.uncertain(12, lb=0, ub=1)
    model.minimize(y)
    model.add(y >= xi.sum() - 6)
    scenarios = np.random.default_rng(0).dirichlet(np.ones(12), 400) * 6
    scenarios[:, 0] += 6e-6 + np.tile([-1e-9, 1e-9], 200)  # the tolerance is 1e-6 × 6
    assert jaxalp.assign(model, [[0.0], [1.0]], scenarios).tolist() == [0, 1] * 200


SIZES = [1e-150, 1e-46, 1e-39, 1e-6, 1.0, 1e39, 1e150]


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("coefficient", SIZES)
def test_the_best_plan_is_the_same_in_any_units(coefficient, bounded):
    rng = np.random.default_rng(0)
    weights, scenarios = rng.normal(size=(3, 12)), rng.uniform(-1, 1, (400, 12))
    plans = np.array([[-1.0], [0.0], [1.0], [2.5]])
    serves = (scenarios @ weights.T).max(1)[:, None] <= plans.T
    expected = np.where(serves.any(1), serves.argmax(1), -1)
    for unit in SIZES:
        model, reach = jaxalp.Model(), unit if bounded else inf
        y, xi = model.decision(lb=None), model.uncertain(12, lb=-reach, ub=reach)
        model.minimize(y + xi[0])
        model.add(coefficient * weights @ xi <= coefficient * y)
        arguments = model, unit * plans, unit * scenarios
        np.testing.assert_array_equal(jaxalp.assign(*arguments), expected)
        costs = np.where(serves, plans.T + scenarios[:, :1], inf)
        np.testing.assert_allclose(jaxalp.evaluate(*arguments) / unit, costs)


def choice(width):
    """Pick two of four items, whose profits are linear in `width` uncertain values."""
    model, loads = jaxalp.Model(), np.random.default_rng(0).normal(size=(4, width))
    y, xi = model.decision(4, kind="binary"), model.uncertain(width, lb=0, ub=1, name="price")
    model.maximize(y @ (loads @ xi) + y[0])
    model.add(y.sum() == 2)
    return model, loads


def test_a_wide_table_of_uncertain_costs():
    model, loads = choice(301)
    good, bad = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], [[1, 0, 0, 0], [2, 0, 0, 0], [1] * 4]
    plans, table = np.array(bad + good * 5), np.random.default_rng(1).random((203, 301))
    profits = table @ (plans @ loads).T + plans[:, 0]
    profits[:, :3] = -inf
    np.testing.assert_allclose(jaxalp.evaluate(model, plans, table), profits)
    np.testing.assert_array_equal(jaxalp.assign(model, plans, table), profits[:, :6].argmax(1))
    assert (jaxalp.assign(model, bad, table) == -1).all()
    assert jaxalp.assign(model, plans, table[:0]).shape == (0,)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-inf, "infinite")])
def test_a_wide_tables_bad_cell_is_named_though_no_plan_uses_it(value, word):
    table = np.zeros((100, 80))
    table[70, 5] = value
    with pytest.raises(jaxalp.ModelError, match=rf"row 70, column 'price\[5\]'.* is {word}"):
        jaxalp.assign(choice(80)[0], np.zeros((1, 4)), table)


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("unit", ["decision", "row", "value"])
@pytest.mark.parametrize("size", [1e-9, 1e-4, 1e9])
def test_constraints_and_bounds_are_judged_alike_in_any_units_and_batch(size, unit, is_open):
    decision, row, value = (size if unit == one else 1.0 for one in ("decision", "row", "value"))
    model = jaxalp.Model()
    y = model.decision(2, ub=4 * decision) / decision
    xi = model.uncertain(lb=0, ub=None if is_open else 5 * value) / value
    model.add([row * y.sum() >= row * xi, row * y[1] <= row * y[0]])
    model.minimize(y.sum())
    plans = decision * np.array([[4.001, 0], [4, -0.001], [1, 1.001], [0, 0], [1, 1]])
    table = value * np.array([[0], [0.001], [2 + 1e-7], [2.001], [1e12]])
    assert jaxalp.assign(model, plans, table).tolist() == [3, 4, 4, -1, -1]
    assert [jaxalp.assign(model, plans, [one])[0] for one in table] == [3, 4, 4, -1, -1]
    assert np.isinf(jaxalp.evaluate(model, plans, table)[:, :3]).all()


def test_a_row_is_allowed_the_rounding_of_its_own_terms_only():
    model = jaxalp.Model()
    gap, (start, end) = model.decision(), model.uncertain(2)
    model.add(gap >= end - start)
    model.minimize(gap)
    table = [[1e12, 1e12 + 1.0005], [0, 1.0005], [0, 1]]
    assert jaxalp.evaluate(model, [[1]], table)[:, 0].tolist() == [1, inf, 1]
    assert jaxalp.assign(model, [[1], [2]], table).tolist() == [0, 1, 0]
