"""Boundaries that suit plans whose integer decisions are chosen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.methods.cells.layout import Judge
from jaxalp.methods.cells.polish import can_polish, normalised, polish
from jaxalp.methods.search import QUICK, Candidate, Search
from jaxalp.methods.settle import settle

ROUNDS = 12
"""Of the polish with the integers held, where each LP is small."""


class Refit:
    """Polishes with the integers held, solves the regions again, and repeats while work lasts.

    In the polish, exceeding a constraint costs `penalty`, so that no step is infeasible.
    """

    def __init__(self, search: Search, penalty: float, work: float) -> None:
        self.search, self._limit = search, search.work + work
        self.judge = Judge(replace(search.task, form=search.form.elastic(penalty)), search.clock)

    @property
    def is_spent(self) -> bool:
        return self.search.work + self.judge.work > self._limit

    def improved(self, candidate: Candidate) -> Candidate:
        """Offers each gain to the search, and returns the last."""
        search, judge = self.search, self.judge
        while candidate.value < np.inf and can_polish(judge, candidate.partition):
            fixed = np.pad(candidate.plans, ((0, 0), (0, 1)))
            layout = judge.layout(normalised(candidate.partition), candidate.assignment, fixed)
            layout = polish(judge, layout, ROUNDS, fixed)
            found = settle(search, layout.partition, layout.assignment, candidate.plans, QUICK)
            search.offer(found, "integer polish")
            goal = candidate.value - search.task.tolerance(candidate.value, tolerances.REGION_GAP)
            candidate = min(candidate, found, key=lambda one: one.value)
            if found.value > goal or self.is_spent or search.meets_bound:
                break
        return candidate
