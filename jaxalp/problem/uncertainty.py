"""The uncertainty set Ξ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats
from jaxalp.solvers.program import Program


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """Ξ = {ξ : some z = (ξ, auxiliary values) has lb ≤ z ≤ ub and A z ≤ b}.

    Rows marked in `equality` hold with equality. Auxiliary values have the lower bound 0.
    """

    size: int
    A: sp.csr_array
    b: Floats
    equality: Bools
    lb: Floats
    ub: Floats

    @classmethod
    def box(cls, lb: Floats, ub: Floats) -> UncertaintySet:
        return cls(len(lb), sp.csr_array((0, len(lb))), np.zeros(0), np.zeros(0, bool), lb, ub)

    @property
    def is_box(self) -> bool:
        return len(self.b) == 0

    @property
    def is_lifted(self) -> bool:
        return len(self.lb) > self.size

    @cached_property
    def is_hull(self) -> bool:
        """Whether the rows only make ξ a mixture of points, whose box is the declared bounds."""
        own, weights = self.A[:, : self.size], self.A[:, self.size :]
        held = np.diff(own.indptr)
        simple = (held == 0).sum() == 1 and len(np.unique(own.indices)) == own.nnz == len(held) - 1
        if not (self.is_lifted and simple and self.equality.all()):
            return False
        total = weights[held == 0].toarray()
        if (total != 1).any() or self.b[held == 0] != 1 or np.isfinite(self.ub[self.size :]).any():
            return False
        ends = [end(axis=1).toarray() for end in (weights[held > 0].min, weights[held > 0].max)]
        box = np.sort((self.b[held > 0] - ends) / own.data, axis=0)
        declared = np.array([self.lb, self.ub])[:, own.indices]
        return bool((abs(box - declared) <= tolerances.ROUNDING * abs(box).max(0)).all())

    @property
    def row_lb(self) -> Floats:
        return np.where(self.equality, self.b, -np.inf)

    @cached_property
    def transposed(self) -> sp.csr_array:
        return sp.csr_array(self.A.T)

    @cached_property
    def coupling(self) -> Bools:
        """The entries of z that can make room for others by growing."""
        entries = self.A.tocoo()
        helps = (entries.data < 0) | self.equality[entries.row]
        return np.bincount(entries.col[helps], minlength=len(self.lb)) > 0

    def program(self) -> Program:
        """The feasibility program over z."""
        width = len(self.lb)
        return Program(
            np.zeros(width), self.A, self.row_lb, self.b, self.lb, self.ub, np.zeros(width, bool)
        )
