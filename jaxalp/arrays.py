"""Names for the array types used in annotations, and the helpers that NumPy lacks."""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

BATCH = 4_000_000
"""Values that a computation over a long table holds at once."""


def sums(groups: ArrayLike, values: ArrayLike, count: int) -> Floats:
    """The total of the values in each of `count` groups; floats, even if there are no values."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def sparse(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_array:
    """The matrix with these entries, repeats summed; if small, in half of SciPy's own time."""
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    matrix = sp.csr_array((values[order], columns[order], starts), shape)
    matrix.sum_duplicates()
    return matrix


def maxima(groups: Ints, values: Floats, count: int) -> Floats:
    """The largest of the values, which are not negative, in each of `count` groups; 0 if none."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def largest_sizes(table: Floats) -> Floats:
    """The largest absolute value in each column, with no copy of the table; 0 if it has no rows."""
    return np.maximum(table.max(0, initial=0.0), -table.min(0, initial=0.0))


def rows_of(table: Floats, chosen: Bools) -> Floats:
    """The chosen rows, with no copy of a table that is chosen whole."""
    return table if chosen.all() else table[chosen]
