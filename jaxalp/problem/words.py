"""Which words of a category can occur.

As a polyhedron, Ξ also holds mixtures such as half a Monday. A restriction that rules a word out
may still let a part of it through, so such words are struck from the set before any search.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Ints
from jaxalp.errors import ModelError
from jaxalp.problem.bounding import bounding_box
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers import milp
from jaxalp.solvers.clock import Clock


def without_impossible_words(
    uncertainty: UncertaintySet, categories: Sequence[Ints], clock: Clock
) -> UncertaintySet:
    """Ξ with each word's bounds at exactly 0 or 1. `categories` has the columns of each set."""
    words = np.concatenate(categories)
    lb, ub = uncertainty.lb.copy(), uncertainty.ub.copy()
    for columns in categories:
        ub[columns] *= _pass_own_rows(uncertainty, columns)
    while True:
        lb[words] = np.ceil(lb[words] - tolerances.FEASIBILITY) + 0.0
        ub[words] = np.floor(ub[words] + tolerances.FEASIBILITY)
        if (lb > ub).any() or not all(ub[columns].any() for columns in categories):
            _refuse_no_case()
        uncertainty = replace(uncertainty, lb=lb.copy(), ub=ub.copy())
        low, high = (side[words] for side in bounding_box(uncertainty, clock))
        if max(abs(low - lb[words]).max(), abs(high - ub[words]).max()) <= tolerances.FEASIBILITY:
            return uncertainty
        lb[words], ub[words] = low, high


def require_a_case(unit: UncertaintySet, categories: Sequence[Ints], clock: Clock) -> None:
    """Raise `ModelError` if Ξ, in the unit box, holds nothing but mixtures."""
    if linked := [columns for columns in categories if is_linked(unit.A, columns)]:
        integer = np.isin(np.arange(len(unit.lb)), np.concatenate(linked))
        program = replace(unit.program(), integer=integer)
        if milp.solve(program, milp.QUICK, clock).status == "infeasible":
            _refuse_no_case()


def own_rows(rows: sp.csr_array, columns: Ints) -> Bools:
    """The rows that hold some of these columns, and no other."""
    inside, every = _term_counts(rows[:, columns]), _term_counts(rows)
    return (inside > 0) & (inside == every)


def is_linked(rows: sp.csr_array, columns: Ints) -> bool:
    """Whether a row ties one of these columns to another value."""
    inside = _term_counts(rows[:, columns])
    return bool(((inside > 0) & (inside < _term_counts(rows))).any())


def _term_counts(rows: sp.csr_array) -> Ints:
    return np.diff((rows != 0).indptr)


def _pass_own_rows(uncertainty: UncertaintySet, columns: Ints) -> Bools:
    """Which words of one set meet the restrictions on that set alone."""
    own = own_rows(uncertainty.A, columns)
    levels = uncertainty.A[own][:, columns].toarray()  # each row's value under each word
    excess = levels - uncertainty.b[own, None]
    excess = np.where(uncertainty.equality[own, None], abs(excess), excess)
    return (excess <= tolerances.FEASIBILITY * abs(levels).max(1, keepdims=True)).all(0)


def _refuse_no_case() -> NoReturn:
    raise ModelError(
        "The uncertainty set is empty: no choice of one word for each category meets the bounds "
        "and all of model.restrict(...). Loosen one of them."
    )
