import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import Delaunay

import jaxalp
from jaxalp.problem.membership import contains

units = pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0, 1e-6), (1e6, 1), (0, 1e6)])


def uncertainty(size, restrictions=lambda xi: [], **bounds):
    model = jaxalp.Model()
    model.minimize(model.decision())
    model.restrict(restrictions(model.uncertain(size, **bounds)))
    return model.compile().uncertainty


def draws(count, size):
    return np.random.default_rng(0).uniform(-1.2, 1.2, (count, size))


SETS = {
    "box": lambda u: [u >= -1, u <= 1],
    "budget": lambda u: [u >= -0.5, u.sum() <= 1],
    "ball": lambda u: [abs(u).sum() <= 1],
    "weighted": lambda u: [abs(u - 0.1) @ [1, 2, 0.5] + u[0] <= 1.1, u[1] >= -0.2],
    "facets": lambda u: [
        u @ np.array(signs) <= 1 for signs in itertools.product([-1, 1], repeat=3)
    ],
}


@units
@pytest.mark.parametrize("name", SETS)
def test_agrees_with_numpy(name, shift, scale):
    u = draws(30_000, 3)
    expected = [all(np.all(holds) for holds in SETS[name](point)) for point in u[-300:]]
    found = uncertainty(3, lambda xi: SETS[name]((xi - shift) / scale))
    assert 0 < sum(expected) < 300
    assert contains(found, shift + scale * u)[-300:].tolist() == expected


@units
@pytest.mark.parametrize("name", ["box", "ball", "facets", "hull"])
def test_tolerance_is_relative_to_the_range(name, shift, scale):
    def restrictions(xi):
        if name == "hull":
            return jaxalp.hull(xi, shift + scale * np.vstack([np.eye(3), -np.eye(3)]))
        return SETS[name]((xi - shift) / scale)

    edge = np.array([1, 0, 0] if name == "box" else [0.5, 0.3, 0.2])
    scenarios = shift + scale * np.outer([1, 1 + 1e-7, 1 + 1e-4], edge)
    assert contains(uncertainty(3, restrictions), scenarios).tolist() == [True, True, False]


@units
def test_hull_agrees_with_a_triangulation(shift, scale):
    points, u = np.random.default_rng(1).uniform(-1, 1, (30, 3)), draws(3000, 3)
    found = uncertainty(3, lambda xi: jaxalp.hull(xi, shift + scale * points))
    expected = Delaunay(points).find_simplex(u) >= 0
    assert np.array_equal(contains(found, shift + scale * u), expected)
    assert contains(found, shift + scale * points).all()


def test_hull_cut_by_a_ball():
    points, u = np.random.default_rng(2).uniform(-1, 1, (12, 2)), draws(2000, 2)
    found = uncertainty(2, lambda xi: [jaxalp.hull(xi, points), abs(xi).sum() <= 0.9])
    expected = (Delaunay(points).find_simplex(u) >= 0) & (abs(u).sum(1) <= 0.9)
    assert np.array_equal(contains(found, u), expected)


def test_flat_sets():
    scenarios = np.array([[0.2, 0.3, 0.5], [0.1, 0.1, 0.8], [0.2, 0.3, 0.49], [0.2, 0.3, 0.51]])
    for simplex in [lambda xi: xi.sum() == 1, lambda xi: jaxalp.hull(xi, np.eye(3))]:
        inside = contains(uncertainty(3, simplex, lb=0), scenarios)
        assert inside.tolist() == [True, True, False, False]


@units
def test_fixed_and_unbounded_values(shift, scale):
    found = uncertainty(2, lb=shift + scale * np.array([2, 1]), ub=[shift + scale * 2, np.inf])
    u = np.array([[2, 1e9], [2 + 1e-13, 1], [2.01, 1], [2, 0.99]])
    assert contains(found, shift + scale * u).tolist() == [True, True, False, False]


def test_nothing_to_test():
    assert contains(uncertainty(0), np.zeros((2, 0))).tolist() == [True, True]
    assert contains(uncertainty(2), np.zeros((0, 2))).shape == (0,)


def test_an_empty_set_holds_nothing():
    empty = uncertainty(2, lambda xi: [jaxalp.hull(xi, np.eye(2)), xi.sum() <= 0.5])
    assert not contains(empty, draws(100, 2)).any()


def test_a_ball_needs_no_solver():
    script = """
import sys, numpy, jaxalp
from jaxalp.problem.membership import contains
ball = jaxalp.testbeds.project_management(3).compile().uncertainty
assert contains(ball, numpy.full((1, 3), 0.5)).all()
assert not {"highspy", "jax", "pyscipopt", "pandas"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
