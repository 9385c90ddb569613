"""The work that an exact method may spend, so that it ends even where a proof is hopeless."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.search.context import Context
from jaxalp.solvers import scip
from jaxalp.solvers.program import Program, Solution
from jaxalp.solvers.work import search_work

DEFAULT_WORK = 60_000
"""In the units of `solvers.work`: under a minute."""

ITERATIONS_PER_NODE = 30
"""Of the simplex method: turns the work that remains into a node limit."""

WORK_PER_ROW = 3.0
"""What the root node alone may cost for each row. No node limit can cut that short."""

WORK_PER_COLUMN = 0.3
"""The least that a solve is charged: presolve takes this long even where no node is searched."""

FEW_SWITCHES = 300
"""With more switched rows than this, each step of SCIP's search slows down in proportion."""


class Budget:
    """Solves programs until the work is spent. Counts, never seconds, so that runs repeat."""

    def __init__(self, context: Context, work: float | None) -> None:
        self._context, self._left = context, np.inf if work is None else float(work)
        self._before = context.work

    @property
    def remaining(self) -> float:
        return self._left - (self._context.work - self._before)

    def affords(self, rows: float) -> bool:
        """Whether a program with about this many rows is worth building."""
        return rows * max(WORK_PER_ROW, rows / FEW_SWITCHES) < self.remaining

    def solve(self, program: Program, settings: scip.Settings) -> Solution:
        """Solve globally, or stop at a node limit that the remaining work pays for."""
        switched = 0 if program.switches is None else (program.switches >= 0).sum()
        drag = max(switched / FEW_SWITCHES, 1.0)
        if self.remaining < np.inf:
            root, first = (search_work(program, n, n * ITERATIONS_PER_NODE, "full") for n in (0, 1))
            nodes = max(int(self.remaining / (drag * (first - root))), 1)
            settings = replace(settings, nodes=min(nodes, settings.nodes or nodes))
        before = self._context.work
        found = scip.solve(program, settings, self._context.clock)
        work = self._context.work - before
        least = max(len(program.row_ub), WORK_PER_COLUMN * len(program.lb))
        self._context.clock.spend(max(drag * work, least) - work)
        return found


def check_work(owner: object, work: object) -> None:
    if work is not None and not (isinstance(work, Real) and float(work) > 0):
        raise ModelError(
            f"{type(owner).__name__}(work={work!r}): work must be a positive number, or None "
            "for no limit."
        )
