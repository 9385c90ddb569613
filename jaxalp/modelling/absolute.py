"""Absolute values: forming them, and turning rows that hold them into linear rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxalp.arrays import Bools, Ints
from jaxalp.errors import ModelError
from jaxalp.modelling import terms
from jaxalp.modelling.symbols import Symbols
from jaxalp.problem.biaffine import ONE, BiAffine

MOST_IN_A_ROW = 10
"""A row with k absolute values expands into 2^k rows, and every region dualises each of them."""

RECIPE = (
    "Add a decision t for each abs(e), with the constraints t >= e and t >= -e, and use t in its "
    "place. Each plan then fixes t for its whole region"
)


def of(rows: BiAffine, symbols: Symbols) -> BiAffine:
    """|rows|. Those of known sign need no new symbol, so absolute values never nest."""
    inner = terms.is_abs(rows.decision)
    signless = ~inner & ((rows.decision != ONE) | (rows.uncertain != ONE))
    negative = _count(rows, rows.coef < 0) > 0
    unknown = (_count(rows, signless) > 0) | (negative & (_count(rows, rows.coef > 0) > 0))
    if (nested := unknown & (_count(rows, inner) > 0)).any():
        argument = symbols.formula(rows.take([nested.argmax()]))
        raise ModelError(
            f"abs({argument}) is not convex: an abs() may hold another only if what is inside "
            "cannot change sign, as in abs(abs(x) + 1)"
        )
    known = terms.only(rows.times(np.where(negative, -1.0, 1.0)), ~unknown[rows.row])
    if not unknown.any():
        return known
    where = np.flatnonzero(unknown)
    fresh = terms.moved(symbols.new_absolutes(rows.take(where)), len(rows), where)
    return terms.total([known, fresh])


def counts(rows: BiAffine) -> Ints:
    """How many absolute values each row holds."""
    return _count(rows, terms.is_abs(rows.decision))


def require_convex(rows: BiAffine, equality: bool, symbols: Symbols, what: str) -> None:
    wrong = terms.is_abs(rows.decision) & (equality | (rows.coef < 0))
    if wrong.any():
        raise ModelError(
            f"{symbols.name(rows.decision[wrong.argmax()])} in {what} is not in a convex position: "
            "abs() may only be bounded above, as in abs(x) <= 1, and never by >= or =="
        )


def expanded(rows: BiAffine, symbols: Symbols) -> BiAffine:
    """Each convex row with k absolute values as 2^k linear rows, one for each choice of signs.

    This is exact, because Σ w_j |e_j| is the greatest of the sums Σ ±w_j e_j when w ≥ 0.
    """
    patterns = 2 ** counts(rows)
    if (patterns == 1).all():
        return rows
    origin = np.repeat(np.arange(len(rows)), patterns)
    pattern = np.arange(len(origin)) - (np.cumsum(patterns) - patterns)[origin]
    copies = rows.take(origin)
    inner = terms.is_abs(copies.decision)
    held = terms.only(copies, inner)
    place = np.arange(len(held.row)) - np.searchsorted(held.row, held.row)
    sign = 1 - 2 * (pattern[held.row] >> place & 1)
    columns, partner = np.unique(held.decision, return_inverse=True)
    signed = symbols.arguments(columns).take(partner).times(sign * held.coef)
    return terms.total(
        [terms.only(copies, ~inner), terms.moved(signed, len(copies), held.row[signed.row])]
    )


def lifted(rows: BiAffine, symbols: Symbols) -> tuple[BiAffine, int]:
    """Convex rows over ξ with an auxiliary t ≥ ±e for each |e|, and the number of auxiliaries.

    The rows ±e − t ≤ 0 come last. The auxiliaries are numbered from 0 on the decisions' side.
    """
    inner = terms.is_abs(rows.decision)
    if not inner.any():
        return rows, 0
    columns, slot = np.unique(rows.decision[inner], return_inverse=True)
    size, decision = len(columns), rows.decision.copy()
    decision[inner] = slot
    each = np.arange(size)
    minus_t = BiAffine((size, size, 0), each, each, np.full(size, ONE), -np.ones(size))
    arguments = symbols.arguments(columns)
    limits = [terms.total([arguments.times(sign), minus_t]) for sign in (1.0, -1.0)]
    return terms.stack([replace(rows, decision=decision), *limits]), size


def _count(rows: BiAffine, chosen: Bools) -> Ints:
    return np.bincount(rows.row[chosen], minlength=len(rows))
