"""How a search ended, and the policy or the error that `fit` makes of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxalp import tolerances
from jaxalp.errors import Infeasible, ModelError, SolverError
from jaxalp.policy.contents import Status
from jaxalp.policy.policy import Policy
from jaxalp.problem.task import Task
from jaxalp.search.box import blamed
from jaxalp.search.context import Context
from jaxalp.search.incumbent import Incumbent
from jaxalp.solvers.clock import OutOfTime
from jaxalp.solvers.interrupts import Interrupts


def ending(
    context: Context, incumbent: Incumbent, interrupts: Interrupts, run: Callable[[], None]
) -> Status:
    """Run the search, and say how it ended. The clock is stopped afterwards."""
    clock, was_hurried = context.clock, False
    try:
        with interrupts.forcing():
            run()
    except OutOfTime:
        was_hurried = True
    except KeyboardInterrupt:
        return "interrupted"
    except Infeasible as error:
        if incumbent.policy is None:
            raise (blamed(context, error) if incumbent.kept is None else error) from None
        incumbent.contradict(np.inf, incumbent.value)
    except SolverError as error:
        context.journal.note_failure(error)
        if incumbent.policy is not None:
            message = f"The search ended early; its policy so far is certified. {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return "interrupted"
    finally:
        was_hurried |= clock.was_hurried or not clock.remaining
        clock.stop()
    if interrupts.heard:
        return "interrupted"
    return "time_limit" if was_hurried else "converged"


def result(context: Context, incumbent: Incumbent, status: Status) -> Policy:
    """The best policy, with all that is known about it."""
    incumbent.zoom()  # if the search ended before it could, its bounds mean nothing
    task, policy, best = incumbent.task, incumbent.policy, incumbent.best
    if policy is None or best is None:
        error = no_policy(context.K, status, context.journal.failure, task)
        if status == "converged" and isinstance(error, Infeasible):
            raise blamed(context, error)
        raise error
    if incumbent.gap < -tolerances.OPTIMALITY:
        incumbent.contradict(incumbent.bound, incumbent.value)
    bound = policy.value if incumbent.gap <= 0 else task.value_out(incumbent.bound)
    if not (is_sound := incumbent.contradiction is None):
        bound = task.value_out(-np.inf)
        warnings.warn(
            "A solver's bound, {:.8g}, is contradicted by the certified value {:.8g}, so no bound "
            "is claimed. The model is sensitive to errors within the tolerance.".format(
                *incumbent.contradiction or ()
            ),
            RuntimeWarning,
            stacklevel=3,
        )
    single, static = incumbent.static_policy, incumbent.static
    is_static = len(policy.plans) == 1 and not policy.kept
    if is_static and task.has_recourse:  # more rules may have been found for it
        single, static = policy, replace(static or best, value=best.value)
    gaps = [] if static is None else [static.gap]
    gaps += [best.gap] if len(best.plans) > 1 else []
    unknown = np.inf if incumbent.static_is_known else np.nan
    rules = None if single is None or single.rules is None else (single.partition, single.rules)
    return replace(
        policy,
        risk=task.released_risk(),
        status="optimal" if is_sound and incumbent.meets_bound else status,
        bound=bound,
        static_value=task.value_out(unknown if static is None else static.value),
        static_plan=None if single is None else single.plans[0],
        static_rules=rules,
        solver_gap=max(gaps, default=0.0),
        scheme_bound=incumbent.scheme_bound if is_sound else None,
        history=tuple(context.journal.steps),
        K=context.K,
        at_most_K=incumbent.at_most_K,
        held_back=task.value_out(incumbent.held_back),
        weighted_by=task.weighted_by,
    )


def no_policy(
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
