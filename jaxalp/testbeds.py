"""The synthetic benchmark problems of Rezaei, Wei and Han (2026), section 6."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.modelling.model import Model

__all__ = ["capital_budgeting", "project_management", "shortest_path"]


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
