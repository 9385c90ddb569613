"""Soft routing through any partition: each node takes a softmin of its scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Bools, Floats
from jaxalp.errors import ModelError
from jaxalp.partition import ZERO, Node, Partition
from jaxalp.pricing import devices
from jaxalp.pricing.devices import product

COLDEST = 16
"""The least temperature, in units of the precision. Below it, rounding could overflow an exp."""


class Wiring(NamedTuple):
    """A partition's tree as arrays, so that trees of different forms train as one batch.

    Nodes that compare the same scores are one test. If all are hyperplanes, test j is plane j.
    """

    ways: np.ndarray  # ways × tests: the score of each way out of a test
    paths: Bools  # ways × tests × regions: whether the region lies that way
    regions: Bools  # false for padding
    planes: Bools  # the scores that are compared with zero alone

    @classmethod
    def of(cls, partition: Partition, scores: int = 0, regions: int = 0) -> Wiring:
        """Padded to at least so many scores and regions; the shapes then seldom differ."""
        scores, regions = max(scores, len(partition.theta)), max(regions, len(partition))
        are_planes = partition.are_planes.all()
        tests: dict[tuple[int, ...], int] = {(j, ZERO): j for j in range(scores) if are_planes}
        turns: list[tuple[int, int, int]] = []
        pending = [(partition.root, list[tuple[int, int]]())]
        while pending:
            branch, path = pending.pop()
            if isinstance(branch, Node):
                compared = tuple(sorted(branch.scores, reverse=True))
                test = tests.setdefault(compared, len(tests))
                for score, child in zip(*branch, strict=True):
                    pending.append((child, [*path, (compared.index(score), test)]))
            else:
                turns += [(*turn, branch) for turn in path]
        ways = np.full((2 if are_planes else scores + 1, len(tests)), ZERO, np.int32)
        for compared, test in tests.items():
            ways[: len(compared), test] = compared
        paths = np.zeros((*ways.shape, regions), bool)
        paths[tuple(np.array(turns, int).reshape(-1, 3).T)] = True
        planes = devices.padded(partition.are_planes, [scores], 1)
        return cls(ways, paths, np.arange(regions) < len(partition), planes)

    def memberships(self, scores: jax.Array) -> jax.Array:
        """From scores × scenarios to regions × scenarios: the product of softmins along a path."""
        paths = self.paths.astype(scores.dtype)
        if len(paths) == 2:  # the softmin of a hyperplane and 0 is a sigmoid
            below, above = jax.nn.log_sigmoid(-scores), jax.nn.log_sigmoid(scores)
            reached = product(paths[0].T, below) + product(paths[1].T, above)
        else:
            odds = -jnp.pad(scores, ((0, 1), (0, 0)))[self.ways]  # the last score is ZERO
            exists = jnp.any(self.paths, 2)[..., None]
            odds = jnp.where(exists, odds, jnp.finfo(scores.dtype).min / 2)
            reached = jnp.tensordot(paths, jax.nn.log_softmax(odds, axis=0), ((0, 1), (0, 1)))
        return jnp.where(self.regions[:, None], jnp.exp(reached), 0.0)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Scheme:
    """A tree that is fixed at compile time. A router that has one holds only floats."""

    build: Callable[[Floats], Partition]
    scores: int
    regions: int  # any further ones are handed to their siblings

    def partition(self, theta: Floats) -> Partition:
        whole = self.build(theta)
        return whole.without(range(self.regions, len(whole)))

    def memberships(self, scores: jax.Array) -> jax.Array:
        """As `Wiring.memberships`, for one scenario's scores."""
        if self.build == Partition.best_response:  # one test, so no path needs multiplying out
            return jax.nn.softmax(-scores)
        return _wiring(self).memberships(scores[:, None])[:, 0]


@lru_cache(64)
def _wiring(scheme: Scheme) -> Wiring:
    return Wiring.of(scheme.partition(np.zeros((scheme.scores, 1))))


class Standard(NamedTuple):
    """How a scenario is standardised. No gradient reaches it.

    Weight decay shrinks every array of a router all the same, so they are read relative to `one`.
    """

    mean: jax.Array
    factor: jax.Array  # 1 / the standard deviation, or 0 for a column that is constant
    one: jax.Array

    @classmethod
    def of(cls, table: jax.Array) -> Standard:
        low, width = table.min(0), jnp.ptp(table, axis=0)
        unit = (table - low[None]) / jnp.where(width > 0, width, 1.0)[None]  # squares stay finite
        factor = jnp.where(width > 0, 1 / (width * unit.std(0)), 0.0)
        return cls(low + width * unit.mean(0), factor, jnp.ones((), table.dtype))

    def applied(self, xi: jax.Array) -> jax.Array:
        mean, factor, one = (array.astype(xi.dtype) for array in jax.lax.stop_gradient(self))
        return (xi - mean / one) * (factor / one)

    def restored(self, partition: Partition) -> Partition:
        """A partition of standardised scenarios, as one of the scenarios themselves."""
        mean, factor, one = (np.asarray(array, float) for array in self)
        return partition.substituted(-mean * factor / one**2, factor / one)


