"""Soft routing through any partition: each node takes a softmin of its scores."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.partition import ZERO, Node, Partition
from jaxalp.pricing.devices import padded


class Router(eqx.Module):
    """A partition as arrays, so that trees of different forms can be trained as one batch.

    Nodes that compare the same scores are one test. At a hyperplane, the softmin is a sigmoid.
    """

    theta: jax.Array | Floats  # scores × (dimension + 1); the only part that is trained
    ways: Ints  # ways × tests: the score of each way out of a test
    paths: Bools  # ways × tests × regions: whether the region lies that way
    regions: Bools  # false for padding
    planes: Bools  # the scores that are compared with zero alone

    @classmethod
    def of(cls, partition: Partition, scores: int = 0, regions: int = 0) -> Router:
        """Padded to at least so many scores and regions; the shapes then seldom differ."""
        scores, regions = max(scores, len(partition.theta)), max(regions, len(partition))
        tests: dict[tuple[int, ...], int] = {}
        turns: list[tuple[int, int, int]] = []
        pending = [(partition.root, list[tuple[int, int]]())]
        while pending:
            branch, path = pending.pop()
            if isinstance(branch, Node):
                test = tests.setdefault(branch.scores, len(tests))
                pending += [(to, [*path, (way, test)]) for way, to in enumerate(branch.children)]
            else:
                turns += [(*turn, branch) for turn in path]
        shape = (2, scores) if partition.are_planes.all() else (scores + 1, 0)
        ways = np.full((shape[0], max(shape[1], len(tests))), ZERO)
        for compared, test in tests.items():
            ways[: len(compared), test] = compared
        paths = np.zeros((*ways.shape, regions), bool)
        paths[tuple(np.array(turns, int).reshape(-1, 3).T)] = True
        theta, planes = padded(partition.theta, [scores]), padded(partition.are_planes, [scores], 1)
        return cls(theta, ways, paths, np.arange(regions) < len(partition), planes)

    def __call__(self, scenarios: jax.Array | Floats, temperature: jax.Array | float) -> jax.Array:
        """Regions × scenarios: the product of the softmins' probabilities along each path."""
        theta = jnp.pad(self.theta, ((0, 1), (0, 0))) / temperature  # the last score is ZERO
        scores = theta[:, :-1] @ scenarios.T + theta[:, -1:]
        exists = self.paths.any(2, keepdims=True)
        odds = jnp.where(exists, -scores[self.ways], jnp.finfo(scores.dtype).min / 2)
        turns = jax.nn.log_softmax(odds, axis=0)
        reached = jnp.tensordot(self.paths.astype(turns.dtype), turns, ((0, 1), (0, 1)))
        return jnp.where(self.regions[:, None], jnp.exp(reached), 0.0)

    def with_theta(self, theta: jax.Array | Floats) -> Router:
        return eqx.tree_at(lambda router: router.theta, self, theta)

    def normalised(self) -> Router:
        """With normals of length 1, so that the temperature alone sets how soft a hyperplane is."""
        lengths = jnp.sqrt((self.theta[:, :-1] ** 2).sum(1, keepdims=True) + 1e-12)
        return self.with_theta(self.theta / jnp.where(self.planes[:, None], lengths, 1.0))
