import numpy as np
import pytest
from uncertainty_sets import SETS, ball, box, budget

from jaxalp.geometry import sampling
from jaxalp.geometry.sampling import sample
from jaxalp.solvers.clock import Clock


def drawn(uncertainty, count, seed=0, **options):
    return sample(uncertainty, count, np.random.default_rng(seed), Clock(), **options)


def distinct(points):
    return {tuple(point) for point in points.round(9)}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("adverse", [(-1, 1), (0, 1), ([0, -1, 0], [0, 0, 1])])
def test_every_scenario_lies_in_the_set_and_the_seed_repeats_it(name, adverse):
    uncertainty, holds = SETS[name]
    points = drawn(uncertainty, 100, adverse=adverse)
    assert points.shape == (100, 3)
    assert holds(points).all()
    assert ((points >= 0) & (points <= 1)).all()
    assert np.array_equal(points, drawn(uncertainty, 100, adverse=adverse))


def test_all_vertices_of_small_sets_are_found_once_and_the_rest_lie_between():
    corners = distinct(np.indices([2, 2, 2]).reshape(3, -1).T)
    tips = distinct(0.5 + np.vstack([np.eye(3), -np.eye(3)]) / 2)
    for uncertainty, vertices in ((box(3), corners), (ball(3), tips)):
        points = drawn(uncertainty, 200)
        assert distinct(points[: len(vertices)]) == vertices
        assert len(distinct(points)) > 180


def test_when_more_is_worse_the_whole_budget_is_spent_on_what_matters():
    matters = np.arange(300) % 2
    points = drawn(budget(300, 2.5), 400, adverse=(0, matters))
    assert points.sum(1) == pytest.approx(2.5)
    assert not points[:, matters == 0].any()
    assert distinct(np.sort(points[:200])[:, -4:]) == {(0, 0.5, 1, 1)}


def test_no_uncertainty_and_no_scenarios():
    assert drawn(box(0), 5).shape == (5, 0)
    assert drawn(ball(2), 0).shape == (0, 2)


def test_memory_is_capped(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_VALUES", 1000)
    assert drawn(budget(100, 3), 10**9).shape == (10, 100)
