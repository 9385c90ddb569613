"""Random bi-affine rows, and their values from a dense tensor."""

import numpy as np

from jaxalp.problem.biaffine import BiAffine

DECISIONS = 3


def random_rows(rng, widths, dimension, used):
    """Rows with these numbers of uncertain values among the first `used`; also as a tensor."""
    tensor = np.zeros((len(widths), DECISIONS + 1, dimension + 1))
    for row, width in zip(tensor, widths, strict=True):
        columns = np.append(1 + rng.choice(used, width, replace=False), 0)
        row[:, columns] = rng.normal(size=(DECISIONS + 1, width + 1)) / np.sqrt(width + 1)
    tensor[:, 0, 0] -= 1.5
    r, j, i = np.nonzero(tensor)
    shape = len(widths), DECISIONS, dimension
    return BiAffine.from_terms(shape, r, j - 1, i - 1, tensor[r, j, i]), tensor


def values(tensor, plans, scenarios):
    ones = [np.c_[np.ones(len(part)), part] for part in (plans, scenarios)]
    return np.einsum("rji,kj,si->skr", tensor, *ones, optimize=True)
