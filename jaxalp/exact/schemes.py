"""The partition schemes, as the tree shapes that each allows with K regions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Literal

import numpy as np

from jaxalp.arrays import Ints
from jaxalp.partition import ZERO, Branch, Node, Partition

Scheme = Literal["tree", "decision-tree", "orthant"]

Mirror = tuple[list[int], list[int]]
"""Two lists of regions that can change places, so that no partition is lost by preferring one."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A partition whose hyperplanes are yet to be chosen."""

    blank: Partition  # its θ is zero
    mirrors: list[Mirror]

    @property
    def faces(self) -> int:
        """The number of rows in all regions together."""
        return sum(map(len, self.blank.comparisons))

    @cached_property
    def sides(self) -> Ints:
        """Regions × planes: s such that s · θ_j · (ξ, 1) ≤ 0 on the region; 0 off its path."""
        sides = np.zeros((len(self.blank), len(self.blank.theta)), dtype=np.int64)
        for region, pairs in enumerate(self.blank.comparisons):
            sides[region, pairs.max(1)] = np.where(pairs[:, 1] == ZERO, 1, -1)
        return sides


def regions_in(scheme: Scheme, K: int) -> int:
    """The most regions that the scheme can have with K plans: orthants come in powers of two."""
    return 1 << (K.bit_length() - 1) if scheme == "orthant" else K


def shapes(scheme: Scheme, K: int, dimension: int) -> Iterator[Shape]:
    """Every shape, up to the order of a node's children, which a plane's sign takes care of."""
    if scheme == "orthant":
        blank = Partition.orthants(np.zeros((K.bit_length() - 1, dimension + 1)))
        # Each plane's sign is free, so the first orthant can stand for any other.
        yield Shape(blank, [([0], list(range(1, len(blank))))] if K > 1 else [])
        return
    for tree in _trees(K):
        mirrors: list[Mirror] = []
        root, _ = _numbered(tree, count(), count(), mirrors)
        theta = np.zeros((K - 1, dimension + 1))
        yield Shape(Partition(theta, root, axis_aligned=scheme == "decision-tree"), mirrors)


def _trees(leaves: int) -> Iterator[tuple]:
    """Unordered binary trees as nested pairs, the most balanced first; a leaf is ()."""
    if leaves == 1:
        yield ()
    for fewer in range(leaves // 2, 0, -1):
        for rank, first in enumerate(_trees(fewer)):
            for second in islice(_trees(leaves - fewer), rank if 2 * fewer == leaves else 0, None):
                yield first, second


def _numbered(
    tree: tuple, planes: Iterator[int], regions: Iterator[int], mirrors: list[Mirror]
) -> tuple[Branch, list[int]]:
    """The tree as a branch, and its regions. Twin subtrees are added to `mirrors`."""
    if not tree:
        region = next(regions)
        return region, [region]
    plane = next(planes)
    (first, left), (second, right) = (_numbered(half, planes, regions, mirrors) for half in tree)
    if tree[0] == tree[1]:
        mirrors.append((left, right))
    return Node((plane, ZERO), (first, second)), left + right
