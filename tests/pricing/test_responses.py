"""The recourse's LPs, against one call to SciPy for each. All data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from jaxalp.pricing import bases, kernels
from jaxalp.solvers.clock import Clock


@pytest.mark.parametrize("prices_vary", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_lp_gets_its_own_value_or_a_ray(seed, prices_vary):
    rng = np.random.default_rng(seed)
    W, equality = rng.normal(size=(4, 5)).round(1), np.arange(4) == 0
    lb, ub = np.array([0, 0, -1, -np.inf, 0]), np.array([2, 2, 1, 3, 0.0])
    h = rng.normal(scale=2, size=(200, 4))
    q = rng.normal(size=(200, 5) if prices_vary else 5)
    q[..., 3] = -abs(q[..., 3])
    found = bases.Family(sp.csr_array(W), equality, lb, ub, Clock()).solve(h.T, q.T)
    assert 0 < np.count_nonzero(found.excess) < len(h)
    for side, prices, values, duals, excess, _ in zip(
        h, np.broadcast_to(q, (200, 5)), *(part.T for part in found), strict=True
    ):
        best = linprog(prices, W[1:], side[1:], W[:1], side[:1], np.column_stack([lb, ub]))
        assert (excess > 0) == (best.status == 2)
        if best.success:
            assert prices @ values == pytest.approx(best.fun, abs=1e-7)
            assert (W @ values <= side + 1e-8).all()
            assert (duals[1:] >= -1e-8).all()


def test_shortage_and_surplus_take_two_solves_however_many_rows(monkeypatch):
    family = bases.Family(
        sp.csr_array([[1.0, -1.0]]), np.ones(1, bool), np.zeros(2), np.full(2, np.inf), Clock()
    )
    solves, solve = [], family._lp.solve
    monkeypatch.setattr(family._lp, "solve", lambda: solves.append(1) or solve())
    gap = np.random.default_rng(0).normal(size=(1, 50_000))
    found = family.solve(gap, np.array([3.0, 1.0]))
    assert [3, 1] @ found.values == pytest.approx(np.maximum(3 * gap, -gap)[0])
    assert len(solves) == 2


def test_the_kernel_finds_the_highest_dual_as_numpy_does():
    rng = np.random.default_rng(0)
    functions, points = rng.normal(size=(37, 13)), rng.normal(size=(500, 12))
    expected = (points @ functions[:, :-1].T + functions[:, -1]).argmax(1)
    assert np.array_equal(kernels.highest(functions, points), expected)


def test_a_value_that_should_vanish_does_so_though_each_solve_leaves_a_trace(monkeypatch):
    matrix, free = sp.csr_array(np.eye(2)), np.full(2, np.inf)
    family = bases.Family(matrix, np.ones(2, bool), -free, free, Clock())
    solve = family._lp.solve
    monkeypatch.setattr(
        family._lp, "solve", lambda: replace(s := solve(), x=s.x + np.array([0, 7e-14]))
    )
    assert family.solve(np.array([[1.0], [0.0]]), np.ones(2)).values[:, 0].tolist() == [1, 0]
