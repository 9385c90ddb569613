"""What one plan has to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.geometry.cases import real_cases
from jaxalp.partition import Cell
from jaxalp.problem.form import Form
from jaxalp.problem.risk import Risk
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock

OWN_MEAN = 1e-3
"""Weight of a plan's own mean cost beside a shared risk, which may not depend on it at all."""


@dataclass(frozen=True, eq=False)
class TableRisk:
    """A plan's objective: a risk measure on its own scenarios, and on any costs fixed elsewhere."""

    risk: Risk
    scenarios: Floats
    weights: Floats
    other_costs: Floats = field(default_factory=lambda: np.zeros(0))
    other_weights: Floats = field(default_factory=lambda: np.zeros(0))


def tangent(form: Form, shares: Sequence[TableRisk], plans: Floats) -> tuple[Floats, float]:
    """Slopes (plans × decisions) and a constant that bound the plans' joint risk from below.

    The bound is exact at `plans`. Each has its own share of one table.
    """
    costs = [form.costs(plan, share.scenarios) for plan, share in zip(plans, shares, strict=True)]
    (weights, constant), slopes = counted(shares, costs), np.zeros(plans.shape)
    for slope, share, own in zip(slopes, shares, weights, strict=True):
        slope[:], rest = form.summed(share.scenarios, own)
        constant += rest
    return slopes, constant


def counted(shares: Sequence[TableRisk], costs: list[Floats]) -> tuple[list[Floats], float]:
    """How much the risk counts each scenario at these costs, and what it adds from elsewhere."""
    lead = shares[0]
    weights = np.hstack([*(share.weights for share in shares), lead.other_weights])
    q = lead.risk.distribution(np.hstack([*costs, lead.other_costs]), weights / weights.sum())
    *parts, others = np.split(q, np.cumsum([len(share.weights) for share in shares]))
    if len(others):
        parts[0] = parts[0] + OWN_MEAN * lead.weights / weights.sum()
    return parts, float(others @ lead.other_costs)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Keep the constraints on all of `cells` and at `scenarios`, and minimise the objective.

    The objective is `share` or, without one, the worst case over the cells.
    """

    cells: tuple[Cell, ...] = ()
    scenarios: Floats | None = None
    share: TableRisk | None = None
    start: Floats | None = None  # a plan that may be feasible: the result is then no worse
    guide: Floats | None = None  # a plan to search around, if the effort has a seed
    margins: Floats | None = None  # `worst_margins` of all the form's rows, if they are known
    counts: tuple[int, ...] = ()  # how many of the cells make each region; by default one
    is_cautious: bool = False  # the cells hold more than the real cases, so no bound follows

    @property
    def regions(self) -> list[tuple[Cell, ...]]:
        """The cells of each region. With recourse, they share one rule."""
        cells = iter(self.cells)
        return [tuple(islice(cells, count)) for count in self.counts or [1] * len(self.cells)]

    @property
    def guards(self) -> Floats:
        """The scenarios that need a feasible plan, but whose cost does not count."""
        if self.scenarios is None or (self.share and self.share.scenarios is self.scenarios):
            return np.zeros((0, 0))
        counted = {row.tobytes() for row in self.share.scenarios} if self.share else set()
        return self.scenarios[[row.tobytes() not in counted for row in self.scenarios]]

    @property
    def is_one_scenario(self) -> bool:
        return not self.cells and self.scenarios is not None and len(self.scenarios) == 1

    @classmethod
    def on(
        cls, risk: Risk, scenarios: Floats, weights: Floats, start: Floats | None = None
    ) -> Subproblem:
        """Serve these scenarios, and no others."""
        return cls((), scenarios, TableRisk(risk, scenarios, weights), start)


def on_real_cases(task: Task, cells: Sequence[Cell], clock: Clock) -> Subproblem:
    """Keep the constraints in the real cases of these regions."""
    every = [real_cases(task, cell, clock) for cell in cells]
    is_exact = all(cases.are_exact and cases.parts for cases in every)
    # A table's row may miss Ξ by the tolerance, and so have a region with no real case.
    parts = [cases.parts or [cell] for cases, cell in zip(every, cells, strict=True)]
    return Subproblem(tuple(chain(*parts)), counts=tuple(map(len, parts)), is_cautious=not is_exact)
