"""The public routers, as a user of JAX would use them."""

import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import expit, softmax
from sweeps import long

from jaxalp import ModelError, SoftOrthant, SoftScores, SoftTree

SCHEMES = [SoftTree, SoftOrthant, SoftScores]
KEY = jax.random.key(0)
UNIT = np.random.default_rng(0).normal(size=(60, 3)) * [1, 1, 0]
TABLE = UNIT * [1e-4, 1e3, 1] + [0, 5e3, 7]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("K", "dtype"), [(1, np.float32), (4, np.float32), (5, np.float64)])
def test_probabilities_sum_to_one_and_cool_to_the_hardened_partition(scheme, K, dtype):
    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"):
        router = scheme().init(table := TABLE.astype(dtype), K, key=KEY)
        routed = jax.jit(jax.vmap(router, (0, None)))
        warm, cold = routed(table, 1.0), routed(table, 0.0)
    partition = router.harden()
    assert warm.dtype == router.theta.dtype == dtype
    assert len(partition) == (8 if (scheme, K) == (SoftOrthant, 5) else K)
    assert np.asarray(warm).sum(1) == pytest.approx(1, abs=1e-5)
    assert np.asarray(cold) == pytest.approx(np.eye(len(partition))[partition.route(TABLE)])
    assert not partition.theta[:, 2].any()  # the constant column


def test_the_probabilities_are_those_of_the_formulas():
    z = np.c_[(UNIT[:, :2] - UNIT[:, :2].mean(0)) / UNIT[:, :2].std(0), np.zeros(60), np.ones(60)]
    scores, tree = SoftScores().init(TABLE, 3, key=KEY), SoftTree().init(TABLE, 3, key=KEY)
    expected = softmax(-z @ np.asarray(scores.theta).T / 0.5, axis=1)
    assert np.asarray(scores(TABLE, 0.5)) == pytest.approx(expected, abs=1e-5)
    top, below = expit(z @ np.asarray(tree.theta).T).T
    expected = np.c_[top, (1 - top) * (1 - below), (1 - top) * below]
    assert np.asarray(tree(TABLE)) == pytest.approx(expected, abs=1e-5)


def test_orthants_keep_to_a_cap_on_their_regions():
    router = SoftOrthant(max_regions=3).init(TABLE, 8, key=KEY)
    assert len(router.harden()) == len(router(TABLE[0])) == 3
    assert np.array_equal(router(TABLE, 0.0).argmax(1), router.harden().route(TABLE))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_only_theta_has_a_gradient_and_it_matches_finite_differences(scheme):
    with jax.enable_x64(True):
        router = scheme().init(TABLE, 4, key=KEY)
        loss = jax.jit(lambda router: (jax.vmap(router)(TABLE)[:, 0] * UNIT[:, 0]).sum())
        gradient = jax.grad(loss)(router)
        way = np.random.default_rng(0).normal(size=router.theta.shape)
        up, down = (loss(router.with_theta(router.theta + h * way)) for h in (1e-6, -1e-6))
        assert float((gradient.theta * way).sum()) == pytest.approx(float(up - down) / 2e-6)
    assert [np.any(np.asarray(leaf)) for leaf in jax.tree.leaves(gradient)].count(True) == 1


def test_an_ensemble_trains_alike_in_any_units_even_with_weight_decay():
    wanted, optimizer = np.eye(2)[1 * (UNIT[:, 0] > UNIT[:, 1])], optax.adamw(0.1, weight_decay=0.3)

    @jax.jit
    def trained(table):
        def one(key):
            def step(carry, _):
                router, state = carry
                gradient = jax.grad(lambda one: -(jax.vmap(one)(table) * wanted).mean())(router)
                updates, state = optimizer.update(gradient, state, router)
                return (eqx.apply_updates(router, updates), state), None

            router = SoftTree().init(table, 2, key=key)
            return jax.lax.scan(step, (router, optimizer.init(router)), length=80)[0][0]

        return jax.vmap(one)(jax.random.split(KEY, 3))

    plain, odd = (jax.tree.map(lambda array: array[0], trained(one)) for one in (UNIT, TABLE))
    assert np.asarray(odd(TABLE)) == pytest.approx(np.asarray(plain(UNIT)), abs=1e-3)
    assert (odd.harden().route(TABLE) == wanted.argmax(1)).mean() > 0.9
    with pytest.raises(ModelError, match="ensemble of 3"):
        trained(UNIT).harden()


def test_equinox_saves_all_of_a_router(tmp_path):
    router = SoftTree().init(TABLE, 4, key=KEY)
    eqx.tree_serialise_leaves(tmp_path / "router", router)
    like = SoftTree().init(UNIT, 4, key=jax.random.key(1))
    loaded = eqx.tree_deserialise_leaves(tmp_path / "router", like)
    assert np.array_equal(loaded.harden().theta, router.harden().theta)


@long
def test_a_table_is_sharded_over_the_chosen_devices():
    code = """
import jax, numpy as np, jaxalp
jax.config.update("jax_num_cpu_devices", 4)
table, key = np.random.default_rng(0).normal(size=(40, 2)), jax.random.key(0)
alone = jaxalp.SoftTree().init(table, 3, key=key)(table)
with jaxalp.use_devices("cpu"):
    router = jaxalp.SoftTree().init(table, 3, key=key)
    shared = jax.jit(lambda router: router(table))(router)
    assert np.allclose(router(table[:37]), alone[:37], atol=1e-6)
assert [part.data.shape for part in shared.addressable_shards] == [(10, 3)] * 4
assert np.allclose(shared, alone, atol=1e-6)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda router: router(jnp.zeros(2)), "3 values"),
        (lambda router: router(TABLE[0], -1.0), "temperature"),
        (lambda router: router.with_theta(router.theta * np.nan).harden(), "not finite"),
        (lambda router: jax.jit(lambda one: one.harden())(router), "outside jit"),
        (lambda router: router.harden().route(TABLE[:, :2]), "3 values"),
        (lambda router: SoftTree().init(TABLE[0], 2, key=KEY), "one scenario a row"),
        (lambda router: SoftTree().init(TABLE * np.nan, 2, key=KEY), "row 0, column 0"),
        (lambda router: SoftTree().init(TABLE, 0, key=KEY), "K must"),
        (lambda router: SoftTree().init(TABLE, 2, key=0), "jax.random.key"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ModelError, match=cause):
        call(SoftTree().init(TABLE, 4, key=KEY))
