"""Synthetic problems with structures that the paper's testbeds lack."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import jaxalp


def stocking() -> jaxalp.Model:
    """Stock y ≥ ξ for ξ on the whole unit square, and pay for what is left over."""
    model = jaxalp.Model()
    stock = model.decision(2, name="stock")
    demand = model.uncertain(2, lb=0, ub=1, name="demand")
    model.add(stock >= demand, name="served")
    model.minimize((stock - demand).sum())
    return model


def knapsack(items: int, seed: int = 0, resources: int = 3) -> jaxalp.Model:
    """Pack items under several capacities, when three factors move the weights and the values."""
    rng = np.random.default_rng(seed)
    model = jaxalp.Model()
    pack = model.decision(items, kind="binary", name="pack")
    factor = model.uncertain(3, lb=-1, ub=1, name="factor")
    totals = [
        pack @ (rng.uniform(1, 10, items) * (1 + rng.dirichlet(np.ones(3), items) @ factor / 2))
        for _ in range(1 + resources)
    ]
    model.maximize(totals[0])
    for resource, weight in enumerate(totals[1:]):
        model.add(weight <= 2.5 * items, name=f"capacity{resource}")
    return model


def facilities(sites: int, seed: int = 0, customers: int = 4) -> jaxalp.Model:
    """Open sites (binary) and ship from them (continuous) to cover uncertain demands."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=-1)
    model = jaxalp.Model()
    opened = model.decision(sites, kind="binary", name="open")
    ship = model.decision((sites, customers), name="ship")
    demand = model.uncertain(customers, lb=0, ub=1, name="demand")
    model.restrict(demand.sum() <= customers / 2)
    model.add(ship.sum(0) >= demand, name="served")
    model.add(ship.sum(1) <= 2 * customers / sites * opened, name="capacity")
    model.minimize(rng.uniform(0.2, 0.6, sites) @ opened + (distance * ship).sum())
    return model


def shifts(hours: int, seed: int = 0) -> jaxalp.Model:
    """Hire people for shifts of three hours round the clock, when two hours may be busy."""
    usual = np.random.default_rng(seed).uniform(10, 20, hours)
    model = jaxalp.Model()
    starting = model.decision(hours, kind="integer", name="starting")
    busy = model.uncertain(hours, lb=0, ub=1, name="busy")
    model.restrict(busy.sum() <= 2)
    model.add(sum(np.roll(starting, ago) for ago in range(3)) >= usual * (1 + busy), name="staffed")
    model.minimize(starting.sum())
    return model


def lorry(parcels: int, seed: int = 0) -> jaxalp.Model:
    """Load parcels of known worth, of which three may weigh twice what their labels say."""
    label, worth = np.random.default_rng(seed).uniform(5, 10, (2, parcels))
    model = jaxalp.Model()
    load = model.decision(parcels, kind="binary", name="load")
    wrong = model.uncertain(parcels, lb=0, ub=1, name="wrong")
    model.restrict(wrong.sum() <= 3)
    model.add((label * (1 + wrong)) @ load <= 2 * parcels, name="weight")
    model.maximize(worth @ load)
    return model


def suppliers(signals: int, rows: int, seed: int = 0) -> tuple[jaxalp.Model, np.ndarray]:
    """Order from 3 of 12 suppliers before their prices are known, and a table of past days.

    A price is log-normal, around a level that follows the signals.
    """
    rng = np.random.default_rng(seed)
    effect, seen = rng.normal(size=(signals, 12)) / signals**0.5, rng.normal(size=(rows, signals))
    prices = rng.lognormal(seen @ effect, 0.3)
    model = jaxalp.Model()
    model.uncertain(signals, name="signal")
    order = model.decision(12, kind="binary", name="order")
    model.add(order.sum() == 3)
    model.minimize(model.uncertain(12, seen=False, name="price") @ order)
    return model, np.hstack([seen, prices])


@dataclass(frozen=True, eq=False)
class Workload:
    """Plans to evaluate on scenarios: minimise (cost ξ) · y subject to (load ξ) ⊙ y ≤ 1."""

    cost: np.ndarray  # decisions × dimension
    load: np.ndarray  # rows × dimension; row r limits decision r
    plans: np.ndarray
    scenarios: np.ndarray  # uniform on the unit box

    @classmethod
    def random(cls, scenarios: int, dimension: int, rows: int, plans: int = 10) -> Workload:
        rng = np.random.default_rng(0)
        decisions = max(rows, 8)
        return cls(
            cost=rng.normal(size=(decisions, dimension)),
            load=2.1 * rng.dirichlet(np.ones(dimension), rows),  # so that some plans break a row
            plans=rng.random((plans, decisions)),
            scenarios=rng.random((scenarios, dimension)),
        )

    def problem(self) -> jaxalp.Problem:
        model = jaxalp.Model()
        y = model.decision(len(self.cost), ub=1)
        xi = model.uncertain(self.scenarios.shape[1], lb=0, ub=1)
        model.minimize((self.cost @ xi) @ y)
        if len(self.load):
            model.add((self.load @ xi) * y[: len(self.load)] <= 1)
        return model.compile()
