import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxalp
from jaxalp import ModelError


@pytest.fixture
def shop():
    model = jaxalp.Model()
    buy, need = model.decision(3, name="buy"), model.uncertain(3, name="need")
    model.minimize(buy.sum())
    return model, buy, need


def support(uncertainty, direction):
    """The greatest direction · ξ over Ξ."""
    A, b, equal = uncertainty.A.toarray(), uncertainty.b, uncertainty.equality
    cost = np.r_[-np.asarray(direction), np.zeros(A.shape[1] - uncertainty.size)]
    limits = np.column_stack([uncertainty.lb, uncertainty.ub])
    return -linprog(cost, A[~equal], b[~equal], A[equal], b[equal], limits).fun


def test_blocks_bounds_and_names():
    model = jaxalp.Model()
    grid = model.decision((2, 2), kind="integer", lb=[-0.5, 0.2], ub=0.3 / 0.1)
    model.decision(kind="binary", name="y")
    model.decision(1, lb=None, name="free")
    model.add(grid[0] >= model.uncertain(lb=1, ub=1))
    model.add((row.sum() == 1 for row in grid), name="once")
    model.maximize(2 * grid[1, 0] + 5)
    problem = model.compile()
    assert problem.decision_names == ["y2[0,0]", "y2[0,1]", "y2[1,0]", "y2[1,1]", "y", "free[0]"]
    assert problem.uncertain_names == ["xi"]
    assert problem.constraint_names == ["constraint[0]", "constraint[1]", "once[0]", "once[1]"]
    assert problem.lb.tolist() == [0, 1, 0, 1, 0, -np.inf]
    assert problem.ub.tolist() == [3, 3, 3, 3, 1, np.inf]
    assert problem.integer.tolist() == [True] * 5 + [False]
    assert problem.equality.tolist() == [False, False, True, True]
    assert problem.constraints(np.arange(6), [1]).tolist() == [1, 0, 0, 4]
    assert problem.sense * problem.objective(np.arange(6), [1]) == 9


def test_nothing_uncertain():
    model = jaxalp.Model()
    model.minimize(model.decision(1))
    problem = model.compile()
    assert problem.constraints.shape == (0, 1, 0)
    assert (problem.uncertainty.size, problem.uncertainty.is_box) == (0, True)


def test_a_problem_is_a_snapshot():
    model, numbers = jaxalp.Model(), np.array([1.0, 2.0])
    y, xi = model.decision(2, ub=numbers), model.uncertain(2, ub=numbers)
    model.restrict(abs(xi - numbers).sum() <= 1)
    model.add(numbers * y >= xi)
    model.minimize(numbers @ y)
    first = model.compile()
    saved = pickle.dumps(first)
    numbers[:] = 7
    assert pickle.dumps(model.compile()) == saved
    model.add(model.decision() <= model.uncertain())
    model.compile().ub[:] = 0
    assert pickle.dumps(first) == saved
    assert pickle.loads(pickle.dumps(model)).compile().ub.tolist() == [1, 2, np.inf]


@pytest.mark.parametrize("seed", range(10))
def test_expanded_rows_have_the_absolute_values_as_their_maximum(shop, seed):
    model, buy, need = shop
    rng = np.random.default_rng(seed)
    weights, inner = rng.integers(0, 3, (4, 3)), rng.normal(size=(3, 3))

    def rows(y, xi):
        return weights @ abs(inner @ y - xi * y + 1) + abs(-abs(xi[:1]) - 2) * [0, 1, 0, 2] + y[0]

    model.add(rows(buy, need) <= 0, name="near")
    problem, (plan, scenario) = model.compile(), rng.normal(size=(2, 3))
    origin = np.array([name[:7] for name in problem.constraint_names])
    values = problem.constraints(plan, scenario)
    found = [values[origin == f"near[{k}]"].max() for k in range(4)]
    np.testing.assert_allclose(found, rows(plan, scenario))
    assert len(problem.lb) == 3
    assert len(set(problem.constraint_names)) == len(values) == len(problem.equality)


def test_a_weighted_ball_is_lifted(shop):
    model, _, need = shop
    centre, weights = np.array([1, 2, 3]), np.array([1, 2, 4])
    model.restrict(2 >= weights @ abs(need - centre))  # noqa: SIM300
    ball = model.compile().uncertainty
    assert ball.A.shape == (7, 6)
    for direction in np.random.default_rng(0).normal(size=(5, 3)):
        expected = direction @ centre + 2 * max(abs(direction) / weights)
        assert support(ball, direction) == pytest.approx(expected)


