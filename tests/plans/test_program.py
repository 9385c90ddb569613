import numpy as np
import oracles
import pytest

import jaxalp
from jaxalp.geometry.polytope import Polytope, pruned
from jaxalp.partition import Cell, Partition
from jaxalp.plans.program import best_plan
from jaxalp.plans.subproblem import Subproblem
from jaxalp.plans.thresholds import static_by_thresholds
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.milp import Effort

EXACT = Effort(gap=1e-9, full_nodes=None, enough=0.0)
FAMILIES = [
    lambda seed: oracles.knapsacks(seed, d=3),
    lambda seed: oracles.covering(seed, n=4, d=3, integers=2),
    lambda seed: oracles.covering(seed, integers=0),
    oracles.selection,
]


def task_of(model):
    return Task.of(model.compile(), jaxalp.WorstCase())


def random_cell(small, rng):
    A = rng.normal(size=(2, small.dimension))
    return Cell(A, A @ small.corners().mean(0) + rng.uniform(0, 0.2, 2))


def solved(task, subproblem):
    return task.value_out(best_plan(task.form, (subproblem, EXACT), Clock()).value)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_a_robust_program_matches_the_program_over_the_vertices(family, seed):
    small, rng = family(seed), np.random.default_rng(seed)
    task, cells = task_of(small.model()), [random_cell(small, rng) for _ in range(1 + seed % 2)]
    corners = np.vstack([small.corners(*cell) for cell in cells])
    expected = pytest.approx(small.best_for(corners), abs=1e-5)
    assert solved(task, Subproblem(tuple(cells))) == expected
    assert (
        solved(task, Subproblem.on(jaxalp.WorstCase(), corners, np.ones(len(corners)))) == expected
    )


@pytest.mark.parametrize("shape", ["ball", "hull", "simplex"])
@pytest.mark.parametrize("seed", range(3))
def test_lifted_and_flat_sets_match_their_vertices(shape, seed):
    rng, model = np.random.default_rng(seed), jaxalp.Model()
    y, xi = model.decision(5, kind="binary"), model.uncertain(3)
    points = {"ball": np.vstack([np.eye(3), -np.eye(3)]), "simplex": np.eye(3)}.get(
        shape, rng.normal(size=(6, 3))
    )
    restrictions = {
        "ball": [abs(xi).sum() <= 1],
        "hull": [jaxalp.hull(xi, points)],
        "simplex": [xi >= 0, xi.sum() == 1],
    }
    for restriction in restrictions[shape]:
        model.restrict(restriction)
    P, W = rng.uniform(-1, 1, (2, 5, 3))
    model.maximize((3 + P @ xi) @ y)
    model.add((3 + W @ xi) @ y <= 11)
    plans = np.indices([2] * 5).reshape(5, -1).T
    feasible = (plans @ (3 + W @ points.T) <= 11).all(1)
    expected = (plans @ (3 + P @ points.T)).min(1)[feasible].max()
    assert solved(task_of(model), Subproblem((Cell.whole(3),))) == pytest.approx(expected)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 0.9])
def test_a_sampled_program_matches_enumeration(alpha):
    small, points = oracles.knapsacks(1), np.random.default_rng(0).uniform(size=(20, 2))
    costs = np.sort(small.costs(small.plans(), points), axis=1)
    expected = costs[:, round(20 * alpha) :].mean(1).min()
    subproblem = Subproblem.on(jaxalp.CVaR(points, alpha), points, np.ones(20))
    assert solved(task_of(small.model()), subproblem) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_the_threshold_search_matches_enumeration(seed):
    rng, model = np.random.default_rng(seed), jaxalp.Model()
    y, xi = model.decision(5, kind="binary"), model.uncertain(5, lb=0, ub=1)
    (cost, usage), rise, base = (
        rng.uniform(1, 2, (2, 5)),
        rng.uniform(-1, 3, 5),
        rng.uniform(-1, 1, 5),
    )
    model.restrict(usage @ xi <= 2.5)
    model.minimize((cost + rise * xi) @ y + base @ xi)
    model.add(y.sum() == 2)
    corners = oracles.vertices(
        np.vstack([np.eye(5), -np.eye(5), usage]), np.r_[np.ones(5), np.zeros(5), 2.5]
    )
    plans = np.indices([2] * 5).reshape(5, -1).T
    worst = (plans @ (cost + rise * corners).T + corners @ base).max(1)
    task = task_of(model)
    found = static_by_thresholds(task.form, Clock())
    assert task.value_out(found.value) == pytest.approx(worst[plans.sum(1) == 2].min())


def test_pruning_keeps_one_of_two_regions_that_coincide_and_drops_empty_ones():
    uncertainty = task_of(oracles.stocking(2)).form.uncertainty
    scores = np.array([[1.0, 0, 0], [1.0, 0, 0], [0, 1.0, 0], [0, 0, 5.0]])
    partition, kept = pruned(Partition.best_response(scores), uncertainty, Clock())
    assert kept.tolist() == [0, 2]
    assert not any(Polytope(uncertainty, cell, Clock()).is_thin for cell in partition.cells)
