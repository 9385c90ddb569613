"""The default method: the searches that suit the problem's structure, one after another."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from jaxalp import tolerances
from jaxalp.errors import ModelError
from jaxalp.methods.cells.partitioning import search_partitions
from jaxalp.methods.menus.cheapest import CheapestPlanSearch
from jaxalp.methods.menus.covering import CoveringSearch
from jaxalp.methods.menus.medians import MedianSearch
from jaxalp.methods.search import Search
from jaxalp.methods.settle import settle

PARTS = ("layers", "descent", "polish", "restarts", "sharing", "menus")

MOST_MENU_DECISIONS = 60
"""With more integer decisions than this, rounding costs little and the relaxation leads well."""

MOST_MENU_TERMS = 2_000
"""Uncertain rows × uncertain values, above which a menu's tree has too many cells."""


@dataclass(frozen=True, kw_only=True)
class Auto:
    """The best that the library can do with at most K plans.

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
        if len(search.form.constraints):
            self._with_uncertain_constraints(search)
        elif search.task.is_sampled:
            MedianSearch(search).run("restarts" not in self.without)
        else:
            CheapestPlanSearch(search).run("restarts" not in self.without)

    def _with_uncertain_constraints(self, search: Search) -> None:
        task, form = search.task, search.form
        seeds = [plan for found in search_partitions(search, self.without) for plan in found.plans]
        best = search.best
        if best is not None and best is not search.static and best.gap > 2 * tolerances.REGION_GAP:
            search.offer(
                settle(search, best.partition, best.assignment, best.plans), "exact regions"
            )
        if search.meets_bound or "menus" in self.without:
            return
        small = (
            form.size <= MOST_MENU_DECISIONS and len(form.rows) * form.dimension <= MOST_MENU_TERMS
        )
        lumpy = small and (form.integer.any() or search.best is None)
        if task.is_sampled and (lumpy or not task.risk.robust):
            MedianSearch(search, seeds).run("restarts" not in self.without)
        elif lumpy:
            CoveringSearch(search, seeds).run()