class Router(eqx.Module):
    """A partition with soft boundaries. A soft learner's `init` makes one.

    Each node of a tree takes the softmin of some affine scores θ_j · (z, 1) / temperature, where z
    is the standardised scenario. At a hyperplane that is a sigmoid. A region's probability is the
    product along its path. Only `theta` gets gradients.

    >>> import jax
    >>> table = [[10.0], [20.0], [30.0], [40.0]]
    >>> router = jaxalp.SoftTree().init(table, 2, key=jax.random.key(0))
    >>> round(float(router([25.0]).sum()), 4)
    1.0
    >>> int(router([10.0], temperature=0.0).argmax()) == int(router.harden().route(table)[0])
    True
    """

    theta: jax.Array | Floats  # scores × (dimension + 1)
    tree: Scheme | Wiring
    standard: Standard | None = None

    @classmethod
    def of(cls, partition: Partition, scores: int = 0, regions: int = 0) -> Router:
        """For scenarios that are standardised already, and padded as in `Wiring.of`."""
        wiring = Wiring.of(partition, scores, regions)
        return cls(devices.padded(partition.theta, [len(wiring.planes)]), wiring)

    def __call__(self, xi: Any, temperature: Any = 1.0) -> jax.Array:
        """The probability of each region for one scenario; or for each row of a table.

        Inside `use_devices`, a table's rows are sharded.
        """
        xi, dimension = jnp.asarray(xi), self._checked_theta().shape[1] - 1
        if xi.ndim not in (1, 2) or xi.shape[-1] != dimension:
            raise ModelError(
                f"This router takes a scenario of {dimension} values, or a table with one a row; "
                f"got the shape {xi.shape}."
            )
        if jnp.ndim(temperature) or (isinstance(temperature, Real) and not temperature >= 0):  # type: ignore[operator]
            raise ModelError(f"temperature must be one number, 0 or more, not {temperature!r}.")
        if not jnp.issubdtype(xi.dtype, jnp.floating):
            xi = xi.astype(self.theta.dtype)
        if xi.ndim == 2:
            return jax.vmap(self, (0, None))(devices.spread(xi), temperature)[: len(xi)]
        assert self.standard is not None
        z, theta = self.standard.applied(xi), self._cooled(temperature, xi)
        return self.tree.memberships(product(z, theta[:, :-1].T) + theta[:, -1])

    def harden(self) -> Partition:
        """The partition that it tends to as it cools, in the units of its scenarios."""
        assert isinstance(self.tree, Scheme)
        assert self.standard is not None
        if isinstance(self.theta, jax.core.Tracer):
            raise ModelError("harden() needs the router's numbers: call it outside jit and vmap.")
        if not np.isfinite(theta := np.asarray(self._checked_theta(), float)).all():
            raise ModelError(
                "The router's parameters are not finite, so its training has diverged. Look for a "
                "loss that became NaN, or take smaller steps."
            )
        return self.standard.restored(self.tree.partition(theta))

    def memberships(self, table: jax.Array | Floats, temperature: Any) -> jax.Array:
        """For a router from `of`: regions × scenarios. Many starts train twice as fast that way."""
        assert self.standard is None
        theta = self._cooled(temperature, table)
        return self.tree.memberships(product(theta[:, :-1], table.T) + theta[:, -1:])

    def _cooled(self, temperature: Any, like: jax.Array | Floats) -> jax.Array:
        coldest = COLDEST * float(jnp.finfo(like.dtype).eps)
        heat = jnp.maximum(jnp.asarray(temperature).astype(like.dtype), coldest)
        return jnp.asarray(self.theta).astype(like.dtype) / heat

    def with_theta(self, theta: jax.Array | Floats) -> Router:
        return Router(theta, self.tree, self.standard)

    def normalised(self) -> Router:
        """With normals of length 1, so that the temperature alone sets how soft a hyperplane is."""
        assert isinstance(self.tree, Wiring)
        lengths = jnp.sqrt((self.theta[:, :-1] ** 2).sum(1, keepdims=True) + 1e-12)
        return self.with_theta(self.theta / jnp.where(self.tree.planes[:, None], lengths, 1.0))

    def _checked_theta(self) -> jax.Array | Floats:
        if self.theta.ndim != 2:
            raise ModelError(
                f"This is an ensemble of {len(self.theta)} routers. Call it under jax.vmap, or "
                "pick one, as in jax.tree.map(lambda array: array[0], routers)."
            )
        return self.theta
