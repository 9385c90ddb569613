"""Synthetic problems: three of Rezaei, Wei and Han (2026), section 6, and two with recourse."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.modelling.model import Model

__all__ = ["capital_budgeting", "depots", "project_management", "shortest_path", "unit_commitment"]


def capital_budgeting(projects: int, seed: int = 0, first_stage: bool = False) -> Model:
    """Pick projects within a budget, when four market factors move both costs and profits.

    Maximise 0.8 r(ξ)·y subject to c(ξ)·y ≤ Σc₀/2, over binary y and for ξ in [−1, 1]⁴, where
    c(ξ) = c₀(1 + Φξ/2) and r(ξ) = c₀(1 + Ψξ/2)/5. Nominal costs are uniform on [0, 10], and the
    rows of Φ and Ψ on the unit simplex.

    With `first_stage`, a project may instead be started `early`, before ξ is known, for its whole
    profit r(ξ). That is the problem of Subramanyam, Gounaris and Wiesemann (2020).
    """
    _require_count("projects", projects, least=1)
    rng = np.random.default_rng(seed)
    nominal = rng.uniform(0, 10, projects)
    cost_loadings, profit_loadings = rng.dirichlet(np.ones(4), (2, projects))

    model = Model()
    invest = model.decision(projects, kind="binary", name="invest")
    market = model.uncertain(4, lb=-1, ub=1, name="market")
    cost = nominal * (1 + cost_loadings @ market / 2)
    profit = nominal / 5 * (1 + profit_loadings @ market / 2)
    started, earning = invest, 0.8 * (profit @ invest)
    if first_stage:
        early = model.decision(projects, kind="binary", name="early", stage="first")
        started, earning = invest + early, earning + profit @ early
        model.add(started <= 1, name="once")
    model.add(cost @ started <= nominal.sum() / 2, name="budget")
    model.maximize(earning)
    return model


def shortest_path(nodes: int, seed: int = 0, budget: float = 3) -> Model:
    """Cross a random network on which `budget` arcs at a time may take half as long again.

    The nodes are uniform on [0, 10]², the arcs are the shortest 30% of all pairs, and the path
    joins the two nodes that are farthest apart. A network without such a path is drawn again.
    """
    _require_count("nodes", nodes, least=7)  # fewer are almost never joined by so few arcs
    rng = np.random.default_rng(seed)
    network = None
    while network is None:
        network = _network(rng.uniform(0, 10, (nodes, 2)))
    ends, length, supply = network
    leaving, entering = (sp.eye_array(nodes, format="csc")[:, end] for end in ends)

    model = Model()
    use = model.decision(len(length), kind="binary", name="use")
    delay = model.uncertain(len(length), lb=0, ub=1, name="delay")
    model.restrict(delay.sum() <= budget)
    model.add((leaving - entering) @ use >= supply, name="flow")
    model.minimize(((1 + delay / 2) * length) @ use)
    return model


def project_management(stages: int) -> Model:
    """Schedule a chain of stages, each with two parallel tasks that take ξ and 1 − ξ.

    The decisions are the start times of 3·stages + 1 tasks, and ‖ξ − ½‖₁ ≤ ½. One plan needs the
    time `stages`; unlimited plans need (stages + 1)/2.
    """
    _require_count("stages", stages, least=1)
    model = Model()
    start = model.decision(3 * stages + 1, name="start")
    duration = model.uncertain(stages, lb=0, ub=1, name="duration")
    model.restrict(abs(duration - 0.5).sum() <= 0.5)
    milestone = start[::3]
    for offset, task, takes in [(1, "first", duration), (2, "second", 1 - duration)]:
        model.add(start[offset::3] >= milestone[:-1], name=f"{task}_begins")
        model.add(start[offset::3] + takes <= milestone[1:], name=f"{task}_ends")
    model.minimize(milestone[-1])
    return model


def depots(sites: int = 10, customers: int = 20, seed: int = 0, budget: float = 4) -> Model:
    """Rent depots; the shipments then meet each demand exactly.

    Sites and customers are uniform on [0, 10]², and a unit costs the distance that it travels. Up
    to `budget` customers at a time order 60% more. A third of the sites meets the usual demand.
    """
    _require_count("sites", sites, least=1)
    _require_count("customers", customers, least=1)
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 10, (sites + customers, 2))
    usual = rng.uniform(10, 30, customers)
    room = usual.sum() / sites * rng.uniform(2, 4, sites)

    model = Model()
    rent = model.decision(sites, kind="binary", name="rent")
    ship = model.decision((sites, customers), stage="recourse", name="ship")
    surge = model.uncertain(customers, lb=0, ub=1, name="surge")
    model.restrict(surge.sum() <= budget)
    model.add(ship.sum(axis=0) == usual * (1 + 0.6 * surge), name="demand")
    model.add(ship.sum(axis=1) <= room * rent, name="room")
    distance = cdist(places[:sites], places[sites:])
    model.minimize(rng.uniform(100, 200, sites) @ rent + (distance * ship).sum())
    return model


def unit_commitment(units: int = 10, hours: int = 24, seed: int = 0) -> Model:
    """Say when each generator runs; the output then meets the load of each hour exactly.

    A running unit gives 30% to 100% of its size, and changes by at most half of it in an hour.
    Three factors in [−1, 1] move the load's level, its trend and its midday peak, by 5% each.
    """
    _require_count("units", units, least=3)  # fewer cannot follow the load
    _require_count("hours", hours, least=2)
    rng, day = np.random.default_rng(seed), np.linspace(0, 1, hours)
    size = rng.uniform(50, 300, (units, 1))
    fuel, standing, starting = rng.uniform([15, 200, 300], [45, 700, 2000], (units, 3)).T
    shapes = np.column_stack([np.ones(hours), 2 * day - 1, np.sin(np.pi * day)])

    model = Model()
    running = model.decision((units, hours), kind="binary", name="running")
    started = model.decision((units, hours - 1), name="started")
    output = model.decision((units, hours), stage="recourse", name="output")
    weather = model.uncertain(3, lb=-1, ub=1, name="weather")
    load = size.sum() * (0.35 + 0.3 * shapes[:, 2]) * (1 + 0.05 * (shapes @ weather))
    model.add(output.sum(axis=0) == load, name="load")
    model.add([output <= size * running, output >= 0.3 * size * running], name="range")
    model.add(abs(np.diff(output)) <= size / 2, name="ramp")
    model.add(started >= np.diff(running), name="start")
    model.minimize((fuel @ output + standing @ running).sum() + (starting @ started).sum())
    return model


def _network(places: Floats) -> tuple[Ints, Floats, Floats] | None:
    """Arcs' (tails, heads), their lengths and each node's supply; None if there is no path."""
    nodes = len(places)
    ends = np.argwhere(np.eye(nodes) == 0).T
    length = np.hypot(*(places[ends[0]] - places[ends[1]]).T)
    source, target = ends[:, length.argmax()]
    arcs = length.argsort(kind="stable")[: -(len(length) * 7 // 10)]
    graph = sp.csr_array((length[arcs], tuple(ends[:, arcs])), (nodes, nodes))
    if target not in sp.csgraph.breadth_first_order(graph, source, return_predecessors=False):
        return None
    supply = np.zeros(nodes)
    supply[[source, target]] = 1, -1
    return ends[:, arcs], length[arcs], supply


def _require_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, but got {value!r}")
