"""Sparse arithmetic on the entries of arrays, each entry a row of a `BiAffine`.

While a model is being written, absolute values share the decisions' side of each term: decision j
is column 2j + 1, which leaves `ONE` in its place, and absolute value a is column 2a. Both can then
be numbered as they come. Rows are only as wide as the variables that went into them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.errors import ModelError
from jaxalp.problem.biaffine import ONE, BiAffine

Shape = tuple[int, ...]


class NotBiAffine(Exception):
    """Two terms cannot be multiplied. Each argument is a term's (column, uncertain value)."""


def is_abs(columns: Ints) -> Bools:
    return columns % 2 == 0


def is_constant(rows: BiAffine) -> bool:
    """Whether no variable went into these rows."""
    return rows.shape[1:] == (0, 0)


def constants(size: int, row: Ints, values: Floats) -> BiAffine:
    """Rows that are zero but for these, which are sorted."""
    one = np.full(len(row), ONE)
    return BiAffine((size, 0, 0), row, one, one, values)


def only(rows: BiAffine, terms: Bools | slice) -> BiAffine:
    """The same rows with just these terms."""
    row, decision, uncertain = rows.row[terms], rows.decision[terms], rows.uncertain[terms]
    return BiAffine(rows.shape, row, decision, uncertain, rows.coef[terms])


def picked(rows: BiAffine, indices: Ints) -> BiAffine:
    """The rows with these indices. A single one, as in a loop, costs only its own terms."""
    if len(indices) != 1:
        return rows.take(indices)
    own = only(rows, slice(*rows.row.searchsorted([indices[0], indices[0] + 1])))
    return BiAffine((1, *rows.shape[1:]), 0 * own.row, own.decision, own.uncertain, own.coef)


def stack(parts: Sequence[BiAffine]) -> BiAffine:
    stacked = BiAffine.stack(parts)
    return replace(stacked, shape=(len(stacked), *_widths(parts)))


def total(parts: Sequence[BiAffine]) -> BiAffine:
    """The sum, row by row."""
    fields = zip(*((p.row, p.decision, p.uncertain, p.coef) for p in parts), strict=True)
    return _collected((len(parts[0]), *_widths(parts)), *map(np.concatenate, fields))


def moved(rows: BiAffine, size: int, row: Ints) -> BiAffine:
    """Send each term to a new row, of `size` in all. Terms that meet are summed."""
    return _collected((size, *rows.shape[1:]), row, rows.decision, rows.uncertain, rows.coef)


def source(entries: Ints, shape: Shape, narrow: Shape) -> Ints:
    """For entries of an array broadcast to `shape`, their flat indices before, in `narrow`."""
    if narrow == shape:
        return entries
    index, stride, narrow_stride = np.zeros_like(entries), 1, 1
    for length, narrow_length in zip(reversed(shape), reversed(narrow), strict=False):
        if narrow_length > 1:
            index += entries // stride % length * narrow_stride
        stride, narrow_stride = stride * length, narrow_stride * narrow_length
    return index


def broadcast(rows: BiAffine, narrow: Shape, shape: Shape) -> BiAffine:
    size = math.prod(shape)
    if size == len(rows):
        return rows
    if not len(rows.row):  # comparing a large sparse array with 0 stays sparse
        return replace(rows, shape=(size, *rows.shape[1:]))
    return rows.take(source(np.arange(size), shape, narrow))


def product(left: BiAffine, right: BiAffine, partner: Ints) -> BiAffine:
    """Each term t of `left` times the row `partner[t]` of `right`."""
    right = right.take(partner)
    t = right.row
    factors = _joined((left.decision[t], left.uncertain[t]), (right.decision, right.uncertain))
    shape, coef = (len(left), *_widths([left, right])), left.coef[t] * right.coef
    if is_constant(left) or is_constant(right):  # the terms are still distinct
        return BiAffine(shape, left.row[t], *factors, coef)
    return _collected(shape, left.row[t], *factors, coef)


def matrix_product(left: BiAffine, right: BiAffine, sizes: tuple[int, int, int, int]) -> BiAffine:
    """Arrays of (batch, m, k) and (batch, k, n) entries multiplied as matrices.

    One sparse product does it all: the rows of its left factor are the distinct (batch, i, term),
    and the columns of its right factor the distinct (j, term).
    """
    batch, m, k, n = sizes
    outer, inner = np.divmod(left.row, k)
    first, (i, *left_terms) = _factor(left, outer, batch * m, outer // m * k + inner, batch * k)
    inner, outer = np.divmod(right.row, n)
    second, (j, *right_terms) = _factor(right, outer, n, inner, batch * k)
    found = (first @ second.T).sorted_indices().tocoo()
    a, b = found.coords
    factors = _joined([part[a] for part in left_terms], [part[b] for part in right_terms])
    shape = (batch * m * n, *_widths([left, right]))
    return _collected(shape, i[a] * n + j[b], *factors, found.data)


def _factor(
    rows: BiAffine, outer: Ints, height: int, inner: Ints, width: int
) -> tuple[sp.csr_array, tuple[Ints, Ints, Ints]]:
    """One side of `matrix_product`, and the (outer index, column, uncertain value) of its rows."""
    if is_constant(rows):
        slot, labels = outer, (np.arange(height), np.full(height, ONE), np.full(height, ONE))
    else:
        space = (height, rows.shape[1] + 1, rows.shape[2] + 1)
        keys = (outer * space[1] + rows.decision + 1) * space[2] + rows.uncertain + 1
        keys, slot = np.unique(keys, return_inverse=True)
        rest, uncertain = np.divmod(keys, space[2])
        labels = (rest // space[1], rest % space[1] - 1, uncertain - 1)
    return sp.csr_array((rows.coef, (slot, inner)), (len(labels[0]), width)), labels


def _joined(left: Sequence[Ints], right: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The (column, uncertain value) of products of terms."""
    column, uncertain = np.maximum(left[0], right[0]), np.maximum(left[1], right[1])
    clash = (np.minimum(left[0], right[0]) != ONE) | (np.minimum(left[1], right[1]) != ONE)
    clash |= is_abs(column) & (uncertain != ONE)
    if clash.any():
        t = clash.argmax()
        raise NotBiAffine((left[0][t], left[1][t]), (right[0][t], right[1][t]))
    return column, uncertain


def _widths(parts: Sequence[BiAffine]) -> tuple[int, int]:
    return max(part.shape[1] for part in parts), max(part.shape[2] for part in parts)


def _collected(shape: tuple[int, int, int], *terms: np.ndarray) -> BiAffine:
    if math.prod(length + 1 for length in shape) > np.iinfo(np.int64).max:
        raise ModelError(f"an expression of {shape[0]:,} entries is too large; build it in parts")
    return BiAffine.from_terms(shape, *terms)
