"""The orthants of some hyperplanes that meet Ξ, found by LP."""

from __future__ import annotations

import heapq
from itertools import count
from typing import NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.learners.base import MOST_REGIONS
from jaxalp.learners.examples import Examples
from jaxalp.learners.features import unit_scaled
from jaxalp.partition import ZERO, Branch, Node, Partition
from jaxalp.solvers.highs import LP


class _Orthant(NamedTuple):
    signs: Floats  # for each hyperplane, the side taken (-1 or 1), or 0
    members: Ints  # the scenarios in it
    untried: Ints  # the hyperplanes that may yet cut it


def non_empty_orthants(planes: Floats, examples: Examples, max_regions: int | None) -> Partition:
    """Cut Ξ by each hyperplane, skipping the cells that it misses, so the regions cover Ξ.

    The cuts that separate the labels best come first, which matters if `max_regions` ends it.
    """
    cutter = _Cutter(planes, examples)
    if max_regions is None and len(np.unique(cutter.scores > 0, axis=0)) > MOST_REGIONS:
        refuse_orthants(len(planes))
    forks: dict[int, tuple[int, int]] = {}  # orthant: its hyperplane, and its first child
    orthants = [
        _Orthant(np.zeros(len(planes)), np.arange(len(cutter.scores)), *np.indices([len(planes)]))
    ]
    offers: list[tuple[float, int, Ints]] = []
    examined = 0
    while len(forks) + 1 != max_regions:
        for index in range(examined, len(orthants)):
            if offer := cutter.best_cut(orthants[index]):
                heapq.heappush(offers, (-offer[0], index, offer[1]))
        if not offers:
            break
        _, index, ranked = heapq.heappop(offers)
        examined = len(orthants)
        forks[index] = int(ranked[0]), examined
        orthants += cutter.halves(orthants[index], ranked)
        if max_regions is None and len(forks) >= MOST_REGIONS:
            refuse_orthants(len(planes))
    return Partition(planes, _tree(forks))


class _Cutter:
    """One warm LP over Ξ, with a row for each hyperplane that an orthant's signs switch on."""

    def __init__(self, planes: Floats, examples: Examples) -> None:
        uncertainty, origin, width = examples.box
        planes = unit_scaled(Partition.tree(planes).substituted(origin, width)).theta
        self.scores = (examples.scenarios - origin) / width @ planes[:, :-1].T + planes[:, -1]
        self._mass = examples.indicators * examples.weights[:, None]
        program = uncertainty.program()
        auxiliary = len(program.lb) - uncertainty.size
        self._slopes = np.pad(planes[:, :-1], ((0, 0), (0, auxiliary)))
        self._constants = planes[:, -1]
        self._rows = len(program.row_ub) + np.arange(len(planes))
        self._lp = LP(program, examples.clock, primal=True)
        free = np.full(len(planes), np.inf)
        self._lp.add_rows(sp.csr_array(self._slopes), -free, free)

    def best_cut(self, orthant: _Orthant) -> tuple[float, Ints] | None:
        """The best cut's gain in purity, and the hyperplanes still to try, with that one first."""
        mass = self._mass[orthant.members]
        above = (self.scores[np.ix_(orthant.members, orthant.untried)] > 0).T @ mass
        total = mass.sum(0)
        gains = _purity(above) + _purity(total - above) - _purity(total)
        order = np.argsort(-gains, kind="stable")
        for rank, plane in enumerate(orthant.untried[order]):
            if self._reaches(orthant, plane, -1) and self._reaches(orthant, plane, 1):
                return gains[order[rank]], orthant.untried[order[rank:]]
        return None

    def halves(self, orthant: _Orthant, ranked: Ints) -> list[_Orthant]:
        above = self.scores[orthant.members, ranked[0]] > 0
        step = np.arange(len(orthant.signs)) == ranked[0]
        return [
            _Orthant(orthant.signs - step, orthant.members[~above], ranked[1:]),
            _Orthant(orthant.signs + step, orthant.members[above], ranked[1:]),
        ]

    def _reaches(self, orthant: _Orthant, plane: int, side: int) -> bool:
        """Whether the orthant has a point on this side. A scenario can show it, but not deny it."""
        if (side * self.scores[orthant.members, plane] > tolerances.THIN).any():
            return True
        lb = np.where(orthant.signs > 0, -self._constants, -np.inf)
        ub = np.where(orthant.signs < 0, -self._constants, np.inf)
        self._lp.set_row_bounds(self._rows, lb, ub)
        self._lp.set_cost(-side * self._slopes[plane], -side * self._constants[plane])
        return -self._lp.minimum() > tolerances.THIN


def _purity(mass: Floats) -> Floats:
    """Total weight × (1 − Gini impurity), from the weight of each label along the last axis."""
    return (mass**2).sum(-1) / np.maximum(mass.sum(-1), np.finfo(float).eps)


def _tree(forks: dict[int, tuple[int, int]]) -> Branch:
    regions = count()

    def grow(orthant: int) -> Branch:
        if orthant not in forks:
            return next(regions)
        plane, first = forks[orthant]
        return Node((plane, ZERO), (grow(first), grow(first + 1)))

    return grow(0)


def refuse_orthants(planes: int) -> NoReturn:
    raise ModelError(
        f"{planes} hyperplanes can cut the uncertainty set into more than {MOST_REGIONS:,} "
        "orthants, the limit, and each needs an exact solve. Set the learner's max_regions, "
        "as in ALP(learner=SVM(max_regions=100)), use a smaller K, or use a tree learner"
    )
