"""Find the box around Ξ, and move Ξ to coordinates in which that box is [0, 1]^d.

Ξ may be flat, or pinned to a bound by a row that only just reaches it. Whether such a set holds a
point is then a matter of rounding, so each row is given the rounding error of its terms as slack.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import Floats, Ints, largest_sizes
from jaxalp.errors import ModelError
from jaxalp.problem.extent import largest_terms, passed_on, ranges, rescaled, row_sizes
from jaxalp.problem.uncertainty import UncertaintySet
from jaxalp.solvers import proofs
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.highs import LP
from jaxalp.solvers.program import Builder

PROBED = 64
"""Uncertain values whose range is found by LP. The others keep what single rows imply,
unless a probed range proves `LOOSE`."""

LOOSE = 1e4
"""A range this many times wider than need be is too coarse a unit, and is narrowed."""

MOST_PASSES = 8
"""Each pass resolves about nine digits, so this leaves room for declared bounds of 1e30."""


class UnitBox(NamedTuple):
    """Ξ in the coordinates u, where ξ = origin + width · u. A fixed value has u = 0."""

    uncertainty: UncertaintySet
    origin: Floats
    width: Floats


def bounding_box(uncertainty: UncertaintySet, clock: Clock) -> tuple[Floats, Floats]:
    """Proven bounds on each uncertain value, infinite where Ξ is open. Refuses an empty Ξ."""
    d = uncertainty.size
    if uncertainty.is_box or uncertainty.is_hull:
        return uncertainty.lb[:d], uncertainty.ub[:d]
    box = _Box(uncertainty, clock)
    outer, declared = (box.high - box.low)[:d], (uncertainty.ub - uncertainty.lb)[:d]
    narrow = (outer > 0) & (LOOSE**2 * outer < np.minimum(declared, abs(box.low[:d]) + 1))
    in_rows = np.isin(np.arange(d), uncertainty.A.indices)
    spread = np.linspace(0, d - 1, min(d, PROBED)).astype(int)
    probed = np.union1d(spread, np.flatnonzero(in_rows & (narrow | np.isinf(outer))))
    for _ in range(MOST_PASSES):
        if not box.tightened(probed):
            break
        probed = np.flatnonzero(in_rows)
    return box.sides()


class _Box:
    """Bounds on the uncertain and auxiliary values, and how far rounding may have moved each."""

    def __init__(self, uncertainty: UncertaintySet, clock: Clock) -> None:
        self.uncertainty, self.clock = uncertainty, clock
        self.low, self.high = ranges(uncertainty)
        if (self.low > self.high).any():  # whether by rounding alone is for the LP to say
            self.low, self.high = uncertainty.lb.copy(), uncertainty.ub.copy()
        self.noise = np.zeros((2, len(self.low)))

    def tightened(self, which: Ints) -> bool:
        """Move some sides in as far as they go. Return whether the units proved far too large."""
        d, low, high = self.uncertainty.size, self.low, self.high
        origin = np.clip(0.0, low, high)
        width = np.maximum(high - low, self.noise.sum(0))
        unit, scale, noise = _in_units(self.uncertainty, origin, width)
        # Implied bounds are outer ones already; as the LP's own they would hide the rows' noise.
        exact = unit.program()
        lp = LP(
            replace(exact, row_lb=exact.row_lb - noise, row_ub=exact.row_ub + noise),
            self.clock,
            primal=True,
        )
        if lp.prove().status == "infeasible":
            _refuse_empty()
        for side, sign, errors in zip((low, high), (1.0, -1.0), self.noise, strict=True):
            for i in which:
                lp.set_cost(cost := sign * np.eye(1, len(low), i)[0])
                found = lp.prove()
                if found.x is not None and found.duals is not None:
                    bound = proofs.lower_bound(replace(exact, cost=cost), found.duals, found.x)
                    least = sign * origin[i] + scale[i] * bound.value
                    errors[i] = scale[i] * (abs(found.duals) @ noise)
                    if least + errors[i] >= sign * side[i]:
                        side[i] = sign * least
        narrowed = np.maximum(high - low, self.noise.sum(0))
        box = replace(self.uncertainty, lb=np.minimum(low, high), ub=np.maximum(low, high))
        low[d:], high[d:] = (implied[d:] for implied in ranges(box))
        return bool(((narrowed > 0) & (LOOSE * narrowed < width))[:d].any())

    def sides(self) -> tuple[Floats, Floats]:
        """A range within its own noise is a single value: the side that is known better."""
        d = self.uncertainty.size
        declared = self.uncertainty.lb[:d], self.uncertainty.ub[:d]
        low, high = np.clip(self.low[:d], *declared), np.clip(self.high[:d], *declared)
        below, above = self.noise[:, :d]
        single, value = high - low <= below + above, np.where(below <= above, low, high)
        return np.where(single, value, low), np.where(single, value, high)


def in_unit_box(uncertainty: UncertaintySet, lb: Floats, ub: Floats, clock: Clock) -> UnitBox:
    """Ξ, whose bounding box is [lb, ub], with its auxiliary values and rows scaled too."""
    d = uncertainty.size
    # A fixed value is measured by its own size, so that its rounding error moves no boundary.
    width = np.where(lb < ub, ub - lb, np.where(lb != 0, abs(lb), 1.0))
    boxed = replace(uncertainty, lb=np.r_[lb, uncertainty.lb[d:]], ub=np.r_[ub, uncertainty.ub[d:]])
    reach = np.r_[ub - lb, ranges(boxed)[1][d:].clip(min=0.0)]
    unit, _, noise = _in_units(boxed, boxed.lb, reach)
    live = np.diff(unit.A.indptr) > 0
    unit = replace(unit, A=unit.A[live], b=unit.b[live], equality=unit.equality[live])
    if not unit.is_box and not uncertainty.is_hull:
        unit = _anchored(unit, noise[live], clock)
    return UnitBox(unit, lb, width)


def _in_units(
    uncertainty: UncertaintySet, origin: Floats, width: Floats
) -> tuple[UncertaintySet, Floats, Floats]:
    """The set in units of these widths; the units; and the rounding error of each scaled row.

    Auxiliary values and those of infinite width take their unit from their rows. A value of
    width 0 leaves the rows.
    """
    A, b = uncertainty.A, uncertainty.b
    terms = abs(b) + abs(A) @ abs(origin)
    known = np.where(np.isfinite(width) & (np.arange(len(width)) < uncertainty.size), width, 0.0)
    moving = sp.csr_array(A @ sp.diags_array((width > 0).astype(float)))
    moving.eliminate_zeros()
    scale = known
    for hints in (largest_terms(A, known), abs(b - A @ origin)):
        scale = passed_on(abs(moving).tocoo(), hints, scale, (0.0, width))
    scale[scale == 0] = 1.0
    lb, ub = (np.where(width > 0, side - origin, 0.0) for side in (uncertainty.lb, uncertainty.ub))
    shifted = replace(uncertainty, A=moving, b=b - A @ origin, lb=lb, ub=ub)
    noise = tolerances.RESOLUTION * terms / row_sizes(moving, scale)
    return rescaled(shifted, np.zeros(len(scale)), scale), scale, noise


def _anchored(unit: UncertaintySet, noise: Floats, clock: Clock) -> UncertaintySet:
    """Move the rows, the noisiest first, by the little that it takes for a point to meet all."""
    builder = Builder()
    z = builder.columns(len(unit.lb), unit.lb, unit.ub)
    rows = builder.rows(len(unit.b), unit.row_lb, unit.b)
    builder.block(rows, z, unit.A)
    price = np.minimum(max(noise.max(), tolerances.SOLVER) / (noise + tolerances.SOLVER), LOOSE**2)
    for sign in (1.0, -1.0):
        builder.terms(rows, builder.columns(len(rows), cost=price), sign)
    found = LP(builder.build(), clock).solve()
    reached = unit.A @ np.clip(found.point[z], unit.lb, unit.ub)
    missed = np.where(unit.equality, abs(reached - unit.b), reached - unit.b)
    return replace(unit, b=np.where(missed > tolerances.ROUNDING, reached, unit.b))


def _refuse_empty() -> NoReturn:
    raise ModelError(
        "The uncertainty set is empty: no scenario meets the bounds of the uncertain values "
        "and all of model.restrict(...). Loosen one of them."
    )


def narrowed(
    lb: Floats, ub: Floats, scenarios: Floats, loose: float = LOOSE
) -> tuple[Floats, Floats]:
    """The box without bounds, such as 1e9, that only stand for infinity beside these scenarios."""
    reach = largest_sizes(scenarios)
    reach[reach == 0] = 1.0
    return (
        np.where((lb < -loose * reach) & (ub > -reach), -10 * reach, lb),
        np.where((ub > loose * reach) & (lb < reach), 10 * reach, ub),
    )
