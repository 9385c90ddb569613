import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from policies import certified, staircase, two_plans
from scipy.spatial import ConvexHull

import jaxalp
from jaxalp import plots
from jaxalp.partition import Partition


@pytest.fixture
def ax():
    return Figure().subplots()


def outlines(ax):
    return [patch.get_xy()[:-1] for patch in ax.patches]


def area(corners):
    (x, y), (u, v) = corners.T, np.roll(corners, -1, axis=0).T
    return (x @ v - y @ u) / 2


def cut(size, restriction, planes, name="xi"):
    model = jaxalp.Model()
    model.restrict(restriction(model.uncertain(size, name=name)))
    model.minimize(model.decision())
    partition = Partition.tree(np.array(planes, dtype=float))
    return certified(model, partition, np.arange(len(partition))[:, None])


def test_two_dimensions_give_the_exact_polygons(ax):
    plots.partition(two_plans(jaxalp.Expectation([[1, 2]])), ax=ax)
    left, right = (set(map(tuple, corners.round(9))) for corners in outlines(ax))
    assert left == {(0, 0), (7, 0), (7, 8), (5, 10), (0, 10)}
    assert right == {(7, 0), (10, 0), (10, 5), (7, 8)}
    assert ax.collections[0].get_offsets().tolist() == [[1, 2]]


def test_the_polygons_tile_a_lifted_set(ax):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 2))
    policy = cut(2, lambda xi: jaxalp.hull(xi, points), rng.normal(size=(5, 3)), name="$^$")
    plots.partition(policy, ax=ax)
    assert sum(map(area, outlines(ax))) == pytest.approx(ConvexHull(points).volume)
    labels = [int(text.get_text()) for text in ax.texts]
    assert labels == policy.select([corners.mean(0) for corners in outlines(ax)]).tolist()
    ax.figure.savefig(io.BytesIO())


def test_one_dimension_gives_intervals(ax):
    plots.partition(staircase(3), ax=ax)
    ends = [(corners[:, 0].min(), corners[:, 0].max()) for corners in outlines(ax)]
    np.testing.assert_allclose(ends, [(0, 1), (1, 2), (2, 3)], atol=1e-9)


def test_a_flat_set_gives_segments(ax):
    plots.partition(cut(2, lambda xi: [xi >= 0, xi.sum() == 1], [[1, -1, 0]]), ax=ax)
    assert [np.ptp(line.get_xdata()) for line in ax.lines] == pytest.approx([0.5, 0.5])


def test_more_dimensions_give_a_slice(ax):
    policy = cut(3, lambda xi: abs(xi).sum() <= 1, [[1, 0, 1, 0]])
    plots.partition(policy, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("xi[0]", "xi[2]")
    assert list(map(area, outlines(ax))) == pytest.approx([1, 1])
    ax.clear()
    plots.partition(policy, ["xi[1]", 0], at=[0, 0, 0.5], ax=ax)
    assert "xi[2] = 0.5" in ax.get_title()
    assert list(map(area, outlines(ax))) == pytest.approx([0.5])
    with pytest.raises(jaxalp.ModelError, match="misses"):
        plots.partition(policy, at=[0, 2, 0], ax=ax)
    with pytest.raises(jaxalp.ModelError, match="'rain' is not among"):
        plots.partition(policy, ["rain"], ax=ax)


def test_the_frontier_is_drawn_against_the_k_that_was_asked_for(ax):
    policy = two_plans()
    plots.frontier([replace(policy, K=5), replace(policy, K=1, value=50.0), policy], ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1, 50], [2, 44], [5, 44]]
    assert {line.get_label(): line.get_ydata()[0] for line in ax.lines}["bound"] == 40


def test_history_and_losses(ax):
    assert plots.history(two_plans(), ax=ax).lines[0].get_xydata().tolist() == [
        [0.1, 50],
        [0.2, 50],
    ]
    plots.losses([[3, 2], [4, 1]], ax=ax)
    assert ax.lines[-1].get_ydata().tolist() == [4, 1]


def test_each_category_gets_a_panel(ax):
    model = jaxalp.Model()
    model.uncertain(name="day", categories=["Mon", "Sat"])
    heat, stock = model.uncertain(lb=0, ub=10, name="heat"), model.decision()
    model.add(stock >= heat)
    model.minimize(stock - heat)
    policy = jaxalp.solve(model, jaxalp.Partition.tree([[0, 4, 1, -7]]))
    panels = plots.partition(policy, ax=ax).figure.axes
    assert [panel.get_title() for panel in panels] == ["day[Mon]", "day[Sat]"]
    areas = [list(map(area, outlines(panel))) for panel in panels]
    assert np.array(areas) == pytest.approx(np.array([[7, 3], [3, 7]]), abs=1e-6)
