"""Synthetic data that both jaxalp and RSOME can model, so that they solve the same problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import jaxalp

DELAYED_ARCS, SURGES = 3, 4


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The paper's capital budgeting."""

    nominal: np.ndarray
    loadings: np.ndarray  # (cost, profit) × projects × factors

    @classmethod
    def random(cls, projects: int) -> Portfolio:
        rng = np.random.default_rng(0)
        return cls(rng.uniform(0, 10, projects), rng.dirichlet(np.ones(4), (2, projects)))

    def for_jaxalp(self) -> jaxalp.Model:
        return jaxalp.testbeds.capital_budgeting(len(self.nominal))

    def for_rsome(self) -> Any:
        from rsome import ro

        model = ro.Model()
        invest, market = model.dvar(len(self.nominal), vtype="B"), model.rvar(4)
        cost, profit = (self.nominal * (1 + 0.5 * (each @ market)) for each in self.loadings)
        model.maxmin(0.8 / 5 * (profit @ invest), market >= -1, market <= 1)
        model.st(cost @ invest <= self.nominal.sum() / 2)
        return model


@dataclass(frozen=True, eq=False)
class Network:
    """The paper's shortest path, on any network."""

    places: np.ndarray  # nodes × 2
    tails: np.ndarray
    heads: np.ndarray

    @classmethod
    def dense(cls, nodes: int) -> Network:
        """As in the paper: random places, and the shortest 30% of all arcs."""
        places = np.random.default_rng(0).uniform(0, 10, (nodes, 2))
        every = cls(places, *np.nonzero(~np.eye(nodes, dtype=bool)))
        kept = every.length.argsort(kind="stable")[: round(0.3 * len(every.tails))]
        return cls(places, every.tails[kept], every.heads[kept])

    @classmethod
    def roads(cls, arcs: int) -> Network:
        """A square grid of two-way streets with displaced crossings, with about so many arcs."""
        side = max(round((1 + (1 + arcs) ** 0.5) / 2), 2)  # it has 4·side·(side − 1) arcs
        places = np.argwhere(np.ones((side, side))).astype(float)
        places += np.random.default_rng(0).uniform(-0.35, 0.35, places.shape)
        street = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
        return cls(places, *sp.kronsum(street, street).nonzero())

    @property
    def length(self) -> np.ndarray:
        return np.linalg.norm(self.places[self.tails] - self.places[self.heads], axis=1)

    @property
    def incidence(self) -> sp.csr_array:
        nodes = sp.eye_array(len(self.places), format="csc")
        return sp.csr_array(nodes[:, self.tails] - nodes[:, self.heads])

    @property
    def supply(self) -> np.ndarray:
        """The path joins the two places that are farthest apart."""
        corners = ConvexHull(self.places).vertices
        apart = np.linalg.norm(self.places[corners, None] - self.places[corners], axis=-1)
        supply = np.zeros(len(self.places))
        supply[corners[list(divmod(apart.argmax(), len(corners)))]] = 1, -1
        return supply

    def for_jaxalp(self) -> jaxalp.Model:
        model = jaxalp.Model()
        use = model.decision(len(self.tails), kind="binary")
        delay = model.uncertain(len(self.tails), lb=0, ub=1)
        model.restrict(delay.sum() <= DELAYED_ARCS)
        model.minimize((self.length * (1 + 0.5 * delay)) @ use)
        model.add(self.incidence @ use >= self.supply)
        return model

    def for_rsome(self) -> Any:
        from rsome import ro

        model = ro.Model()
        use, delay = model.dvar(len(self.tails), vtype="B"), model.rvar(len(self.tails))
        uncertainty = delay >= 0, delay <= 1, delay.sum() <= DELAYED_ARCS
        model.minmax((self.length * (1 + 0.5 * delay)) @ use, uncertainty)
        model.st(self.incidence.toarray() @ use >= self.supply)
        return model


@dataclass(frozen=True, eq=False)
class Depots:
    """`testbeds.depots`, whose shipments are recourse. RSOME gives them one affine rule."""

    distance: np.ndarray  # sites × customers
    usual: np.ndarray
    room: np.ndarray
    rent: np.ndarray

    @classmethod
    def random(cls, sites: int) -> Depots:
        rng = np.random.default_rng(0)
        places, usual = rng.uniform(0, 10, (3 * sites, 2)), rng.uniform(10, 30, 2 * sites)
        room = usual.sum() / sites * rng.uniform(2, 4, sites)
        return cls(cdist(places[:sites], places[sites:]), usual, room, rng.uniform(100, 200, sites))

    def for_jaxalp(self) -> jaxalp.Model:
        return jaxalp.testbeds.depots(len(self.rent), len(self.usual), budget=SURGES)

    def for_rsome(self) -> Any:
        from rsome import ro

        model = ro.Model()
        rented, surge = model.dvar(len(self.rent), vtype="B"), model.rvar(len(self.usual))
        (ship := model.ldr(self.distance.shape)).adapt(surge)
        uncertainty = surge >= 0, surge <= 1, surge.sum() <= SURGES
        model.minmax(self.rent @ rented + (self.distance * ship).sum(), uncertainty)
        model.st(ship.sum(axis=0) == self.usual * (1 + 0.6 * surge))
        model.st(ship.sum(axis=1) <= self.room * rented, ship >= 0)
        return model
