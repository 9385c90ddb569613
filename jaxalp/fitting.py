"""`fit` and `frontier`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.auto.recipe import recipe
from jaxalp.errors import Infeasible, ModelError, VerificationError
from jaxalp.keeping.given import kept_plans
from jaxalp.keeping.method import Keeping
from jaxalp.modelling.model import Model, compiled
from jaxalp.policy.certify import certify
from jaxalp.policy.contents import Step
from jaxalp.policy.policy import Policy
from jaxalp.presets import PRESETS
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk, WorstCase
from jaxalp.problem.task import Task
from jaxalp.progress import reporting
from jaxalp.search.context import Context
from jaxalp.search.ending import ending, no_policy, result
from jaxalp.search.groundwork import bounded, check_bounded, tighten_bound
from jaxalp.search.incumbent import Incumbent
from jaxalp.search.journal import Journal
from jaxalp.search.protocols import Method
from jaxalp.search.refinement import rules_for
from jaxalp.search.static import FIRST_PLAN_SECONDS, MOST_PASSES, improve_static, solve_static
from jaxalp.search.structure import Structure
from jaxalp.solvers.clock import Clock, OutOfTime
from jaxalp.solvers.interrupts import Interrupts
from jaxalp.solvers.workers import Workers

MOST_PLANS = 10_000

START_SECONDS = 10.0
"""Past the time limit, for certifying `start`, since the result must never be worse than that."""


def fit(
    problem: Model | Problem,
    K: int,
    *,
    method: str | Method = "auto",
    risk: Risk = WorstCase(),  # noqa: B008 (it is frozen)
    start: Policy | None = None,
    keep: Any = None,
    time_limit: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Callable[[Step], object] | None = None,
) -> Policy:
    """Find K plans and the rule that picks one, and prove what they guarantee.

    Args:
        problem: A `Model`, or the `Problem` that it compiles to.
        K: The number of plans. The paper's presets have one a region, which may be more.
        method: A preset's name, or a configured method such as `ALP(learner=SoftTree())`.
        risk: `WorstCase()`, or a measure on a table: `Expectation`, `CVaR`, `WorstCase(table)`.
        start: A policy of at most K plans to improve on. The result is never worse.
        keep: Plans that you have: an array, named dicts or a frame, with one a row. They are the
            policy's first plans, unchanged, and count towards K.
        time_limit: Seconds, after which the best certified policy is returned, as on Ctrl-C.
        seed: With the same seed, the policy is the same, unless a time limit ended the run.
        executor: Where to solve the regions. By default, on a thread for each core.
        progress: Whether to show progress (by default: on a terminal and in a notebook), or a
            function to call with each step.

    Raises:
        ModelError: The model or an argument is wrong.
        Infeasible: No policy was found. The message says whether none can exist.
        SolverError: A solver failed before there was any policy.
    """
    check_arguments(K, risk, time_limit, seed, executor)
    clock = Clock(time_limit)
    first_clock = clock.sibling(max(clock.remaining, FIRST_PLAN_SECONDS))
    with Interrupts(clock) as interrupts:
        with Workers(executor) as workers, reporting(progress) as listener:
            try:
                with interrupts.forcing():
                    method = _method(method)
                    getattr(method, "check_limit", lambda limit: None)(time_limit)
                    task = Task.of(compiled(problem), risk, first_clock)
                    getattr(method, "check_task", lambda task: None)(task)
                    kept = kept_plans(task.problem, keep, K)
                    given = None if start is None else _checked_start(start, task, K, kept, clock)
            except OutOfTime:
                raise no_policy(K, "interrupted" if interrupts.heard else "time_limit") from None
            context = new_context(task, K, seed, workers, clock, Journal(listener))
            method = method if kept is None else Keeping(method)
            may_exceed = getattr(method, "may_exceed", lambda K: False)(K)
            incumbent = Incumbent(context, not may_exceed, kept)
            run = partial(_run, context, incumbent, method, given, first_clock)
            status = ending(context, incumbent, interrupts, run)
        return result(context, incumbent, status)


def frontier(problem: Model | Problem, Ks: Iterable[int], **options: Any) -> list[Policy | None]:
    """One policy for each K, in the order given; none is worse than one with a smaller K.

    `options` are those of `fit`, and `time_limit` applies to each K. A K that is too small for any
    policy to be found gets None; if all are, `Infeasible` is raised. Once a search is interrupted,
    larger Ks repeat its policy.
    """
    if not isinstance(Ks, Iterable) or not (Ks := list(Ks)):
        raise ModelError("Ks must list the numbers of plans to try, such as range(1, 6).")
    for K in Ks:
        _check_plan_count(K)
    problem, start = compiled(problem), options.pop("start", None)
    found: dict[int, Policy] = {}
    with Interrupts():  # so that Ctrl-C counts between two fits, and in one that ends as optimal
        for K in sorted(set(Ks)):
            try:
                if found:
                    found[K] = _extended(found[max(found)], K, options)
                else:
                    found[K] = fit(problem, K, start=start, **options)
            except Infeasible:
                if max(Ks) == K:
                    raise
    return [found.get(K) for K in Ks]


def new_context(
    task: Task, K: int, seed: int, workers: Workers, clock: Clock, journal: Journal
) -> Context:
    planner, pricer, *_ = recipe(Structure.of(task))
    rng = np.random.default_rng(seed)
    return Context(task, int(K), planner, pricer, rng, workers, clock, journal)


def _extended(last: Policy, K: int, options: dict[str, Any]) -> Policy:
    """A policy no worse than `last`, which has more than K plans if a preset made it so."""
    ending = last.status
    if ending != "interrupted":
        try:
            policy = fit(last.problem, K, start=last if len(last.plans) <= K else None, **options)
        except KeyboardInterrupt:
            ending = "interrupted"
        except Infeasible:
            pass
        else:
            if last.problem.sense * (policy.value - last.value) <= 0:
                return replace(policy, boxed=last.boxed)
            ending = "interrupted" if policy.status == "interrupted" else ending
    return replace(last, K=int(K), status=ending)


def _run(
    context: Context, incumbent: Incumbent, method: Method, start: Policy | None, first_clock: Clock
) -> None:
    """Search; and again in finer units whenever the best value is too small for the solvers."""
    try:
        if isinstance(method, Keeping):
            method.begin(replace(context, clock=first_clock), incumbent)
        context = replace(context, difficulty=solve_static(context, incumbent, first_clock))
    finally:
        if start is not None:
            incumbent.keep(start, "start")
    if start is not None:
        context = replace(context, start=start.partition.scaled(context.task.units))
    incumbent.zoom()
    for _ in range(MOST_PASSES):
        prepared = bounded(context, incumbent)
        method.run(prepared, incumbent)
        check_bounded(prepared, incumbent)
        improve_static(prepared, incumbent)
        tighten_bound(prepared, incumbent)
        if not incumbent.zoom():
            return


def _method(method: str | Method) -> Method:
    if isinstance(method, str) and method in PRESETS:
        return PRESETS[method]()
    if isinstance(method, str | type) or not callable(getattr(method, "run", None)):
        raise ModelError(
            f"Unknown method {method!r}. Use one of {', '.join(PRESETS)}, "
            "or an object such as jaxalp.ALP()."
        )
    return method


def _check_plan_count(K: object) -> None:
    if isinstance(K, bool) or not isinstance(K, Integral) or not 1 <= int(K) <= MOST_PLANS:
        raise ModelError(
            f"K, the number of plans, must be a whole number from 1 to {MOST_PLANS:,}, not {K!r}."
        )


def check_arguments(
    K: object, risk: object, time_limit: object = None, seed: object = 0, executor: object = None
) -> None:
    _check_plan_count(K)
    if not isinstance(risk, Risk):
        raise ModelError(
            "risk must be WorstCase(), Expectation(scenarios) or CVaR(scenarios, alpha), "
            f"not {risk!r}."
        )
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ModelError(f"time_limit must be seconds (0 or more) or None, not {time_limit!r}.")
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise ModelError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")


def _checked_start(start: Policy, task: Task, K: int, kept: Floats | None, clock: Clock) -> Policy:
    """The start, certified afresh: it may come from an edited model, or another risk."""
    if not isinstance(start, Policy):
        raise ModelError(f"start must be a Policy, not {type(start).__name__}.")
    if len(start.plans) > K:
        raise ModelError(f"The start has {len(start.plans)} plans, which is more than K = {K}.")
    theirs = start.plans.shape[1], start.problem.uncertainty.size
    if theirs != (ours := (task.form.size, task.form.dimension)):
        raise ModelError(
            f"The start has {theirs[0]} decisions and {theirs[1]} uncertain values; "
            f"this problem has {ours[0]} and {ours[1]}."
        )
    try:
        clock, rules = clock.overtime(START_SECONDS), start.rules
        if rules is None and task.risk.robust and np.isnan(start.plans).any():
            rules = rules_for(task, start, clock)
        parts = start.partition, start.plans, start.assignment
        policy = certify(task, *parts, clock, rules, kept=kept)
    except VerificationError as error:
        raise ModelError(f"The start is not feasible for this problem. {error}") from None
    if len(policy.plans) > K:
        raise ModelError(
            f"The start's plans and the kept ones are {len(policy.plans)} in all, which is more "
            f"than K = {K}. Start from a policy that has kept the same plans."
        )
    return policy
