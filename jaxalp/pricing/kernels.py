"""h(y_k, ξ_i) for every plan and scenario, in JAX. Costs are minimised; constraints are ≤ 0.

A kernel is written for one scenario and vmapped over a chunk that fits the cache. One compiled call
loops over the chunks of a block, and blocks stream through the device, which bounds the memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxalp.arrays import Bools, Floats, Ints
from jaxalp.pricing import devices
from jaxalp.pricing.menu import Menu, Rows, contract
from jaxalp.pricing.resident import Resident
from jaxalp.problem.biaffine import BiAffine

CHUNK_VALUES = 2**20
"""Row values computed at a time on each device: 8 MB. Fewer starve the product, more the cache."""

SCREENED_VALUES = 2**23
"""The same for `_screened`, which is quickest if a block needs no loop: 32 MB at most."""

BLOCK_VALUES = 2**18
"""Values in a block of scenarios: 2 MB, which is enough to hide the cost of a call."""

FEWEST_SCENARIOS = 64
"""Smaller blocks are padded to this height, which costs less than compiling for each."""

UNROLLED_WIDTH = 8
"""Up to this many terms, a sum that is written out fuses with its users and beats a product."""

UNROLLED_PLANS = 16
"""Up to this many plans, comparing them one by one beats `argmin`; more would compile slowly."""

NO_PLAN = -1
"""The label of a scenario that no plan can serve."""

IN_DOUBT = -2
"""The label of a scenario that single precision cannot decide."""


def costs(
    objective: BiAffine,
    constraints: BiAffine,
    plans: Floats,
    scenarios: Floats,
    allowed: Bools | None = None,
    slack: Floats | float = 0.0,
) -> Floats:
    """Scenarios × plans: the objective, or inf where a constraint breaks or not `allowed`.

    A constraint may exceed 0 by `slack`, which is one number or constraints × plans.
    """
    menu, columns = contract(objective, constraints, plans, allowed, slack)
    return _run(_costs, menu, columns, len(plans), scenarios)


def assignment(
    objective: BiAffine,
    constraints: BiAffine,
    plans: Floats,
    scenarios: Floats,
    allowed: Bools | None = None,
    slack: Floats | float = 0.0,
) -> Ints:
    """Each scenario's cheapest feasible plan, the first of equals, or `NO_PLAN`."""
    menu, columns = contract(objective, constraints, plans, allowed, slack)
    labels = _run(_screened, menu, columns, len(plans), scenarios)
    if labels.min(initial=0) == IN_DOUBT:
        doubtful = labels == IN_DOUBT
        labels[doubtful] = _run(_cheapest, menu, columns, len(plans), scenarios[doubtful])
    return labels


def broken(
    constraints: BiAffine, plans: Floats, scenarios: Floats | Resident, slack: float
) -> Bools:
    """Scenarios × plans: whether a constraint exceeds 0 by more than `slack`."""
    nothing = BiAffine.from_terms((1, *constraints.shape[1:]), [], [], [], [])
    menu, columns = contract(nothing, constraints, plans, slack=slack)
    return _run(_broken, menu, columns, len(plans), scenarios)


def highest(functions: Floats, points: Floats) -> Ints:
    """For each point, which of these affine functions (slopes, then constant) is highest."""
    count, width = len(functions), functions.shape[1] - 1
    shape = devices.bucket(count, digits=1), 1
    slopes = devices.padded(-functions[:, :-1].T, (width, shape[0]))[..., None]
    costs = Rows(slopes, devices.padded(-functions[:, -1:], shape), None)
    menu = Menu(costs, (), devices.padded(np.zeros(count), shape[:1], np.inf))
    return _run(_cheapest, menu, None, count, points)


def _values(rows: Rows, xi: jax.Array) -> jax.Array:
    """Plans × rows."""
    used = xi[:, None] if rows.columns is None else xi[rows.columns]
    used = used[:, None, :]  # the same for each plan
    if (width := len(rows.slopes)) <= UNROLLED_WIDTH:
        return sum((rows.slopes[i] * used[i] for i in range(width)), jnp.asarray(rows.constants))
    if rows.columns is None:
        return (xi @ rows.slopes.reshape(width, -1)).reshape(rows.constants.shape) + rows.constants
    return (used * rows.slopes).sum(0) + rows.constants


def _broken(menu: Menu, xi: jax.Array) -> jax.Array:
    found = jnp.asarray(menu.violation) > 0
    for rows in menu.constraints:
        found |= (_values(rows, xi) > 0).any(1)
    return found


def _costs(menu: Menu, xi: jax.Array) -> jax.Array:
    return jnp.where(_broken(menu, xi), jnp.inf, _values(menu.objective, xi)[:, 0])


def _cheapest(menu: Menu, xi: jax.Array) -> jax.Array:
    return _first_least(_costs(menu, xi))


