"""Names for the array types used in annotations, and the helpers that NumPy lacks."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def sums(groups: ArrayLike, values: ArrayLike, count: int) -> Floats:
    """The total of the values in each of `count` groups; floats, even if there are no values."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def maxima(groups: Ints, values: Floats, count: int) -> Floats:
    """The largest of the values, which are not negative, in each of `count` groups; 0 if none."""
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def rows_of(table: Floats, chosen: Bools) -> Floats:
    """The chosen rows, with no copy of a table that is chosen whole."""
    return table if chosen.all() else table[chosen]
