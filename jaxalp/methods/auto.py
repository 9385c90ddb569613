"""The default method: the searches that suit the problem's structure, one after another."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.methods.cells.partitioning import PartitionSearch
from jaxalp.methods.menus.cheapest import CheapestPlanSearch
from jaxalp.methods.menus.covering import CoveringSearch
from jaxalp.methods.menus.medians import MedianSearch, alternate
from jaxalp.methods.search import QUICK, Search
from jaxalp.methods.settle import settle
from jaxalp.problem.risk import WorstCase

PARTS = ("layers", "descent", "polish", "restarts", "sharing", "menus")

MOST_MENU_DECISIONS = 60
"""With more integer decisions than this, rounding costs little and the relaxation leads well."""

MOST_MENU_TERMS = 2_000
"""Uncertain rows × uncertain values, above which a menu's tree has too many cells."""


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The default: the searches that suit the problem's structure, for at most K plans.

    `without` switches parts off, to measure what each is worth: "layers" (starts from slabs and
    grids), "descent" (Optax through the duals), "polish" (the trust-region LP), "restarts",
    "sharing" (regions that share plans) and "menus" (choosing the plans first, where constraints
    are uncertain).
    """

    without: Collection[str] = ()

    def __post_init__(self) -> None:
        parts = (self.without,) if isinstance(self.without, str) else tuple(self.without)
        if unknown := [part for part in parts if part not in PARTS]:
            raise ModelError(f"Auto has no part {unknown[0]!r}; its parts are {', '.join(PARTS)}.")
        object.__setattr__(self, "without", parts)

    def run(self, search: Search) -> None:
        if search.K == 1 or search.meets_bound:
            return
        restarts = "restarts" not in self.without
        if len(search.form.constraints):
            self._with_uncertain_constraints(search, restarts)
        elif search.task.is_sampled:
            with search.step():
                MedianSearch(search).run(restarts)
            alternate(search)
        elif search.best is not None:  # else there is no plan for any scenario
            with search.step():
                CheapestPlanSearch(search).run(restarts)

    def _with_uncertain_constraints(self, search: Search, restarts: bool) -> None:
        task, form = search.task, search.form
        few_cells = len(form.rows) * form.dimension <= MOST_MENU_TERMS
        writable = "menus" not in self.without and (few_cells or not task.risk.robust)
        lumpy = form.integer.sum() <= MOST_MENU_DECISIONS
        menus_first = writable and (lumpy or not task.risk.robust)
        partitions = PartitionSearch(search, self.without, menus_first)
        with search.step():
            partitions.run()
        solved = [found for found in partitions.candidates if found.value < np.inf]
        seeds = [plan for found in solved for plan in found.plans]
        if menus_first and search.best is None and task.is_sampled and task.risk.robust:
            with search.step():
                _borrow_a_menu(search, seeds)
        if menus_first and not search.meets_bound:
            with search.step():
                if task.is_sampled:
                    MedianSearch(search, seeds).run(restarts)
                else:
                    CoveringSearch(search, seeds, "polish" not in self.without).run()
        if writable and task.is_sampled:
            alternate(search)


def _borrow_a_menu(search: Search, seeds: list[Floats]) -> None:
    """Any policy for the worst case keeps the constraints on all of Ξ, whatever the risk."""
    task = replace(search.task, risk=WorstCase())
    worst_case = Search(task, search.K, search.rng, search.workers, search.clock)
    CoveringSearch(worst_case, seeds).run()
    if (found := worst_case.best) is not None:
        search.offer(
            settle(search, found.partition, found.assignment, found.plans, QUICK), "regions"
        )
