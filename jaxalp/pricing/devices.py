"""Where JAX work runs, and how arrays get there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxalp.errors import ModelError

_chosen: ContextVar[tuple[Any, ...]] = ContextVar("devices", default=())


@contextmanager
def use_devices(devices: str | Sequence[Any]) -> Iterator[None]:
    """Run evaluation, assignment and soft training on these devices, in this thread only.

    `devices` is a platform ("cpu", "gpu", "tpu"), meaning all its devices, or a list of
    `jax.Device`. Scenarios are sharded over them. An absent platform is a `ModelError`.

    >>> model = jaxalp.Model()
    >>> model.minimize(model.uncertain(lb=0, ub=9) * model.decision())
    >>> with jaxalp.use_devices("cpu"):
    ...     jaxalp.evaluate(model, [[2.0]], [[3.0], [4.0]]).tolist()
    [[6.0], [8.0]]
    """
    token = _chosen.set(_resolved(devices))
    try:
        yield
    finally:
        _chosen.reset(token)


def current() -> tuple[Any, ...]:
    """The devices in use: those chosen by `use_devices`, or else the one JAX would use."""
    default = jax.config.values["jax_default_device"]
    if default is None or isinstance(default, str):
        default = jax.local_devices(backend=default)[0]
    return _chosen.get() or (default,)


def are_preferred() -> bool:
    """Whether the user chose the devices, or has an accelerator: both are meant to be used."""
    return bool(_chosen.get()) or current()[0].platform != "cpu"


def shard(arrays: Any, axis: int = 0) -> Any:
    """Split arrays over the devices along an axis, whose length their number must divide."""
    return _put(arrays, PartitionSpec(*[None] * axis, "scenarios"))


def replicate(arrays: Any) -> Any:
    """Copy arrays to every device."""
    return _put(arrays, PartitionSpec())


def spread(table: jax.Array) -> jax.Array:
    """The rows over the devices of `use_devices`, padded to divide evenly. Works under `jit`."""
    if len(chosen := _chosen.get()) < 2:
        return table
    table = jax.numpy.pad(table, ((0, -len(table) % len(chosen)), (0, 0)))
    return jax.lax.with_sharding_constraint(table, _sharding(PartitionSpec("scenarios")))


def placed(arrays: Any) -> Any:
    """On every device of `use_devices`. Outside it, JAX stays free to move them."""
    return replicate(arrays) if _chosen.get() else arrays


def product(left: Any, right: Any) -> jax.Array:
    """A matrix product in full precision. A GPU would otherwise keep three digits."""
    return jax.numpy.matmul(left, right, precision="highest")


def bucket(size: int, digits: int = 3) -> int:
    """Round up to a number with few binary digits, so that similar shapes compile once."""
    step = 1 << max(size.bit_length() - digits, 0)
    return max(-(-size // step) * step, 1)


def sharded_height(rows: int) -> int:
    """Rows padded so that each device gets the same bucket of them."""
    count = len(current())
    return count * bucket(-(-rows // count))


def padded(array: np.ndarray, shape: Sequence[int], fill: float = 0) -> np.ndarray:
    """The array in the corner of a larger one; `shape` gives the leading axes."""
    if array.shape[: len(shape)] == tuple(shape):
        return array
    larger = np.full((*shape, *array.shape[len(shape) :]), fill, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger


def _put(arrays: Any, layout: PartitionSpec) -> Any:
    devices = current()
    if len(devices) == 1:
        return jax.device_put(arrays, devices[0])
    return jax.device_put(arrays, _sharding(layout))


def _sharding(layout: PartitionSpec) -> NamedSharding:
    return NamedSharding(Mesh(np.array(current()), ("scenarios",)), layout)


def _resolved(devices: str | Sequence[Any]) -> tuple[Any, ...]:
    if isinstance(devices, str) and devices:
        try:
            return tuple(jax.local_devices(backend=devices))
        except RuntimeError as error:
            raise ModelError(
                f"JAX finds no {devices!r} device; it has {jax.default_backend()!r}. "
                "For an NVIDIA GPU, install jaxalp[cuda]"
            ) from error
    listed = tuple(devices) if isinstance(devices, Sequence) else (devices,)
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise ModelError(f"devices must be 'cpu', 'gpu' or a list of jax.Device, not {devices!r}")
    return tuple(dict.fromkeys(listed))
