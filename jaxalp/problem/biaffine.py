"""Sparse rows that are affine in the decisions for a fixed scenario, and the reverse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from jaxalp.arrays import Bools, Floats, Ints, sparse, sums

ONE = -1
"""The index of the constant 1 among the decisions, or among the uncertain values."""


@dataclass(frozen=True, eq=False)
class BiAffine:
    """Rows g_r(y, ξ) = Σ_t coef[t] · (y, 1)[decision[t]] · (ξ, 1)[uncertain[t]] over row[t] = r.

    Terms are distinct, non-zero and sorted by row; `from_terms` makes them so.
    """

    shape: tuple[int, int, int]  # rows, decisions, uncertain values
    row: Ints
    decision: Ints
    uncertain: Ints
    coef: Floats

    @classmethod
    def from_terms(
        cls,
        shape: tuple[int, int, int],
        row: ArrayLike,
        decision: ArrayLike,
        uncertain: ArrayLike,
        coef: ArrayLike,
    ) -> BiAffine:
        """Sum repeated terms and drop those that vanish."""
        _, n, d = shape
        r, j, i = (np.asarray(index, dtype=np.int64) for index in (row, decision, uncertain))
        slot = (r * (n + 1) + j + 1) * (d + 1) + i + 1
        if (span := shape[0] * (n + 1) * (d + 1)) <= 2 * len(slot):  # dense enough to need no sort
            keys = np.arange(span)
        else:
            keys, slot = np.unique(slot, return_inverse=True)
        total = sums(slot, np.asarray(coef, dtype=float), len(keys))
        rest, i = np.divmod(keys[total != 0], d + 1)
        r, j = np.divmod(rest, n + 1)
        return cls(shape, r, j - 1, i - 1, total[total != 0])

    @classmethod
    def stack(cls, parts: Sequence[BiAffine]) -> BiAffine:
        """The rows of all parts, one part after another."""
        starts = np.cumsum([0, *map(len, parts)])
        return cls(
            (int(starts[-1]), *parts[0].shape[1:]),
            np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.decision for part in parts]),
            np.concatenate([part.uncertain for part in parts]),
            np.concatenate([part.coef for part in parts]),
        )

    def __len__(self) -> int:
        return self.shape[0]

    def take(self, rows: ArrayLike) -> BiAffine:
        """The rows with these indices, in this order; repeats are allowed."""
        wanted = np.asarray(rows, dtype=np.int64)
        counts = self.starts[wanted + 1] - self.starts[wanted]
        row = np.repeat(np.arange(len(wanted)), counts)
        terms = np.arange(len(row)) + (self.starts[wanted] - np.cumsum(counts) + counts)[row]
        shape = (len(wanted), *self.shape[1:])
        return BiAffine(shape, row, self.decision[terms], self.uncertain[terms], self.coef[terms])

    def times(self, factors: ArrayLike) -> BiAffine:
        """Each row multiplied by its own non-zero factor, or all by one."""
        return replace(self, coef=self.coef * np.broadcast_to(factors, len(self))[self.row])

    def absolute(self) -> BiAffine:
        """Every coefficient replaced by its size."""
        return replace(self, coef=abs(self.coef))

    @cached_property
    def is_uncertain(self) -> Bools:
        """Which rows hold an uncertain value."""
        return self._rows_with(self.uncertain != ONE)

    @cached_property
    def has_products(self) -> Bools:
        """Which rows multiply a decision by an uncertain value."""
        return self._rows_with((self.uncertain != ONE) & (self.decision != ONE))

    def holds(self, decisions: Bools) -> Bools:
        """Which rows hold one of these decisions."""
        return self._rows_with(np.append(decisions, False)[self.decision])

    def incidence(self) -> tuple[sp.csr_array, sp.csr_array]:
        """Rows × decisions, and rows × uncertain values: the number of terms with each."""
        ones = np.ones(len(self.coef))
        pairs = zip((self.decision, self.uncertain), self.shape[1:], strict=True)
        decisions, values = (self._affine(index, ones, width)[0] for index, width in pairs)
        return decisions, values

    def at_plan(self, plan: Floats) -> tuple[sp.csr_array, Floats]:
        """Slopes (rows × uncertain values) and constants of the rows as functions of ξ."""
        values = self.coef * np.append(plan, 1.0)[self.decision]
        return self._affine(self.uncertain, values, self.shape[2])

    def at_plans(self, plans: Floats) -> Floats:
        """Plans × rows × (uncertain values + 1): the same as a dense array, constants last."""
        count, n, d = self.shape
        entries = self.decision % (n + 1), self.row * (d + 1) + self.uncertain % (d + 1)
        matrix = sp.csr_array((self.coef, entries), (n + 1, count * (d + 1)))
        return (np.column_stack([plans, np.ones(len(plans))]) @ matrix).reshape(-1, count, d + 1)

    def at_scenario(self, scenario: Floats) -> tuple[sp.csr_array, Floats]:
        """Coefficients (rows × decisions) and constants of the rows as functions of y."""
        values = self.coef * np.append(scenario, 1.0)[self.uncertain]
        return self._affine(self.decision, values, self.shape[1])

    def combined(self, weights: Floats) -> sp.csr_array:
        """The matrix M with Σ_r weights[r] g_r(y, ξ) = (y, 1)ᵀ M (ξ, 1)."""
        _, n, d = self.shape
        entries = self.decision % (n + 1), self.uncertain % (d + 1)
        return sp.csr_array((self.coef * weights[self.row], entries), (n + 1, d + 1))

    def __call__(self, plan: Floats, scenario: Floats) -> Floats:
        """The value of each row."""
        y, xi = np.append(plan, 1.0), np.append(scenario, 1.0)
        values = self.coef * y[self.decision] * xi[self.uncertain]
        return sums(self.row, values, len(self))

    @cached_property
    def starts(self) -> Ints:
        """Where each row's terms begin, and then their number."""
        return np.searchsorted(self.row, np.arange(len(self) + 1))

    def _rows_with(self, terms: Bools) -> Bools:
        return np.bincount(self.row[terms], minlength=len(self)) > 0

    def _affine(self, column: Ints, values: Floats, width: int) -> tuple[sp.csr_array, Floats]:
        constant = column == ONE
        kept = ~constant & (values != 0)
        matrix = sparse(values[kept], self.row[kept], column[kept], (len(self), width))
        return matrix, sums(self.row[constant], values[constant], len(self))
