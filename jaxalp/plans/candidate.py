"""A partition with its plans, before certification."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.partition import Partition
from jaxalp.solvers.program import Solution


@dataclass(frozen=True, eq=False)
class Candidate:
    """A would-be policy in scaled units: region k uses `plans[assignment[k]]`."""

    partition: Partition
    assignment: Ints
    plans: Floats
    value: float  # as the search reckons it; infinite if some region has no plan
    gap: float = 0.0  # the largest relative gap left in its region programs
    bound: float = -np.inf  # of a single plan, proven: no plan does better; inf: none is feasible
    solutions: tuple[Solution, ...] = ()  # of each plan's program, if `settle` made the candidate
    rules: tuple[sp.csr_array, ...] | None = None  # each region's, if the recourse needs one
    is_rough: bool = False  # a single plan that was only meant to be the first
    is_stacked: bool = False  # one program for all its plans has shown its first stage to be best
