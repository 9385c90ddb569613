import numpy as np
import pytest

from jaxalp.exact.schemes import regions_in, shapes


def test_tree_shapes_are_counted_by_the_wedderburn_etherington_numbers():
    assert [len(list(shapes("tree", K, 2))) for K in range(1, 10)] == [1, 1, 1, 2, 3, 6, 11, 23, 46]


@pytest.mark.parametrize("scheme", ["tree", "orthant"])
def test_sides_agree_with_routing(scheme):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2))
    for shape in shapes(scheme, 5, 2):
        partition = shape.blank.with_theta(rng.normal(size=shape.blank.theta.shape))
        scores = np.column_stack([points, np.ones(200)]) @ partition.theta.T
        assert len(partition) == regions_in(scheme, 5)
        assert (shape.sides[partition.route(points)] * scores <= 0).all()


def test_only_twin_subtrees_are_mirrors():
    balanced, chain = shapes("tree", 4, 1)
    assert balanced.mirrors == [([0], [1]), ([2], [3]), ([0, 1], [2, 3])]
    assert chain.mirrors == [([2], [3])]