def test_restrictions_on_single_values_are_bounds(shop):
    model, _, need = shop
    model.restrict([abs(2 * need - 2) <= [2, 4, 6], need[0] == 0.5, need[1] >= 0])
    box = model.compile().uncertainty
    assert (box.is_box, box.lb.tolist(), box.ub.tolist()) == (True, [0.5, 0, -2], [0.5, 3, 4])


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
def test_a_hull_keeps_only_its_corners(shop, rank):
    model, _, need = shop
    rng = np.random.default_rng(rank)
    corners = 100 + rng.normal(size=(rank + 1, 3))
    points = np.vstack([rng.dirichlet(np.ones(rank + 1), 50) @ corners, corners, corners])
    model.restrict(jaxalp.hull(need, points))
    hull = model.compile().uncertainty
    assert len(hull.lb) == 3 + rank + 1
    for direction in rng.normal(size=(4, 3)):
        assert support(hull, direction) == pytest.approx(max(points @ direction))


def test_a_hull_of_a_frame_goes_by_name(shop):
    model, _, need = shop
    model.restrict(jaxalp.hull(need[1:], pd.DataFrame({"Need 2": [5, 6], "need_1": [1, 2]})))
    model.restrict(abs(need[0]) + abs(need[1]) <= 4)
    found = [support(model.compile().uncertainty, direction) for direction in np.eye(3)]
    assert found == pytest.approx([3, 2, 6])


def test_what_only_a_solver_can_see_compiles(shop):
    model, buy, need = shop
    model.restrict([need.sum() <= 0, need.sum() >= 1])
    model.add(buy == need)
    assert model.compile().equality.all()


def foreign():
    return jaxalp.Model().decision(name="stranger")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, y, xi: m.decision(2, lb=[0, 3], ub=2, name="z"), r"z\[1\] has lb = 3"),
        (lambda m, y, xi: m.decision(kind="integer", lb=0.2, ub=0.8), "no whole number"),
        (lambda m, y, xi: m.uncertain(2, ub=[1, np.nan], name="z"), r"ub of z\[1\] is NaN"),
        (lambda m, y, xi: m.uncertain(lb=np.inf), "no value"),
        (lambda m, y, xi: m.decision(2, ub=[1, 2, 3]), "shape"),
        (lambda m, y, xi: m.decision(3, ub=xi), "with a constraint"),
        (lambda m, y, xi: m.decision(2.5), "shape"),
        (lambda m, y, xi: m.decision(kind="bool"), "binary"),
        (lambda m, y, xi: m.uncertain(name="buy"), "already.*'buy'"),
        (lambda m, y, xi: m.decision(name="buy[0]"), r"two variables.*buy\[0\]"),
        (lambda m, y, xi: [m.add(row <= 1, name="c") for row in y], "already.*'c'"),
        (lambda m, y, xi: m.add(y.sum()), "comparison"),
        (lambda m, y, xi: m.add(True), "comparison"),
        (lambda m, y, xi: m.add(xi.sum() <= 1), "use restrict"),
        (lambda m, y, xi: m.add(foreign() <= 1), "another model.*stranger"),
        (lambda m, y, xi: m.add(abs(y - xi) >= 1, name="far"), r"abs\(.*buy\[0\].*'far'.*convex"),
        (lambda m, y, xi: m.add(abs(y) == 1), "convex"),
        (lambda m, y, xi: m.add(abs(m.decision(11)).sum() <= 1), "11 abs.*t >= e"),
        (lambda m, y, xi: m.add(jaxalp.hull(xi, np.eye(3))), "restrict"),
        (lambda m, y, xi: m.restrict(xi <= y), r"decision buy"),
        (lambda m, y, xi: m.restrict(abs(xi - y).sum() <= 1), r"decision buy"),
        (lambda m, y, xi: m.restrict(abs(xi).sum() >= 1), "convex"),
        (lambda m, y, xi: m.restrict([xi[1] >= 2, xi <= 1]), r"empty.*need\[1\]"),
        (lambda m, y, xi: jaxalp.hull(y, np.eye(3)), "uncertain values"),
        (lambda m, y, xi: jaxalp.hull(xi, np.eye(2)), "length 2"),
        (lambda m, y, xi: jaxalp.hull(xi, np.zeros((0, 3))), "at least one"),
        (lambda m, y, xi: m.minimize(y), "one number"),
        (lambda m, y, xi: m.minimize(abs(y).sum()), "t >= e"),
        (lambda m, y, xi: m.maximize(y[0] <= 1), "comparison"),
        (lambda m, y, xi: m.maximize(foreign()), "another model"),
        (lambda m, y, xi: jaxalp.Model().compile(), "no decisions"),
    ],
)
def test_mistakes_are_named(shop, mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(*shop), shop[0].compile()


def test_a_model_needs_an_objective():
    model = jaxalp.Model()
    model.decision()
    with pytest.raises(ModelError, match="no objective"):
        model.compile()
