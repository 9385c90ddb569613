import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest

import jaxalp


@pytest.mark.parametrize("family", [oracles.knapsacks, oracles.covering, oracles.selection])
@pytest.mark.parametrize("seed", range(3))
def test_value_and_gradient_match_vertex_enumeration_and_its_differences(family, seed):
    small, rng = family(seed), np.random.default_rng(seed)
    shift, scale = 3.0, 2.0
    A = rng.normal(size=(2, small.dimension))
    b = A @ (shift + scale * small.corners().mean(0)) + 0.1

    def expected(A, b):
        return small.best_for(small.corners(A * scale, b - shift * A.sum(1)), relaxed=True)

    value = jaxalp.region_value(small.model(shift, scale))
    with jax.enable_x64(True):
        found, slopes = jax.value_and_grad(value, argnums=(0, 1))(A, b)
        found, slope_A, slope_b = map(np.asarray, (found, *slopes))
    assert found == pytest.approx(expected(A, b), abs=1e-6)
    for _ in range(3):
        dA, db = 1e-5 * rng.normal(size=A.shape), 1e-5 * rng.normal(size=2)
        difference = (expected(A + dA, b + db) - expected(A - dA, b - db)) / 2
        assert (slope_A * dA).sum() + slope_b @ db == pytest.approx(difference, rel=1e-2, abs=1e-8)


def test_it_composes_with_jit_and_vmap_in_single_precision():
    value = jaxalp.region_value(oracles.stocking(1))  # on [0, t] the waste is t
    slope = jax.jit(jax.vmap(jax.value_and_grad(lambda t: value(jnp.ones((1, 1)), t[None]) ** 2)))
    values, slopes = slope(jnp.array([0.25, 0.5]))
    assert values.dtype == jnp.float32
    np.testing.assert_allclose(np.r_[values, slopes], [0.0625, 0.25, 0.5, 1.0], rtol=1e-6)


def test_empty_infeasible_and_misshapen_regions():
    value = jaxalp.region_value(oracles.tracking(0.3))
    assert value([[1.0]], [-1.0]) == -np.inf
    assert value([[1.0]], [0.9]) == np.inf
    with pytest.raises(jaxalp.ModelError, match="rows × 1"):
        value([[1.0, 2.0]], [0.5])
