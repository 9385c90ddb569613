"""The one step that turns plans and a partition into a `Policy`."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition
from jaxalp.policy.contents import Rules, constant_rule
from jaxalp.policy.policy import Policy
from jaxalp.policy.verification import examine, require_at_most
from jaxalp.problem.task import Task
from jaxalp.solvers.clock import Clock


def certify(
    task: Task,
    partition: Partition,
    plans: Floats,
    assignment: Ints,
    clock: Clock,
    rules: Rules | None = None,
    most_plans: int | None = None,
    kept: Floats | None = None,
) -> Policy:
    """Prove that region k can use `plans[assignment[k]]`, or raise `VerificationError`.

    Everything is in the user's units. Nothing that the search claimed is taken on trust: the
    value is computed here, from the very numbers that the policy will hold. Without `rules`, any
    recourse is constant, as in `plans`. At most `most_plans` of the plans in use may differ.
    The `kept` plans come first, and count whether they are used or not.
    """
    problem, recourse = task.problem, task.problem.recourse
    plans = np.clip(np.where(problem.integer, plans.round(), plans), problem.lb, problem.ub) + 0.0
    count = 0 if kept is None else len(kept)
    if kept is not None:
        plans, assignment = np.vstack([kept, plans]), assignment + count
    near = abs(plans - plans[0]) <= tolerances.THIN * np.maximum(abs(plans[0]), task.units.decision)
    plans = np.where(problem.first & near, plans[0], plans)  # what differs by more is refused
    if recourse.any() and task.risk.robust:
        rules = rules or tuple(
            constant_rule(plan, task.form.dimension) for plan in plans[assignment]
        )
        rules = tuple(_of_recourse(rule, recourse) for rule in rules)
    else:
        rules = None
    plans = np.where(recourse, 0.0, plans)
    plans, assignment = distinct(plans, assignment, count)
    plans[:, recourse] = np.nan
    require_at_most(plans, most_plans)
    value = examine(task, partition, plans, assignment, clock, rules=rules).value
    return Policy(
        problem,
        task.risk,
        partition,
        plans,
        assignment,
        value,
        boxed=task.boxed,
        rules=rules,
        kept=count,
    )


def distinct(plans: Floats, assignment: Ints, kept: int = 0) -> tuple[Floats, Ints]:
    """The first `kept` plans and then those in use, each once; and the regions' new numbers."""
    listed = np.r_[:kept, assignment]
    _, first, which = np.unique(plans[listed], axis=0, return_index=True, return_inverse=True)
    return plans[listed[np.sort(first)]], np.argsort(np.argsort(first))[which[kept:]]


def _of_recourse(rule: sp.csr_array, recourse: np.ndarray) -> sp.csr_array:
    entries = sp.coo_array(rule)
    kept = recourse[entries.row] & (entries.data != 0)
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), rule.shape)
