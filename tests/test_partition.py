import tracemalloc

import numpy as np
import pytest
from policies import chain_of

from jaxalp.partition import Partition

RNG = np.random.default_rng(0)
THETA, POINTS = RNG.normal(size=(4, 3)), RNG.normal(size=(400, 2))
SCORES = POINTS @ THETA[:, :2].T + THETA[:, 2]
PARTITIONS = {
    "whole": (Partition.whole(2), 1),
    "tree": (Partition.tree(THETA), 5),
    "orthants": (Partition.orthants(THETA), 16),
    "best response": (Partition.best_response(THETA), 4),
    "split": (Partition.best_response(THETA).split(2, THETA[0]), 5),
    "without": (Partition.orthants(THETA).without({0, 1, 6}), 13),
}


@pytest.mark.parametrize("name", PARTITIONS)
def test_each_scenario_lies_in_the_cell_it_is_routed_to_and_no_other(name):
    partition, regions = PARTITIONS[name]
    inside = np.array([(b >= POINTS @ A.T).all(1) for A, b in partition.cells]).T
    assert np.array_equal(inside, np.eye(regions)[partition.route(POINTS)])


def test_each_scheme_routes_by_its_formula():
    assert np.array_equal(Partition.best_response(THETA).route(POINTS), SCORES.argmin(1))
    assert np.array_equal(Partition.orthants(THETA).route(POINTS), (SCORES > 0) @ [8, 4, 2, 1])
    up = SCORES > 0
    leaves = np.where(up[:, 0], 2 + up[:, 2], up[:, 1])
    assert np.array_equal(Partition.tree(THETA[:3]).route(POINTS), leaves)


def test_a_boundary_belongs_to_both_cells_and_goes_to_the_first():
    partition, edge = Partition.tree(np.array([[2.0, -1.0]])), np.array([[0.5]])
    assert partition.route(edge).tolist() == [0]
    assert all(cell.holds(edge).all() for cell in partition.cells)


def test_a_split_moves_only_the_upper_side_and_can_be_undone():
    tree = Partition.tree(THETA[:3])
    before, split = tree.route(POINTS), tree.split(1, THETA[3])
    assert np.array_equal(
        split.route(POINTS), np.where((before == 1) & (SCORES[:, 3] > 0), 4, before)
    )
    assert np.array_equal(split.without({4}).route(POINTS), before)


def test_the_last_region_cannot_be_removed():
    with pytest.raises(ValueError, match="at least one region"):
        Partition.tree(THETA[:1]).without({0, 1})


def test_a_change_of_coordinates_keeps_the_regions():
    origin, scale, tree = np.array([5.0, -3.0]), np.array([0.1, 20.0]), Partition.tree(THETA)
    moved = tree.substituted(origin, scale).route((POINTS - origin) / scale)
    assert np.array_equal(moved, tree.route(POINTS))


def test_no_depth_is_too_much_for_a_walk():
    depth = 1500  # beyond Python's recursion limit
    chain, points = chain_of(depth + 1), np.arange(depth + 1)[:, None] + 0.5
    regions = np.arange(depth + 1)
    assert len(chain) == depth + 1
    assert chain.cell(depth).b.tolist() == list(range(-1, -depth - 1, -1))
    assert np.array_equal(chain.untied().route(points), regions)
    assert np.array_equal(chain.without({depth}).route(points), regions.clip(max=depth - 1))
    split = chain.split(depth, np.array([1.0, -depth - 0.25]))
    assert np.array_equal(split.route(points), regions + (regions == depth))


def test_untying_gives_each_node_its_own_scores_in_preorder():
    untied = Partition.orthants(THETA[:2]).untied()
    assert np.array_equal(untied.theta, THETA[[0, 1, 1]])
    assert np.array_equal(untied.route(POINTS), (SCORES[:, :2] > 0) @ [2, 1])


def test_routing_through_a_wide_node_takes_little_memory():
    sites, points = np.arange(2000.0), RNG.uniform(0, 1999, (20_000, 1))
    nearest = Partition.best_response(np.column_stack([-2 * sites, sites**2]))
    tracemalloc.start()
    regions = nearest.route(points)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(regions, points[:, 0].round())
    assert peak < 8 * len(sites) * len(points) / 4
