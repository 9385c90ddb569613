"""`fit` and `frontier`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxalp import tolerances
from jaxalp.errors import Infeasible, ModelError, SolverError, VerificationError
from jaxalp.modelling.model import Model
from jaxalp.policy.certify import certify
from jaxalp.policy.contents import Status, Step
from jaxalp.policy.policy import Policy
from jaxalp.presets import PRESETS
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk, WorstCase
from jaxalp.problem.task import Task
from jaxalp.progress import reporting
from jaxalp.search.box import blamed
from jaxalp.search.refinement import rules_for
from jaxalp.search.state import MOST_PASSES, Method, Search
from jaxalp.search.static import (
    FIRST_PLAN_SECONDS,
    first_bound,
    last_bound,
    refuse_unbounded,
    solve_static,
)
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
    _check_arguments(K, risk, time_limit, seed, executor)
    clock = Clock(time_limit)
    first_clock = clock.sibling(max(clock.remaining, FIRST_PLAN_SECONDS))
    with Interrupts(clock) as interrupts:
        with Workers(executor) as workers, reporting(progress) as listener:
            try:
                with interrupts.forcing():
                    method = _method(method)
                    getattr(method, "check_limit", lambda limit: None)(time_limit)
                    task = Task.of(_compiled(problem), risk, first_clock)
                    getattr(method, "check_task", lambda task: None)(task)
                    given = None if start is None else _checked_start(start, task, K, clock)
            except OutOfTime:
                raise _no_policy(K, "interrupted" if interrupts.heard else "time_limit") from None
            at_most_K = not getattr(method, "may_exceed", lambda K: False)(K)
            rng = np.random.default_rng(seed)
            search = Search(task, int(K), rng, workers, clock, listener, at_most_K)
            status = _status(search, interrupts, partial(_run, search, method, given, first_clock))
        return _finished(search, status)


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
    compiled, start = _compiled(problem), options.pop("start", None)
    found: dict[int, Policy] = {}
    with Interrupts():  # so that Ctrl-C counts between two fits, and in one that ends as optimal
        for K in sorted(set(Ks)):
            try:
                if found:
                    found[K] = _extended(found[max(found)], K, options)
                else:
                    found[K] = fit(compiled, K, start=start, **options)
            except Infeasible:
                if max(Ks) == K:
                    raise
    return [found.get(K) for K in Ks]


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


def _run(search: Search, method: Method, start: Policy | None, first_clock: Clock) -> None:
    """Search; and again in finer units whenever the best value is too small for the solvers."""
    try:
        solve_static(search, first_clock)
    finally:
        if start is not None:
            search.start = search.candidate_of(start)
            search.keep(start, "start")
    search.zoom()
    for _ in range(MOST_PASSES):
        first_bound(search)
        method.run(search)
        refuse_unbounded(search)
        last_bound(search)
        if not search.zoom():
            return


def _status(search: Search, interrupts: Interrupts, run: Callable[[], None]) -> Status:
    try:
        with interrupts.forcing():
            run()
    except OutOfTime:
        search.was_hurried = True
    except KeyboardInterrupt:
        return "interrupted"
    except Infeasible as error:
        if search.policy is None:
            raise blamed(search, error) from None
        search.contradict(np.inf, search.value)
    except SolverError as error:
        search.failure = error
        if search.policy is not None:
            message = f"The search ended early; its policy so far is certified. {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return "interrupted"
    finally:
        search.was_hurried |= search.clock.was_hurried or not search.clock.remaining
        search.clock.stop()
    if interrupts.heard:
        return "interrupted"
    return "time_limit" if search.was_hurried else "converged"


def _finished(search: Search, status: Status) -> Policy:
    if search.policy is None or search.best is None:
        error = _no_policy(search.K, status, search.failure, search.task)
        if status == "converged" and isinstance(error, Infeasible):
            raise blamed(search, error)
        raise error
    search.zoom()  # if the search ended before it could, its bounds mean nothing
    task, policy, static = search.task, search.policy, search.static
    if search.gap < -tolerances.OPTIMALITY:
        search.contradict(search.bound, search.value)
    if search.contradiction is not None:
        search.bound, search.scheme_bound = -np.inf, None
        warnings.warn(
            "A solver's bound, {:.8g}, is contradicted by the certified value {:.8g}, so no bound "
            "is claimed. The model is sensitive to errors within the tolerance.".format(
                *search.contradiction
            ),
            RuntimeWarning,
            stacklevel=3,
        )
    single = search.static_policy
    if len(policy.plans) == 1 and task.has_recourse:  # more rules may have been found for it
        single, static = policy, replace(static or search.best, value=search.value)
    gaps = [] if static is None else [static.gap]
    gaps += [search.best.gap] if len(search.best.plans) > 1 else []
    unknown = np.inf if search.static_is_known else np.nan
    return replace(
        policy,
        risk=task.released_risk(),
        status="optimal" if search.meets_bound else status,
        bound=policy.value if search.gap <= 0 else task.value_out(search.bound),
        static_value=task.value_out(unknown if static is None else static.value),
        static_plan=None if single is None else single.plans[0],
        static_rules=None
        if single is None or single.rules is None
        else (single.partition, single.rules),
        solver_gap=max(gaps, default=0.0),
        scheme_bound=search.scheme_bound,
        history=tuple(search.history),
        K=search.K,
        at_most_K=search.at_most_K,
        held_back=task.value_out(search.held_back),
        weighted_by=task.weighted_by,
    )


def _no_policy(
    K: int, status: Status, failure: SolverError | None = None, task: Task | None = None
) -> BaseException:
    strain = None if task is None else task.units.strain
    if status == "interrupted":
        return KeyboardInterrupt()
    if status == "converged" and strain is not None and failure is not None:
        return ModelError(
            f"The model's numbers span too much for the solvers. {strain} Tighten a big M, or "
            "drop a term that cannot matter."
        )
    if status == "converged" and failure is not None:
        return failure
    reason = "the time limit ran out" if status == "time_limit" else "the search ended"
    shared = ""
    if task is not None and task.form.first.any():
        shared = "The cause may be the first stage, which must leave a plan for every scenario. "
    return Infeasible(
        f"No policy with K = {K} was found before {reason}. {shared}It is not proven that "
        "none exists: allow more plans or more time, use method='auto', bound the integer "
        f"decisions, or relax a constraint. {strain or ''}".rstrip()
    )


def _compiled(problem: Model | Problem) -> Problem:
    if isinstance(problem, Model):
        return problem.compile()
    if not isinstance(problem, Problem):
        raise ModelError(
            f"Expected a jaxalp.Model or Problem, not {type(problem).__name__}. "
            "For a file or a SCIP model, use jaxalp.read."
        )
    return problem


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


def _check_arguments(
    K: object, risk: object, time_limit: object, seed: object, executor: object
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


def _checked_start(start: Policy, task: Task, K: int, clock: Clock) -> Policy:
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
        return certify(task, start.partition, start.plans, start.assignment, clock, rules)
    except VerificationError as error:
        raise ModelError(f"The start is not feasible for this problem. {error}") from None
