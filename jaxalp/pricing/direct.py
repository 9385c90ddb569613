"""What plans without recourse cost in scenarios.

Nearly all the work is in the constraints. The JAX kernels check those where that repays their
start-up, and NumPy elsewhere. The objective is one product, and always NumPy's, so that the back
end changes no digit of a cost, and hence no tie in a search.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from jaxalp import tolerances
from jaxalp.arrays import BATCH, Bools, Floats
from jaxalp.pricing.contraction import Contracted, contracted
from jaxalp.pricing.resident import Resident
from jaxalp.problem.biaffine import BiAffine
from jaxalp.problem.form import Form
from jaxalp.solvers.clock import Clock
from jaxalp.solvers.work import VALUES_PER_UNIT

SLACK = tolerances.THIN
"""What a constraint may be exceeded by: more than the solvers leave, less than is certified."""

CALL_WORK = 0.5
"""The work of a table of any size: contracting the plans."""

TERMS_PER_VALUE = 5
"""A plan's contraction with this many terms takes as long as one value of the table."""

DENSE_SHARE = 1 / 16
"""With fewer slopes than this share of the uncertain values, a sparse product beats BLAS."""

CALL_PRODUCTS = 10**7
"""NumPy sums this many products in the millisecond or two that a call to a device takes."""

COMPILE_VALUES = 10**8
"""Plans × rows × scenarios that repay compiling, 0.15 s: on a CPU the kernels save about 1.5 ns a
value, by not storing it. They multiply no faster than BLAS."""

IMPORT_VALUES = 12 * COMPILE_VALUES
"""And this many repay importing JAX, 1.7 s."""

MOST_ROUNDS = 4
"""Rounds that share a compilation, after which a search usually has another number of plans."""


def cost_table(
    form: Form, plans: Floats, scenarios: Floats | Resident, clock: Clock | None
) -> Floats:
    """Plans × scenarios: the cost, or inf where a constraint is exceeded by more than `SLACK`.

    The work that is counted on `clock` depends on the sizes alone.
    """
    resident = scenarios if isinstance(scenarios, Resident) else Resident(scenarios)
    resident.rounds += 1
    if clock is not None:
        values = len(resident.points) * len(form.rows) + len(form.rows.coef) / TERMS_PER_VALUE
        clock.spend(CALL_WORK + len(plans) * values / VALUES_PER_UNIT)
    table = _largest(form.objective, plans, resident.points)
    if len(form.constraints):
        np.putmask(table, _broken(form.constraints, plans, resident), np.inf)
    return table


def violations(form: Form, plans: Floats, scenarios: Floats) -> Floats:
    """Plans × scenarios: the largest excess of a constraint over `SLACK`; 0 if feasible."""
    return np.maximum(_largest(form.constraints, plans, scenarios) - SLACK, 0.0)


def _broken(rows: BiAffine, plans: Floats, scenarios: Resident) -> Bools:
    if not _kernels_pay(rows, len(plans), scenarios):
        return _largest(rows, plans, scenarios.points) > SLACK
    from jaxalp.pricing import kernels  # loads JAX

    parts = _batches(len(plans), len(rows) * (rows.shape[2] + 1))
    return np.vstack([kernels.broken(rows, plans[part], scenarios, SLACK).T for part in parts])


def _kernels_pay(rows: BiAffine, plans: int, scenarios: Resident) -> bool:
    """A start-up is worth paying once the rounds so far would have repaid it."""
    pairs = plans * len(scenarios.points)
    repays_compiling = pairs * len(rows) * min(scenarios.rounds, MOST_ROUNDS) >= COMPILE_VALUES
    if "jax" not in sys.modules:
        return repays_compiling and pairs * len(rows) * scenarios.rounds >= IMPORT_VALUES
    from jaxalp.pricing import devices

    products = pairs * min(len(rows) * (rows.shape[2] + 1), len(rows.coef))
    return repays_compiling or (products >= CALL_PRODUCTS and devices.are_preferred())


def _largest(rows: BiAffine, plans: Floats, scenarios: Floats) -> Floats:
    """Plans × scenarios: the largest of the rows, in NumPy."""
    table, dimension = np.empty((len(plans), len(scenarios))), rows.shape[2]
    for some in _batches(len(plans), len(rows) * max(dimension, len(scenarios))):
        found = contracted(rows, plans[some])
        slopes = _slopes(found, dimension)
        for part in _batches(len(scenarios), found.constants.size):
            values = slopes @ scenarios[part].T
            values += found.constants.reshape(-1, 1)
            values = values.reshape(*found.constants.shape, values.shape[1])
            values.max(0, initial=-np.inf, out=table[some, part])
    return table


def _slopes(rows: Contracted, dimension: int) -> Floats | sp.csr_array:
    """(Rows · plans) × uncertain values."""
    count, plans = rows.constants.shape
    if len(rows.row) < DENSE_SHARE * count * dimension:
        lines = (plans * rows.row[:, None] + np.arange(plans)).ravel()
        entries = lines, rows.column.repeat(plans)
        return sp.csr_array((rows.slopes.ravel(), entries), (count * plans, dimension))
    dense = np.zeros((count, plans, dimension))
    dense[rows.row, :, rows.column] = rows.slopes
    return dense.reshape(count * plans, dimension)


def _batches(count: int, values_each: int) -> Iterator[slice]:
    """Slices of `count` items that hold about `BATCH` values."""
    step = BATCH // max(values_each, 1) + 1
    return (slice(first, first + step) for first in range(0, count, step))
