import functools
import operator

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import jaxalp
from jaxalp import ModelError


def assert_like_numpy(function, y_shape=(3,), xi_shape=(3,), reference=None):
    """`function` gives the same on expressions, once compiled, as on their values."""
    rng, model = np.random.default_rng(0), jaxalp.Model()
    model.decision(2), model.uncertain(1)  # so that the blocks under test do not start at 0
    y, xi = model.decision(y_shape), model.uncertain(xi_shape)
    plan, scenario = rng.normal(size=2 + y.size), rng.normal(size=1 + xi.size)
    expected = (reference or function)(plan[2:].reshape(y_shape), scenario[1:].reshape(xi_shape))
    expression = function(y, xi)
    assert expression.shape == np.shape(expected)
    model.add(expression + 0 * y.sum() <= 0)
    model.minimize(0)
    found = model.compile().constraints(plan, scenario)
    np.testing.assert_allclose(found, np.ravel(expected), atol=1e-9)


def random_step(rng, value):
    """A random linear operation that suits an array like `value`."""
    shape, rank = value.shape, value.ndim

    def numbers(*lengths):
        return rng.normal(size=lengths) * (rng.random(lengths) < 0.7)

    alike = numbers(*[rng.choice([1, n]) if n > 1 else 2 for n in shape][rng.integers(rank + 1) :])
    steps = [
        lambda x: x + alike,
        lambda x: alike - x,
        lambda x: alike * x,
        lambda x: x / (abs(alike) + 1),
        lambda x: x - x.sum() + x,
        lambda x: -x.T,
        lambda x: x[None],
        lambda x: x.reshape(-1, 1),
    ]
    if rank:
        axis, picks = int(rng.integers(-rank, rank)), rng.integers(-shape[0], shape[0], 3)
        left, right = numbers(2, shape[-min(rank, 2)]), numbers(shape[-1], 3)
        steps += [
            lambda x: x.sum(axis),
            lambda x: x.mean(axis, keepdims=True),
            lambda x: x[picks],
            lambda x: x[..., ::-2],
            lambda x: sum(x),
            lambda x: left @ x,
            lambda x: left[0] @ x,
            lambda x: x @ right,
            lambda x: x @ right[:, 0],
            lambda x: np.stack([left, -left]) @ x if rank < 3 else x,
        ]
    return steps[rng.integers(len(steps))]


@pytest.mark.parametrize("seed", range(100))
def test_random_programs_agree_with_numpy(seed):
    def program(y, xi):
        rng = np.random.default_rng(seed)
        value = [y * xi, y @ xi, y + xi, (xi + 1) @ (y.T - 2)][seed % 4]
        for _ in range(6):
            value = random_step(rng, value)(value)
        return value

    assert_like_numpy(program, (2, 3), (3,))


@pytest.mark.parametrize(
    "shapes",
    [((3,), (3,)), ((2, 3), (3, 4)), ((3,), (2, 3, 4)), ((2, 1, 2, 3), (3, 3, 2)), ((0,), (0, 2))],
)
def test_matrix_products_of_expressions(shapes):
    assert_like_numpy(lambda y, xi: (y + 1) @ (2 * xi - xi.sum()), *shapes)


def jax_array(values):
    import jax.numpy as jnp

    return jnp.asarray(values)


MATRIX = np.array([[1, 0, 2], [0, -3, 0], [4, 0, 0.5]])
KINDS = [np.array, np.ndarray.tolist, jax_array, sp.csr_array, sp.coo_array]
OPERATORS = [operator.add, operator.sub, operator.mul, operator.matmul]


@pytest.mark.parametrize("apply", OPERATORS)
@pytest.mark.parametrize(
    ("kind", "values"),
    [(kind, MATRIX[0]) for kind in [*KINDS, pd.Series]]
    + [(kind, MATRIX) for kind in [*KINDS, sp.dia_array, sp.lil_array, pd.DataFrame]],
)
def test_operands_on_either_side(kind, values, apply):
    def both(y, xi, operand):
        return apply(y * xi, operand) + 2 * apply(operand, y)

    assert_like_numpy(
        lambda y, xi: both(y, xi, kind(values)), reference=lambda y, xi: both(y, xi, values)
    )


