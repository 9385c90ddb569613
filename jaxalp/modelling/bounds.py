"""Variables' bounds, checked, and the uncertainty set that they and some rows make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Bools, Floats
from jaxalp.errors import ModelError
from jaxalp.modelling import interop, labelled
from jaxalp.modelling.alignment import Alignment, Layout, arranged
from jaxalp.modelling.labels import Labels
from jaxalp.modelling.symbols import entry_name
from jaxalp.problem.problem import Block
from jaxalp.problem.uncertainty import UncertaintySet


def as_bounds(
    block: Block, labels: Labels, alignment: Alignment, lb: Any, ub: Any
) -> tuple[Floats, Floats]:
    """Flat copies of the bounds, aligned with the block's labels. `None` is no bound."""
    layout = Layout(block.shape, labels, f"'{block.name}'")
    low = _side(block, layout, alignment, "lb", lb, -np.inf)
    return low, _side(block, layout, alignment, "ub", ub, np.inf)


def checked(
    blocks: Sequence[Block], lb: Floats, ub: Floats, integer: Bools | bool = False
) -> tuple[Floats, Floats]:
    """Bounds that leave each variable a value, rounded inwards for the integer ones."""
    low = np.where(integer, np.ceil(lb - tolerances.INTEGRALITY) + 0.0, lb)  # + 0.0: never -0.0
    high = np.where(integer, np.floor(ub + tolerances.INTEGRALITY), ub)
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        k = int(empty.argmax())
        value = "whole number" if lb[k] <= ub[k] and np.isfinite(lb[k] + ub[k]) else "value"
        raise ModelError(
            f"{entry_name(blocks, k)} has lb = {lb[k]:.12g} and ub = {ub[k]:.12g}, "
            f"with no {value} between them"
        )
    return low, high


def uncertainty_set(
    blocks: Sequence[Block], A: sp.csr_array, b: Floats, equality: Bools, lb: Floats, ub: Floats
) -> UncertaintySet:
    """Ξ from rows over (ξ, auxiliary values). Rows on a single value become its bounds."""
    size, lengths = len(lb), np.diff(A.indptr)
    single = (lengths == 1) & (np.diff(A[:, :size].indptr) == 1)
    column, coef = A[single].indices, A[single].data
    limit, lb, ub = b[single] / coef + 0.0, lb.copy(), ub.copy()
    below, above = (coef < 0) | equality[single], (coef > 0) | equality[single]
    np.maximum.at(lb, column[below], limit[below])
    np.minimum.at(ub, column[above], limit[above])
    lb = np.where(np.isclose(lb, ub, rtol=tolerances.ROUNDING, atol=0), np.minimum(lb, ub), lb)
    try:
        checked(blocks, lb, ub)
    except ModelError as error:
        raise ModelError(f"the uncertainty set is empty: with its restrictions, {error}") from None
    vacuous = (lengths == 0) & np.where(equality, b == 0, b >= 0)
    kept, auxiliary = ~(single | vacuous), A.shape[1] - size
    lb, ub = np.r_[lb, np.zeros(auxiliary)], np.r_[ub, np.full(auxiliary, np.inf)]
    return UncertaintySet(size, A[kept], b[kept] + 0.0, equality[kept], lb, ub)


def _side(
    block: Block, layout: Layout, alignment: Alignment, side: str, bound: Any, default: float
) -> Floats:
    what = f"{side} of '{block.name}'"
    if hasattr(bound, "_symbols"):
        raise ModelError(f"{what} must be numbers; bound it by {bound!r} with a constraint instead")
    given = bound.toarray() if sp.issparse(bound) else bound
    array, labels = labelled.unpacked(given, alignment, what)
    if labels and array.shape[:1] == (1,) and array.ndim == len(block.shape) + 1:
        array, labels = array[0, ...], labels[1:]  # a frame of one row, such as polars' max()
    if any(labels) and array.ndim <= len(block.shape):
        try:
            array = arranged(array, alignment.onto(layout, Layout(array.shape, labels))[0])
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
    if array.dtype == object:
        array = np.where([x is None for x in array.flat], default, array.flat).reshape(array.shape)
    array = interop.as_floats(array, what)
    try:
        values = np.broadcast_to(array, block.shape).flatten()
    except ValueError:
        raise ModelError(f"{what} has the shape {array.shape}, not {block.shape}") from None
    if np.isnan(values).any():
        name = entry_name([block], int(np.isnan(values).argmax()))
        raise ModelError(f"{side} of {name} is NaN; use {default} for no bound")
    return values
