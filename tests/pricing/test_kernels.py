import tracemalloc

import numpy as np
import pytest
from tensors import DECISIONS, random_rows, values

from jaxalp.pricing import kernels
from jaxalp.problem.biaffine import BiAffine


@pytest.mark.parametrize(
    ("dimension", "used", "widths", "count", "size"),
    [
        (4, 4, [4, 0], 40_000, 9),  # several blocks
        (100, 100, [100, 90, 1, 10, 0], 70, 19),  # dense and gathered rows; many plans
        (200, 5, [5, 1], 30, 2),  # few columns in use
        (0, 0, [0], 2, 3),
        (2, 2, [], 1, 1),
    ],
)
def test_kernels_agree_with_numpy(dimension, used, widths, count, size):
    rng = np.random.default_rng(dimension)
    objective, f = random_rows(rng, [used], dimension, used)
    constraints, g = random_rows(rng, widths, dimension, used)
    plans, points = rng.uniform(-1, 1, (size, DECISIONS)), rng.normal(size=(count, dimension))
    excess = values(g, plans, points).max(2, initial=0.0)
    clear = ((excess == 0) | (excess > 1e-5)).all(1)
    expected = np.where(excess > 0, np.inf, values(f, plans, points)[..., 0])
    labels = np.where(np.isfinite(expected.min(1)), expected.argmin(1), -1)
    costs = kernels.costs(objective, constraints, plans, points)
    np.testing.assert_allclose(costs[clear], expected[clear], atol=1e-12)
    found = kernels.assignment(objective, constraints, plans, points)
    np.testing.assert_array_equal(found[clear], labels[clear])


def test_working_memory_does_not_grow_with_the_scenarios():
    rng = np.random.default_rng(0)
    (objective, _), (constraints, _) = (random_rows(rng, [4], 4, 4) for _ in range(2))
    plans, points = rng.normal(size=(9, DECISIONS)), rng.normal(size=(1_000_000, 4))
    kernels.assignment(objective, constraints, plans, points[:100_000])
    tracemalloc.start()
    labels = kernels.assignment(objective, constraints, plans, points)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak - labels.nbytes < points.nbytes / 8


@pytest.mark.parametrize(
    ("slopes", "scenario"),
    [
        ([1e-39, 0, 0], [1e38, 0, 0]),  # the slope underflows
        ([1e-46, 0, 0], [1e45, 0, 0]),  # and the value overflows
        ([-1e-30, 1, 0], [1e39, 2e9, 0]),  # the value overflows, but not its product
        ([-4, 3, 3], [1e38, 1e38, 1e38]),  # a product overflows, and the sum is of the other sign
    ],
)
def test_what_single_precision_cannot_hold_is_assigned_in_double(slopes, scenario):
    """Row 0 is broken. Row 1 holds, and would hide a row 0 of -inf."""
    tensor = np.zeros((2, 13))
    tensor[:, 0], tensor[:, 4:], tensor[0, 1:4] = -0.01, 1e-50, slopes
    tensor[1, 0] = -1e36 if max(map(abs, slopes)) >= 1 else -0.01
    point = np.pad([scenario], ((0, 0), (0, 9)))
    assert (tensor @ np.append(1, point) > 0).tolist() == [True, False]
    r, i = np.nonzero(tensor)
    constraints = BiAffine.from_terms((2, 1, 12), r, np.full(len(r), -1), i - 1, tensor[r, i])
    objective = BiAffine.from_terms((1, 1, 12), [0], [0], [-1], [1.0])
    assert kernels.assignment(objective, constraints, np.zeros((1, 1)), point) == kernels.NO_PLAN
