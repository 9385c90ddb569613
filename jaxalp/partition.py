"""Polyhedral partitions: parameters θ to regions, and routing.

Every scheme is one structure: a tree whose inner nodes compare affine scores θ_j · (ξ, 1) and send
a scenario to the child with the least. Whatever θ is, every scenario reaches a leaf, so the regions
cover the whole space by construction.

    tree           each inner node has a hyperplane of its own, compared with zero
    decision tree  a tree whose hyperplanes are each normal to one axis
    orthant        a tree that tests the same hyperplanes down every branch
    best response  one node with a score for each region
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Bools, Floats, Ints
from jaxalp.errors import ModelError

if TYPE_CHECKING:
    from jaxalp.problem.scaling import Units

ZERO = -1
"""The index of the score that is always 0. (j, ZERO) sends θ_j · (ξ, 1) ≤ 0 to the first child."""


class Node(NamedTuple):
    """An inner node: one row of θ, and one child, for each way to go."""

    scores: tuple[int, ...]
    children: tuple[Branch, ...]


Branch: TypeAlias = Node | int
"""An inner node, or a region's number."""


class _Turn(NamedTuple):
    """The last step on the way to a branch. Paths share their earlier turns."""

    scores: tuple[int, ...]
    way: int
    before: _Turn | None


