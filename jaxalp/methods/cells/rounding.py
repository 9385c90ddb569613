"""From a layout with fractional plans to a candidate with integer ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp.methods.cells.layout import Judge
from jaxalp.methods.cells.polish import normalised, polish
from jaxalp.methods.search import Candidate, Search
from jaxalp.methods.settle import settle
from jaxalp.solvers.milp import Effort

REFIT_ROUNDS = 12
"""Of the polish with the integers held, where each LP is small."""


def elastic_judge(search: Search, penalty: float) -> Judge:
    """A judge for whom exceeding a constraint has a price, so that no step is infeasible."""
    return Judge(replace(search.task, form=search.form.elastic(penalty)), search.clock)


def refitted(search: Search, judge: Judge, candidate: Candidate, effort: Effort) -> Candidate:
    """Move the boundaries to suit the integer plans, then solve the regions again.

    `judge` is elastic. The result may be worse than the candidate, or infeasible.
    """
    fixed = np.pad(candidate.plans, ((0, 0), (0, 1)))
    layout = judge.layout(normalised(candidate.partition), candidate.assignment, fixed)
    layout = polish(judge, layout, REFIT_ROUNDS, fixed)
    return settle(search, layout.partition, layout.assignment, candidate.plans, effort)
