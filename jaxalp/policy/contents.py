"""What a policy holds: all that is needed to show, score, check or save it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import Risk

Status = Literal["optimal", "converged", "time_limit", "interrupted"]

KEPT_STAGE = "kept plans"
"""In a policy's history, the step whose value is that of the user's own plans alone."""

Rules = tuple[sp.csr_array, ...]
"""For each region, decisions × (uncertain values + 1). Only the rows of the recourse are not 0."""

Fallback = tuple[Partition, Rules] | None
"""Regions with their rules, if there are any."""


def constant_rule(plan: Floats, dimension: int) -> sp.csr_array:
    return sp.hstack([sp.csr_array((len(plan), dimension)), sp.csr_array(plan[:, None])], "csr")


class Step(NamedTuple):
    """A value that the search passed through. Only certified ones are guaranteed."""

    seconds: float
    stage: str
    value: float
    certified: bool


class SchemeBound(NamedTuple):
    """An exact method's own limit: no policy of this scheme with K regions beats `bound`."""

    scheme: str
    K: int
    bound: float
    gap: float  # between the policy's value and `bound`, relative
    proven: bool  # the search ran to its end, so the policy is as good as any of this scheme


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """The fields of a `Policy`, without its methods."""

    problem: Problem
    risk: Risk
    partition: Partition
    plans: Floats  # one distinct plan a row, with NaN for the recourse
    assignment: Ints  # each region's plan
    value: float  # the objective under `risk`, in the user's sense
    static_value: float = np.nan  # of the best single plan; infinite if none, NaN if unknown
    bound: float = np.nan  # no policy with any number of plans does better
    status: Status = "converged"
    static_plan: Floats | None = None
    solver_gap: float = 0.0  # the largest relative gap left in the static and region programs
    scheme_bound: SchemeBound | None = None
    boxed: bool = False  # the model left Ξ open, and the scenarios' bounding box closed it
    history: tuple[Step, ...] = field(default=())
    K: int | None = None  # the number of plans that was asked for
    weighted_by: str | None = None  # the table's column that gave the weights; not saved
    rules: Rules | None = None  # if there is recourse, and the constraints hold on all of Ξ
    static_rules: Fallback = None  # the same for `static_plan`
    held_back: float = np.nan  # the risk on rows that were held back from training, if any were
    at_most_K: bool | None = None  # whether its method promises so; None if a file does not say
    kept: int = 0  # the first so many plans are the user's own, and may have no region

    def __post_init__(self) -> None:
        for array in (self.plans, self.assignment, self.partition.theta, self.static_plan):
            if array is not None:
                array.setflags(write=False)