class Cell(NamedTuple):
    """The polyhedron A ξ ≤ b, always understood as cut down to Ξ."""

    A: Floats
    b: Floats

    @classmethod
    def whole(cls, dimension: int) -> Cell:
        return cls(np.zeros((0, dimension)), np.zeros(0))

    def holds(self, scenarios: Floats) -> Bools:
        """Which scenarios lie in the closed cell, or within rounding of it."""
        reach = self.b + tolerances.THIN * np.linalg.norm(self.A, axis=1)
        parts = np.array_split(scenarios, len(scenarios) * sum(self.A.shape) // BATCH + 1)
        return np.hstack([(part @ self.A.T <= reach).all(1) for part in parts])

    def tightened(self, categories: Iterable[tuple[Ints, Floats]]) -> Cell:
        """Without the mixtures that a test of one set of categories lets through.

        Each set has its columns, and their values for each of its words.
        """
        b, counts = self.b.copy(), np.count_nonzero(self.A, axis=1)
        for columns, points in categories:
            slopes = self.A[:, columns]
            levels, slack = slopes @ points.T, tolerances.THIN * abs(slopes).sum(1)
            top = levels.max(1, where=levels <= (b + slack)[:, None], initial=-np.inf)
            is_own = (np.count_nonzero(slopes, axis=1) == counts) & (top > -np.inf)
            b[is_own] = np.minimum(b, top)[is_own]
        return Cell(self.A, b)

    def cut(self, plane: Floats) -> Cell:
        """The part where plane · (ξ, 1) ≤ 0."""
        return Cell(np.vstack([self.A, plane[:-1]]), np.append(self.b, -plane[-1]))


@dataclass(frozen=True, eq=False)
class Partition:
    """Regions numbered from 0, as the leaves of `root`, with scores `theta` (slopes, constant)."""

    theta: Floats  # scores × (dimension + 1)
    root: Branch
    axis_aligned: bool = False  # a decision tree: enhancers may move only the constants

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", np.asarray(self.theta, float))  # JAX's arrays, or lists

    @classmethod
    def whole(cls, dimension: int) -> Partition:
        """One region."""
        return cls(np.zeros((0, dimension + 1)), 0)

    @classmethod
    def best_response(cls, scores: Floats) -> Partition:
        """Region k is where score k is least."""
        regions = tuple(range(len(scores)))
        return cls(scores, Node(regions, regions) if len(scores) > 1 else 0)

    @classmethod
    def tree(cls, planes: Floats, axis_aligned: bool = False) -> Partition:
        """The balanced tree in heap order: below plane j come planes 2j + 1 and 2j + 2."""

        def grow(j: int) -> Branch:
            if j >= len(planes):
                return j - len(planes)
            return Node((j, ZERO), (grow(2 * j + 1), grow(2 * j + 2)))

        return cls(planes, grow(0), axis_aligned)

    @classmethod
    def orthants(cls, planes: Floats) -> Partition:
        """All 2^ℓ sign patterns of ℓ hyperplanes; a region's binary digits are its signs."""

        def grow(j: int, signs: int) -> Branch:
            if j == len(planes):
                return signs
            return Node((j, ZERO), (grow(j + 1, 2 * signs), grow(j + 1, 2 * signs + 1)))

        return cls(planes, grow(0, 0))

    def __len__(self) -> int:
        return len(self._paths)

    @cached_property
    def comparisons(self) -> list[Ints]:
        """For each region, the pairs (j, k) for which score j ≤ score k holds on it."""
        return [self.pairs(region) for region in range(len(self))]

    @cached_property
    def cells(self) -> list[Cell]:
        """Each region's closed polyhedron, with one row for each of its comparisons."""
        return [self.cell(region) for region in range(len(self))]

    def cell(self, region: int) -> Cell:
        """One of `cells`, without the time and memory for the others."""
        own, rival = self.pairs(region).T
        rows = self._scores[own] - self._scores[rival]
        return Cell(rows[:, :-1], -rows[:, -1])

    @cached_property
    def are_planes(self) -> Bools:
        """The scores that are compared with zero alone, so that their scale does not matter."""
        pairs = np.vstack(self.comparisons)
        return ~np.isin(np.arange(len(self.theta)), pairs[(pairs != ZERO).all(1)])

    def route(self, scenarios: ArrayLike) -> Ints:
        """The region of each scenario (one a row). On a boundary, the first child wins."""
        scenarios, dimension = np.asarray(scenarios, float), self.theta.shape[1] - 1
        if scenarios.shape[1:] != (dimension,):
            raise ModelError(
                f"This partition routes a table with {dimension} values a row, "
                f"not one of the shape {scenarios.shape}."
            )
        regions = np.zeros(len(scenarios), dtype=np.int64)
        pending = [(self.root, np.arange(len(scenarios)))]
        while pending:
            branch, members = pending.pop()
            if not isinstance(branch, Node):
                regions[members] = branch
            elif len(members) > BATCH // (len(branch.scores) + scenarios.shape[1]) + 1:
                pending += [(branch, half) for half in np.array_split(members, 2)]
            elif len(members):
                scores = self._scores[list(branch.scores)]
                way = (scenarios[members] @ scores[:, :-1].T + scores[:, -1]).argmin(1)
                pending += [(child, members[way == k]) for k, child in enumerate(branch.children)]
        return regions

    def with_theta(self, theta: Floats) -> Partition:
        return replace(self, theta=theta)

    def split(self, region: int, plane: Floats) -> Partition:
        """Cut a region in two. The side where plane · (ξ, 1) ≥ 0 gets the next free number."""
        fork = Node((len(self.theta), ZERO), (region, len(self)))
        return Partition(np.vstack([self.theta, plane]), _with_leaves(self.root, {region: fork}))

    def without(self, regions: Collection[int]) -> Partition:
        """Hand these regions over to their siblings; the others keep their order."""
        kept = [k for k in range(len(self)) if k not in regions]
        leaves: dict[int, Branch | None] = dict.fromkeys(regions)
        leaves.update({old: new for new, old in enumerate(kept)})
        return replace(self, root=_with_leaves(self.root, leaves))

    def grafted(self, theta: Floats, below: dict[int, Branch | None]) -> Partition:
        """With a subtree, or nothing, for each region. `theta` begins with its own scores."""
        return Partition(theta, _with_leaves(self.root, below))

    def refined(self, other: Partition) -> Partition:
        """Each region cut by the other partition."""
        shift, count = len(self.theta), len(other)

        def copied(branch: Branch, first: int) -> Branch:
            if not isinstance(branch, Node):
                return first + branch
            scores = tuple(ZERO if j == ZERO else shift + j for j in branch.scores)
            return Node(scores, tuple(copied(child, first) for child in branch.children))

        below: dict[int, Branch | None] = {
            k: copied(other.root, k * count) for k in range(len(self))
        }
        return self.grafted(np.vstack([self.theta, other.theta]), below)

    def untied(self) -> Partition:
        """The same regions, where each node has scores of its own, and no score is idle."""
        branches = list(preorder(self.root))
        nodes = [branch for branch in branches if isinstance(branch, Node)]
        used = [score for node in nodes for score in node.scores if score != ZERO]
        built: list[Branch] = []
        numbers = reversed(range(len(used)))
        for branch in reversed(branches):
            if isinstance(branch, Node):
                scores = [ZERO if j == ZERO else next(numbers) for j in reversed(branch.scores)]
                branch = Node(tuple(reversed(scores)), tuple([built.pop() for _ in scores]))
            built.append(branch)
        return replace(self, theta=self.theta[used], root=built[0])

    def substituted(self, origin: Floats, scale: Floats) -> Partition:
        """The same partition in coordinates u, where ξ = origin + scale · u."""
        slopes, constants = self.theta[:, :-1], self.theta[:, -1]
        return self.with_theta(np.column_stack([slopes * scale, constants + slopes @ origin]))

    def scaled(self, units: Units) -> Partition:
        """From the user's coordinates to the unit box."""
        return self.substituted(units.origin, units.width)

    def unscaled(self, units: Units) -> Partition:
        """From the unit box to the user's coordinates."""
        return self.substituted(-units.origin / units.width, 1 / units.width)

    @cached_property
    def _scores(self) -> Floats:
        return np.vstack([self.theta, np.zeros(self.theta.shape[1])])

    @cached_property
    def _paths(self) -> dict[int, _Turn | None]:
        """Each region's last turn."""
        found = {}
        pending: list[tuple[Branch, _Turn | None]] = [(self.root, None)]
        while pending:
            branch, turn = pending.pop()
            if isinstance(branch, Node):
                for way, child in enumerate(branch.children):
                    pending.append((child, _Turn(branch.scores, way, turn)))
            else:
                found[branch] = turn
        return found

    def pairs(self, region: int) -> Ints:
        """One of `comparisons`, from the root down."""
        turns, turn = [], self._paths[region]
        while turn is not None:
            turns.append(turn)
            turn = turn.before
        own: list[int] = []
        rivals: list[int] = []
        for scores, way, _ in reversed(turns):
            own += [scores[way]] * (len(scores) - 1)
            rivals += scores[:way] + scores[way + 1 :]
        return np.array([own, rivals], dtype=np.int64).T


def nearest(sites: Floats) -> Partition:
    """Region k holds the scenarios nearest to site k."""
    return Partition.best_response(np.column_stack([-sites, (sites**2).sum(1) / 2]))


def preorder(root: Branch) -> Iterator[Branch]:
    """Each node, followed by its subtrees in order. No depth exhausts Python's stack.

    Taken in reverse with a stack of results, a node finds those of its children on top, in order.
    """
    pending = [root]
    while pending:
        yield (branch := pending.pop())
        if isinstance(branch, Node):
            pending += reversed(branch.children)


def _with_leaves(root: Branch, leaves: dict[int, Branch | None]) -> Branch:
    """Replace leaves; one replaced by None is removed, with any node that it leaves idle."""
    built: list[Branch | None] = []
    for branch in reversed(list(preorder(root))):
        if not isinstance(branch, Node):
            built.append(leaves.get(branch, branch))
            continue
        kept = [(score, child) for score in branch.scores if (child := built.pop()) is not None]
        if len(kept) > 1:
            built.append(Node(*zip(*kept, strict=True)))
        else:
            built.append(kept[0][1] if kept else None)
    if built[0] is None:
        raise ValueError("a partition needs at least one region")
    return built[0]
