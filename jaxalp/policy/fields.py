"""Numbers and arrays as strict JSON, and a reader that checks each field as it takes it."""

from __future__ import annotations

import base64
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxalp.arrays import Bools, Floats, Ints

MOST_DECIMALS = 100_000
"""A table of more numbers is packed: as decimals it would take most of a second to load."""


class Malformed(Exception):
    """A field is missing, or is not what the format says."""


def plain(values: Any) -> Any:
    """A number or nested lists of them, with "inf", "-inf" and "nan" for what JSON lacks."""
    array = np.asarray(values, dtype=float) + 0.0
    if np.isfinite(array).all():
        return array.tolist()
    return str(array) if array.ndim == 0 else [plain(part) for part in array]


def packed(table: Floats) -> Any:
    """As `plain`, but a large array is its little-endian float64 bytes in base64."""
    if table.size <= MOST_DECIMALS:
        return plain(table)
    data = base64.b64encode(table.astype("<f8").tobytes()).decode()
    return {"shape": list(table.shape), "float64": data}


@dataclass(frozen=True)
class Field:
    """A value in a parsed document, and its path, such as `problem.decisions.lb`."""

    value: Any
    path: str = ""

    def __getitem__(self, key: str) -> Field:
        self.require(isinstance(self.value, dict), "an object")
        path = f"{self.path}.{key}".removeprefix(".")
        if key not in self.value:
            raise Malformed(f"'{path}' is missing")
        return Field(self.value[key], path)

    def get(self, key: str, default: object) -> Field:
        """A field that may be left out."""
        self.require(isinstance(self.value, dict), "an object")
        return Field({key: default} | self.value, self.path)[key]

    @property
    def is_null(self) -> bool:
        return self.value is None

    @property
    def length(self) -> int:
        """Of an array's first axis, whether the array is plain or packed."""
        return len(self._unpacked() if isinstance(self.value, dict) else self.listed())

    def require(self, holds: object, expected: str) -> None:
        if not holds:
            raise Malformed(f"'{self.path}' must be {expected}")

    def listed(self) -> list[Any]:
        self.require(isinstance(self.value, list), "a list")
        return self.value

    def entries(self) -> list[Field]:
        return [Field(entry, f"{self.path}[{k}]") for k, entry in enumerate(self.listed())]

    def text(self, among: Collection[str] = ()) -> Any:
        self.require(isinstance(self.value, str), "text")
        self.require(not among or self.value in among, f"one of {', '.join(among)}")
        return self.value

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "true or false")
        return self.value

    def number(self) -> float:
        """Any float, infinite or NaN too."""
        return float(self.floats(finite=False))

    def whole(self, low: float = 0, high: float = 2**53) -> int:
        return int(self.indices(low=low, high=high))

    def floats(self, *shape: int | None, finite: bool = True) -> Floats:
        """An array of this shape, in which None is any length."""
        sizes = " x ".join("any" if size is None else str(size) for size in shape)
        expected = f"an array of numbers with the shape {sizes}" if shape else "a number"
        self.require(not self.is_null, expected)
        try:
            array = (
                self._unpacked() if isinstance(self.value, dict) else np.array(self.value, float)
            )
        except (TypeError, ValueError):
            raise Malformed(f"'{self.path}' must be {expected}") from None
        if array.shape == (0,) and len(shape) == 2:
            array = array.reshape(0, shape[1] or 0)
        fits = all(size in (None, got) for size, got in zip(shape, array.shape, strict=False))
        self.require(fits and array.ndim == len(shape), expected)
        self.require(not finite or np.isfinite(array).all(), "finite")
        return array

    def indices(self, *shape: int | None, low: float = 0, high: float = 2**53) -> Ints:
        """Whole numbers from `low` up to, but not including, `high`."""
        array = self.floats(*shape)
        within = (array == array.round()) & (low <= array) & (array < high)
        self.require(within.all(), f"whole, from {low} to {high - 1}")
        return array.astype(np.int64)

    def mask(self, size: int) -> Bools:
        """The entries that a list of indices marks."""
        return np.bincount(self.indices(None, high=size), minlength=size) > 0

    def _unpacked(self) -> Floats:
        axes = self["shape"]
        axes.require(len(axes.listed()) in (1, 2), "one length or two")
        shape = [length.whole(low=1) for length in axes.entries()]  # a 0 would hide the other
        try:
            data = np.frombuffer(base64.b64decode(self["float64"].text(), validate=True), "<f8")
        except ValueError:
            raise Malformed(f"'{self.path}.float64' must be 8-byte numbers in base64") from None
        self.require(math.prod(shape) == len(data), "as long as its shape says")
        return data.astype(float).reshape(shape)
