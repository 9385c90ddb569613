"""Check the figures that a policy states against its plans, and against each other."""

from __future__ import annotations

import warnings

import numpy as np

from jaxalp.errors import ModelError, VerificationError
from jaxalp.partition import Partition
from jaxalp.policy.contents import Contents
from jaxalp.policy.verification import Verification, examine, require_at_most
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def verify(policy: Contents) -> Verification:
    """The evidence for the policy's promises, or `VerificationError`."""
    require_at_most(policy.plans, policy.K if _promises_K(policy) else None)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fit gave them
            task = Task.of(policy.problem, policy.risk)
    except ModelError as error:
        raise VerificationError(f"The policy's own problem is not valid. {error}") from None
    found = examine(
        task, policy.partition, policy.plans, policy.assignment, Clock(), True, policy.rules
    )
    task = task.zoomed(
        task.value_in(found.value), np.nan_to_num(policy.plans) / task.units.decision
    )
    if not _is_true(task, policy.value, found.value):
        raise VerificationError(f"The policy claims {policy.value}; its plans give {found.value}.")
    if _beats(task, policy.value, policy.bound):
        raise VerificationError(f"The value {policy.value} beats the bound {policy.bound}.")
    if policy.status == "optimal" and not _agree(task, policy.bound, policy.value):
        raise VerificationError(
            f"The status is 'optimal', but the value {policy.value} does not meet the bound "
            f"{policy.bound}."
        )
    _check_static(task, policy)
    return found


def _promises_K(policy: Contents) -> bool:
    """Older files do not say. Of their methods only ALP may exceed K, and it begins with AAO."""
    if policy.at_most_K is None:
        return all(step.stage != "AAO" for step in policy.history)
    return policy.at_most_K


def _check_static(task: Task, policy: Contents) -> None:
    claimed = policy.static_value
    if _beats(task, claimed, policy.value) and not policy.kept:  # kept plans may leave it no place
        raise VerificationError(f"static_value, {claimed}, beats the value {policy.value}.")
    if policy.static_plan is None:
        if np.isfinite(claimed):
            raise VerificationError(f"static_value is {claimed}, but there is no static plan.")
        return
    partition, rules = policy.static_rules or (Partition.whole(task.form.dimension), None)
    plans, assignment = policy.static_plan[None], np.zeros(len(partition), np.int64)
    try:
        value = examine(task, partition, plans, assignment, Clock(), rules=rules).value
    except VerificationError as error:
        raise VerificationError(f"The static plan fails as a policy of its own. {error}") from None
    if not _is_true(task, claimed, value):
        raise VerificationError(f"static_value is {claimed}; the static plan gives {value}.")


def _is_true(task: Task, claimed: float, value: float) -> bool:
    """A worst case that also counted mixtures of categories is cautious, and still a guarantee."""
    may_be_cautious = bool(task.problem.categories) and not task.is_sampled
    return _agree(task, claimed, value) or (may_be_cautious and _beats(task, value, claimed))


def _agree(task: Task, claimed: float, value: float) -> bool:
    return abs(task.value_in(claimed) - task.value_in(value)) <= _tolerance(task, value)


def _beats(task: Task, one: float, other: float) -> bool:
    return task.value_in(one) < task.value_in(other) - _tolerance(task, other)


def _tolerance(task: Task, value: float) -> float:
    """The search's own, and the digits that a large constant in the objective takes away."""
    rounding = np.spacing(abs(task.form.offset))
    return task.tolerance(task.value_in(value)) + 4 * float(rounding)
