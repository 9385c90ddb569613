"""`fit` and `frontier`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxalp.errors import Infeasible, ModelError, VerificationError
from jaxalp.methods import baseline
from jaxalp.methods.presets import PRESETS
from jaxalp.methods.search import Method, Search
from jaxalp.modelling.model import Model
from jaxalp.policy.policy import Policy, Status, Step
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk, WorstCase
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.workers import Workers


def fit(
    problem: Model | Problem,
    K: int,
    *,
    method: str | Method = "auto",
    risk: Risk = WorstCase(),  # noqa: B008 (frozen)
    start: Policy | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Callable[[Step], object] | None = None,
) -> Policy:
    """Find K plans and the rule that picks one, and certify them."""
    clock = Clock(time_limit)
    method = PRESETS[method]() if isinstance(method, str) else method
    task = Task.of(problem.compile() if isinstance(problem, Model) else problem, risk)
    with Workers(executor) as workers:
        search = Search(task, K, np.random.default_rng(seed), workers, clock)
        baseline.solve_static(search)
        method.run(search)
    return replace(search.policy, static_value=task.value_out(search.static.value))
