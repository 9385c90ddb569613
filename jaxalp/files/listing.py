"""A model's variables and one-sided rows as arrays, before anything is called uncertain."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.files import stand_ins
from jaxalp.files.draft import INFINITY, OBJECTIVE, Draft
from jaxalp.problem.biaffine import ONE


@dataclass(frozen=True, eq=False)
class Listing:
    """Rows Σ_t coef[t] · (x, 1)[left[t]] · (x, 1)[right[t]] ≤ 0, after row 0, the objective.

    Terms with the coefficient 0 are kept, since they show which variables a row was written with.
    """

    names: list[str]
    lb: Floats
    ub: Floats
    integer: Bools
    sense: int  # as in `Problem`: row 0 is minimised
    row_names: list[str]
    equality: Bools
    decides: Bools  # the rows that are known to hold a decision, whatever their terms
    row: Ints
    left: Ints
    right: Ints
    coef: Floats

    def without_idle(self, kept: Collection[str]) -> Listing:
        """Without the variables that are in no term, but for those `kept`."""
        is_used = np.isin(np.arange(len(self.names)), np.r_[self.left, self.right])
        is_used |= [name in kept for name in self.names]
        column = np.append(np.cumsum(is_used) - 1, ONE)
        return replace(
            self,
            names=list(compress(self.names, is_used)),
            lb=self.lb[is_used],
            ub=self.ub[is_used],
            integer=self.integer[is_used],
            left=column[self.left],
            right=column[self.right],
        )


def listed(draft: Draft) -> Listing:
    """The model without its writer's stand-ins. The draft is used up."""
    terms = np.frombuffer(draft.terms).reshape(-1, 4)
    zeros, terms = terms[terms[:, 3] == 0], terms[terms[:, 3] != 0]
    numbers = stand_ins.removed(draft, terms)
    if len(numbers) == len(draft.columns):
        raise ModelError("the model has no variables")
    kept = np.ones(len(draft.columns), dtype=bool)
    kept[list(numbers)] = False
    # Both tables have one entry more than there are columns, where ONE finds itself.
    column = np.append(np.where(kept, np.cumsum(kept) - 1, ONE), ONE)
    factor = np.ones(len(column))
    factor[list(numbers)] = list(numbers.values())

    row_names, equality, origins, terms = _one_sided(draft, np.vstack([terms, zeros]))
    row, left, right = terms[:, :3].T.astype(np.int64)
    if not (finite := abs(terms[:, 3]) < INFINITY).all():
        name = row_names[row[finite.argmin()]]
        raise ModelError(f"'{name}' holds NaN or an infinite number (1e20 or more); correct it")
    coef = terms[:, 3] * factor[left] * factor[right] * np.where(row == OBJECTIVE, draft.sense, 1)
    names = list(compress(draft.columns, kept))
    lb, ub = _with_infinities(draft.lb)[kept], _with_infinities(draft.ub)[kept]
    if (missing := np.isnan(lb) | np.isnan(ub)).any():
        raise ModelError(f"a bound of '{names[missing.argmax()]}' is NaN; correct it")
    return Listing(
        names,
        lb,
        ub,
        np.array(draft.integer, dtype=bool)[kept],
        draft.sense,
        row_names,
        equality,
        np.isin(origins, list(draft.deciding)),
        row,
        column[left],
        column[right],
        coef,
    )


def _one_sided(draft: Draft, terms: Floats) -> tuple[list[str], Bools, Ints, Floats]:
    """A row for each limit, or one for an equality.

    Returns their names, which are equalities, the draft's row for each, and the terms.
    """
    limits = np.column_stack([_with_infinities(draft.low), _with_infinities(draft.high)])
    equality = limits[:, 0] == limits[:, 1]
    present = limits != [-np.inf, np.inf]
    present[equality] = [False, True]
    position = np.cumsum(present).reshape(-1, 2) - 1
    constants = np.column_stack([np.arange(len(limits)), np.full((len(limits), 2), ONE)])
    parts = []
    for side, sign in enumerate([-1.0, 1.0]):
        table = np.vstack([terms, np.column_stack([constants, -limits[:, side]])])
        table = table[present[table[:, 0].astype(np.int64), side]]
        table[:, 0] = position[table[:, 0].astype(np.int64), side]
        table[:, 3] *= sign
        parts.append(table)
    counts = present.sum(axis=1)
    endings = [(), ("",), (".lower", ".upper")]
    names = [
        name + ending
        for name, count in zip(draft.row_names, counts.tolist(), strict=True)
        for ending in endings[count]
    ]
    origins = np.repeat(np.arange(len(limits)), counts)
    return names, equality[origins], origins, np.vstack(parts)


def _with_infinities(values: list[float]) -> Floats:
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) >= INFINITY, np.copysign(np.inf, array), array)
