"""One fit, from its description to its record."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from time import perf_counter
from typing import Any

import jaxalp
from experiments.paper.testbeds import TESTBEDS, Instance
from experiments.records import Record, finite

LEARNERS = {
    "svm-e": "SVM",
    "dt-e": "DecisionTree",
    "svm-h": "SVM",
    "dt-h": "DecisionTree",
    "soft-orthant": "SoftOrthant",
    "soft-tree": "SoftTree",
    "soft-scores": "SoftScores",
}
ENHANCERS = {"step4": "Alternation", "trust": "TrustRegion", "duals": "DualDescent"}
METHODS = (
    *LEARNERS,
    *(f"{learner}+{enhancer}" for learner in LEARNERS for enhancer in ENHANCERS),
    "sequential",
    "differentiable",
    "auto",
)


def unenhanced(method: str) -> str:
    return method.partition("+")[0]


def has_exact_labels(method: str) -> bool:
    return unenhanced(method).endswith("-e")


@dataclass(frozen=True)
class Job:
    """All that determines a fit. A run skips the jobs that already have a record."""

    testbed: str
    size: int
    seed: int  # of the instance and of the search
    method: str
    K: int
    scenarios: int | None  # in Step 1, if the method has one
    time_limit: float
    work: float | None  # for the exact Step 1 and the baseline; None is no limit

    @classmethod
    def of(cls, record: Record) -> Job:
        return cls(*(record[field.name] for field in fields(cls)))

    def __str__(self) -> str:
        scenarios = f", {self.scenarios} scenarios" if self.scenarios else ""
        instance = f"{self.testbed} {self.size}, seed {self.seed}"
        return f"{instance}, {self.method}, K = {self.K}{scenarios}"


def run(job: Job) -> Record:
    """The job's record. A failure is a result too; only Ctrl-C leaves none."""
    start = perf_counter()
    try:
        return asdict(job) | _fitted(job)
    except Exception as error:  # one bad fit must not end days of others
        failure = {"status": "failed", "error": f"{type(error).__name__}: {error}"}
        return asdict(job) | failure | {"seconds": perf_counter() - start}


def _fitted(job: Job) -> Record:
    instance, method = _instance(job.testbed, job.size, job.seed), _method(job)
    _require_finished(instance.reference, [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = perf_counter()
        policy = jaxalp.fit(
            instance.problem,
            job.K,
            method=method,
            risk=instance.risk,
            time_limit=job.time_limit,
            seed=job.seed,
            progress=False,
        )
        seconds = perf_counter() - start
    _require_finished(policy, caught)
    return {
        "status": policy.status,
        "improvement": finite(instance.improvement(policy)),
        "plans": len(policy.plans),
        "regions": len(policy.regions),
        "seconds": seconds,
        **{name: finite(getattr(policy, name)) for name in ("value", "static_value", "bound")},
        "solver_gap": finite(policy.solver_gap),
        "stages": list(dict.fromkeys(step.stage for step in policy.history)),
        "warnings": [str(warning.message) for warning in caught],
    }


def _require_finished(policy: jaxalp.Policy, caught: list[warnings.WarningMessage]) -> None:
    """`fit` answers Ctrl-C with its policy so far. If a solver's failure ends it, it also warns."""
    if policy.status == "interrupted" and not any(w.category is RuntimeWarning for w in caught):
        raise KeyboardInterrupt


@lru_cache(maxsize=1)
def _instance(testbed: str, size: int, seed: int) -> Instance:
    return TESTBEDS[testbed].instance(size, seed)


def _method(job: Job) -> Any:
    if job.method in ("auto", "differentiable"):
        return job.method
    if job.method == "sequential":
        return jaxalp.Sequential(work=job.work)
    learner, _, enhancer = job.method.partition("+")
    aao = jaxalp.AAO(scenarios=job.scenarios)
    return jaxalp.ALP(
        labeler=jaxalp.ExactLabeler(start=aao, work=job.work) if has_exact_labels(learner) else aao,
        learner=getattr(jaxalp, LEARNERS[learner])(),
        enhancer=getattr(jaxalp, ENHANCERS[enhancer])() if enhancer else None,
    )
