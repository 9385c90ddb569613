"""Which fits each table and figure needs, at each scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from experiments.paper.jobs import LEARNERS, Job, has_exact_labels, unenhanced
from experiments.paper.testbeds import TESTBEDS

Scale = Literal["quick", "benchmark", "full"]

ROBUST = ("paths", "capital", "projects")
VARIANTS = ("svm-e", "dt-e", "svm-h", "dt-h")
SOFT = ("soft-orthant", "soft-tree")
SCENARIO_COUNTS = (10, 30, 100, 300, 1_000, 3_000)
"""Those below a testbed's own count make up its sensitivity figure, with that count."""

QUICK_SCENARIOS = 300
NOT_BENCHMARKED = ("svm-e", "dt-e", "soft-orthant")
"""Left out to keep the benchmark short. In seconds, an exact Step 1 seldom gets past AAO's."""


@dataclass(frozen=True, kw_only=True)
class Grid:
    sizes: tuple[int, ...]
    seeds: tuple[int, ...]
    methods: tuple[str, ...]
    Ks: tuple[int, ...]
    scenarios: tuple[int, ...]  # if empty, the paper's count for each method
    time_limit: float
    work: float | None


@dataclass(frozen=True)
class Study:
    """One table or figure."""

    testbed: str
    kind: Literal["comparison", "step4", "sensitivity"]
    methods: tuple[str, ...]

    def grid(self, scale: Scale) -> Grid:
        testbed, varied = TESTBEDS[self.testbed], self.kind == "sensitivity"
        counts = (*(n for n in SCENARIO_COUNTS if n < testbed.scenarios), testbed.scenarios)
        full = Grid(
            sizes=testbed.sizes,
            seeds=tuple(range(testbed.instances)),
            methods=self.methods,
            Ks=(2, 3, 4, 6, 8, 10),
            scenarios=counts if varied else (),
            time_limit=2_400.0,  # an exact Step 1 gets half of it: the paper's 1,200 seconds
            work=None,
        )
        if scale == "full":
            return full
        if scale == "benchmark":
            sizes = testbed.sizes[0], testbed.sizes[len(testbed.sizes) // 2], testbed.sizes[-1]
            methods = tuple(m for m in self.methods if unenhanced(m) not in NOT_BENCHMARKED)
            return replace(
                full, sizes=sizes, seeds=(0,), methods=methods, Ks=(10,), time_limit=20.0
            )
        return replace(
            full,
            sizes=(testbed.quick_size,),
            seeds=(0,),
            Ks=(2, 4),
            scenarios=(10, 30, 100, QUICK_SCENARIOS) if varied else (QUICK_SCENARIOS,),
            time_limit=15.0,
            work=2_000.0,
        )

    def jobs(self, grid: Grid) -> list[Job]:
        """Instance by instance. Step 4 is measured against the same fit without it."""
        methods = grid.methods
        if self.kind == "step4":
            methods = tuple(name for method in methods for name in (unenhanced(method), method))
        jobs = (
            Job(self.testbed, size, seed, method, K, scenarios, grid.time_limit, grid.work)
            for size, seed, method, K in product(grid.sizes, grid.seeds, methods, grid.Ks)
            for scenarios in self._scenarios(method, grid)
        )
        return list(dict.fromkeys(jobs))

    def _scenarios(self, method: str, grid: Grid) -> tuple[int | None, ...]:
        if unenhanced(method) not in LEARNERS:
            return (None,)
        testbed = TESTBEDS[self.testbed]
        papers = testbed.exact_scenarios if has_exact_labels(method) else testbed.scenarios
        return grid.scenarios or (papers,)


_ENHANCED = (*(f"{name}+step4" for name in VARIANTS), *(f"{name}+duals" for name in SOFT))
_SHOWN = {"paths": "svm-h", "capital": "svm-h", "projects": "dt-h"}  # in the paper's figures

STUDIES = {
    **{
        name: Study(name, "comparison", (*VARIANTS, "sequential", *SOFT, "auto")) for name in ROBUST
    },
    "stochastic": Study("stochastic", "comparison", ("svm-h", "dt-h", *SOFT, "auto")),
    **{f"{name}-step4": Study(name, "step4", _ENHANCED) for name in ROBUST},
    **{
        f"{name}-sensitivity": Study(name, "sensitivity", (_SHOWN[name], "soft-tree", "auto"))
        for name in ROBUST
    },
}