@pytest.mark.parametrize("kind", [*KINDS, pd.DataFrame, sp.csr_matrix])
def test_comparisons_with_an_array_on_the_left(kind):
    model = jaxalp.Model()
    y = model.decision((3, 3))
    for compare in (operator.le, operator.ge, operator.eq):
        model.add(compare(kind(MATRIX), y))
    model.minimize(0)
    problem, gap = model.compile(), (1 - MATRIX).ravel()
    below, above, equal = problem.constraints(np.ones(9), []).reshape(3, 9)
    assert np.array_equal([below, above, abs(equal)], [-gap, gap, abs(gap)])
    assert problem.equality.tolist() == [False] * 18 + [True] * 9


def test_a_sparse_matrix_multiplies_with_the_matrix_operator_only():
    matrix = sp.csr_matrix(MATRIX)
    assert_like_numpy(lambda y, xi: matrix @ y + xi @ matrix)
    with pytest.raises(ModelError, match="ambiguous"):
        matrix * jaxalp.Model().decision(3)


@pytest.mark.parametrize(
    "function",
    [
        lambda y, xi: np.sum(y * xi, axis=0),
        lambda y, xi: np.dot(MATRIX, y) + np.dot(y, xi),
        lambda y, xi: np.concatenate([y, [1, 2], xi]),
        lambda y, xi: np.vstack([y, xi]).T,
        lambda y, xi: np.cumsum(np.stack([y, xi]), axis=0) + np.cumsum(y),
        lambda y, xi: np.diff(y) + np.roll(xi, 1)[1:] + np.mean(y),
        lambda y, xi: y[:2] + [xi[0], 3],  # noqa: RUF005
        lambda y, xi: np.array([y[0], y[2], 1]) @ xi,
        lambda y, xi: np.float32(2) * y[np.array([True, False, True])],
        lambda y, xi: operator.iadd(np.ones(3), y),
        lambda y, xi: y[:0].sum() + y[:0],
    ],
)
def test_numpy_idioms(function):
    assert_like_numpy(function)


def test_a_long_sum_from_either_side():
    assert_like_numpy(lambda y, xi: sum(y) + sum(xi), (3000,), (3,))
    assert_like_numpy(lambda y, xi: functools.reduce(lambda s, x: x + s, y), (3000,))


def test_sums_do_not_change_their_operands():
    def branching(y, xi):
        shared = y + xi
        first, second = shared + 1, shared + y
        for _ in range(60):
            second = (second + second) / 2
        return first + second + shared

    assert_like_numpy(branching)


def test_huge_sparse_operands_stay_sparse():
    size = 100_000  # dense, these would take 80 GB
    shift = sp.eye_array(size, k=1, format="csr")
    assert_like_numpy(lambda y, xi: (shift @ xi) * y + (shift * y).sum(1), (size,), (size,))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda y, xi: y[0] * y[1], r"buy\[.\] by buy\[.\]"),
        (lambda y, xi: xi @ xi, r"need\[0\] by need\[0\]"),
        (lambda y, xi: (y * xi) @ xi, r"need\[0\]\*buy\[0\] by need\[0\]"),
        (lambda y, xi: abs(y) * xi, r"abs\(buy\[0\]\)"),
        (lambda y, xi: abs(abs(xi) - 1), "not convex"),
        (lambda y, xi: 1 / xi, "divide by.*need"),
        (lambda y, xi: y / [1, 0, 1], "divided by zero"),
        (lambda y, xi: y**2, "not linear"),
        (lambda y, xi: y + np.ones(4), r"buy.*\(3,\) and \(4,\)"),
        (lambda y, xi: np.ones((3, 2)) @ y, r"\(3, 2\) and \(3,\)"),
        (lambda y, xi: y.reshape(2, 2), "reshape"),
        (lambda y, xi: y * [1, np.nan, 1], r"entry \[1\].*buy.*NaN"),
        (lambda y, xi: y <= np.inf, "infinite"),
        (lambda y, xi: y + "1", "real numbers"),
        (lambda y, xi: y * 1j, "real numbers"),
        (lambda y, xi: y + [[1], [1, 2]], "differ in length"),  # noqa: RUF005
        (lambda y, xi: 0 <= y <= 1, "chained"),
        (lambda y, xi: y < 1, "<="),
        (lambda y, xi: np.exp(y), "np.exp"),
        (lambda y, xi: np.max(y), "np.max"),
        (lambda y, xi: y + jaxalp.Model().decision(3), "different models"),
        (lambda y, xi: pd.DataFrame(MATRIX) @ y <= 1, r"np\.dot\(frame"),
    ],
)
def test_mistakes_are_named(mistake, message):
    model = jaxalp.Model()
    with pytest.raises(ModelError, match=message):
        mistake(model.decision(3, name="buy"), model.uncertain(3, name="need"))