def _screened(menu: Menu, xi: jax.Array) -> jax.Array:
    """`_cheapest`, with the large product in single precision, which is twice as fast.

    A scenario is in doubt if a plan's worst row is within its possible error of 0.
    """
    if not menu.constraints or (rows := menu.constraints[0]).columns is not None:
        return _cheapest(menu, xi)
    if (width := len(rows.slopes)) <= UNROLLED_WIDTH:
        return _cheapest(menu, xi)
    slopes, constants = (jnp.asarray(part, jnp.float32) for part in (rows.slopes, rows.constants))
    values = jnp.dot(xi.astype(jnp.float32), slopes.reshape(width, -1), precision="highest")
    worst = (values.reshape(constants.shape) + constants).max(1)
    sure = abs(worst).astype(xi.dtype) > _single_precision_error(rows, xi)
    rest = _costs(menu._replace(constraints=menu.constraints[1:]), xi)
    label = _first_least(jnp.where(worst > 0, jnp.inf, rest))
    return jnp.where(sure.all(), label, IN_DOUBT)


def _single_precision_error(rows: Rows, xi: jax.Array) -> jax.Array:
    """For each plan, the most by which any of its rows can be wrong in single precision.

    Rounding costs a sum of n products less than (n + 4) ε times the sum of their sizes. Each slope,
    value, product and partial sum that underflows is flushed to 0, which costs up to the least
    normal number times whatever multiplies it. An overflow can cost anything.
    """
    single, count = np.finfo(np.float32), len(rows.slopes) + 4
    slopes, reach = abs(rows.slopes).sum(0).max(1), jnp.abs(xi).max()
    size = slopes * reach + abs(rows.constants).max(1)
    factors = slopes + reach + 2
    error = count * (float(single.eps) * size + float(single.tiny) * factors)
    return jnp.where(size + factors < float(single.max) / 2, error, jnp.inf)


def _first_least(cost: jax.Array) -> jax.Array:
    if len(cost) > UNROLLED_PLANS:
        return jnp.where(cost.min() < jnp.inf, cost.argmin(), NO_PLAN)
    least, label = jnp.asarray(jnp.inf), jnp.asarray(NO_PLAN)
    for k in range(len(cost)):
        least, label = jnp.minimum(least, cost[k]), jnp.where(cost[k] < least, k, label)
    return label.astype(jnp.int8)  # an eighth of the memory to allocate and to fetch


Kernel = Callable[[Menu, jax.Array], jax.Array]


@partial(jax.jit, static_argnums=(0, 1))
def _over_block(kernel: Kernel, chunk: int, menu: Menu, block: jax.Array) -> jax.Array:
    """A block is devices × scenarios × columns."""
    return jax.vmap(lambda part: jax.lax.map(partial(kernel, menu), part, batch_size=chunk))(block)


def _run(
    kernel: Kernel, menu: Menu, columns: Ints | None, plans: int, scenarios: Floats | Resident
) -> np.ndarray:
    """For each scenario, a label or a row with an entry for each of the menu's `plans`."""
    count = len(scenarios.points if isinstance(scenarios, Resident) else scenarios)
    labels = kernel in (_cheapest, _screened)
    entry = bool if kernel is _broken else float
    out = np.empty(count, np.int64) if labels else np.empty((count, plans), entry)
    values = sum(rows.constants.size for rows in (menu.objective, *menu.constraints))
    chunk = _power_of_two_below(
        (SCREENED_VALUES if kernel is _screened else CHUNK_VALUES) // values
    )
    with jax.enable_x64(True):
        blocks = (
            _kept(scenarios, columns)
            if isinstance(scenarios, Resident)
            else _blocks(scenarios, columns)
        )
        menu = devices.replicate(menu)
        start = 0
        for result in _one_ahead(_over_block(kernel, chunk, menu, block) for block in blocks):
            found = np.asarray(result).reshape(-1, *result.shape[2:])[: len(out) - start]
            out[start : start + len(found)] = found if labels else found[:, :plans]
            start += len(found)
    return out


def _kept(scenarios: Resident, columns: Ints | None) -> Iterator[jax.Array]:
    """`_blocks`, copied anew only for other devices or other columns."""
    layout = devices.current(), None if columns is None else columns.tobytes()
    if scenarios.layout != layout:
        scenarios.layout, scenarios.blocks = layout, list(_blocks(scenarios.points, columns))
    return iter(scenarios.blocks)


def _blocks(points: Floats, columns: Ints | None) -> Iterator[jax.Array]:
    """Equal blocks, sharded over the devices; the last is padded."""
    count = len(devices.current())
    width = points.shape[1] if columns is None else len(columns)
    most = _power_of_two_below(BLOCK_VALUES // max(width, 1))
    height = min(most, devices.bucket(max(-(-len(points) // count), FEWEST_SCENARIOS), digits=1))
    for start in range(0, len(points), count * height):
        block = points[start : start + count * height]
        block = block if columns is None else block.take(columns, axis=1)
        yield devices.shard(devices.padded(block, [count * height]).reshape(count, height, width))


def _one_ahead(results: Iterator[jax.Array]) -> Iterator[jax.Array]:
    """Start each block before handing over the last, so that copying overlaps computing."""
    started: list[jax.Array] = []
    for result in results:
        yield from started
        started = [result]
    yield from started


def _power_of_two_below(size: int) -> int:
    return 1 << max(size.bit_length() - 1, 0)
