"""Bi-affine rows at fixed plans: affine functions of ξ, which NumPy and JAX both evaluate."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats, Ints
from jaxalp.problem.biaffine import ONE, BiAffine


class Contracted(NamedTuple):
    """The slopes that are not zero for all plans, sorted by row; and all constants."""

    row: Ints
    column: Ints
    slopes: Floats  # entries × plans
    constants: Floats  # rows × plans


def contracted(rows: BiAffine, plans: Floats) -> Contracted:
    row, column, matrix = _pattern(rows)
    values = matrix @ np.vstack([np.ones(len(plans)), plans.T])
    constants = np.zeros((len(rows), len(plans)))
    constants[row[column == ONE]] = values[column == ONE]
    kept = (column != ONE) & values.any(1)
    return Contracted(row[kept], column[kept], values[kept], constants)


_patterns: WeakKeyDictionary[BiAffine, tuple[Ints, Ints, sp.csr_array]] = WeakKeyDictionary()


def _pattern(rows: BiAffine) -> tuple[Ints, Ints, sp.csr_array]:
    """Each pair of a row and an uncertain value, and the map from (1, y) to its coefficient."""
    if rows not in _patterns:
        _, n, d = rows.shape
        keys, pair = np.unique(rows.row * (d + 1) + rows.uncertain + 1, return_inverse=True)
        matrix = sp.csr_array((rows.coef, (pair, rows.decision + 1)), (len(keys), n + 1))
        _patterns[rows] = keys // (d + 1), keys % (d + 1) - 1, matrix
    return _patterns[rows]
