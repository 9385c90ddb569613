"""The labels that data carries: a series, a frame, an xarray array or a dict."""

from __future__ import annotations

from collections.abc import Mapping
from types import FrameType
from typing import Any

import numpy as np

from jaxalp.columns.frames import as_frame, row_labels
from jaxalp.errors import ModelError
from jaxalp.modelling import interop
from jaxalp.modelling.alignment import Alignment, Layout
from jaxalp.modelling.joining import joined
from jaxalp.modelling.labels import Axis, Labels, Origin


def unpacked(data: Any, alignment: Alignment, context: object) -> tuple[np.ndarray, Labels]:
    """A NumPy array, and its labels or (). Errors name the `context`."""
    if isinstance(data, (int, float, np.ndarray)):
        return interop.dense(data, context), ()
    if isinstance(data, Mapping):
        array, labels = unpacked(list(data.values()), alignment, context)
        return array, (Axis(data, Origin.DICT), *(labels or (None,) * array.ndim)[1:])
    if isinstance(data, list | tuple) and data and _has_labels(data[0]):
        rows = [unpacked(row, alignment, context) for row in data]
        layouts = [Layout(row.shape, labels or (None,) * row.ndim) for row, labels in rows]
        if len({layout.shape for layout in layouts}) > 1:
            raise ModelError(f"the rows of the data used with {context} differ in length")
        return joined(np.stack, [row for row, _ in rows], layouts, alignment)
    return interop.dense(data, context), labels_of(data)


def labels_of(data: Any) -> Labels:
    """Those of anything but a dict; () if it is a plain array."""
    if isinstance(data, np.ndarray | int | float | list):
        return ()
    if row_labels(data) is not None:  # from pandas
        return tuple(map(_axis, data.axes))
    if _is_xarray(data):
        return tuple(_axis(data.indexes[dim]) if dim in data.indexes else None for dim in data.dims)
    if hasattr(data, "columns") and (frame := as_frame(data)) is not None:
        return None, Axis(frame.columns, Origin.DATA)
    return getattr(data, "_labels", ())  # an expression in a dict


def left_operand(caller: FrameType | None, library: str, method: str) -> Any:
    """The labelled array whose `method` is calling, from within its library; else None.

    pandas' `@` and xarray's operators never hand over to the right operand: they strip their own
    labels and call NumPy. Only the call stack still has those labels.
    """
    while caller and caller.f_globals.get("__name__", "").startswith(f"{library}."):
        data = caller.f_locals.get("self") if caller.f_code.co_name == method else None
        if _is_xarray(data) or row_labels(data) is not None:
            return data
        caller = caller.f_back
    return None


class Parcel:
    """Carries a comparison through xarray, which puts every operator's result in a DataArray."""

    __array_function__ = None  # xarray keeps whatever has this attribute as it is

    def __init__(self, content: object, shape: tuple[int, ...]) -> None:
        self.content, self.shape, self.ndim = content, shape, len(shape)

    @classmethod
    def opened(cls, given: Any) -> Any:
        """What a DataArray carries, if it carries a parcel; otherwise `given` itself."""
        inner = given.variable._data if _is_xarray(given) else None
        return inner.content if isinstance(inner, cls) else given


def _has_labels(data: Any) -> bool:
    return isinstance(data, Mapping) or any(labels_of(data))


def _is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "indexes") and hasattr(data, "variable")


def _axis(index: Any) -> Axis:
    counts = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return Axis(index, Origin.COUNT if counts else Origin.DATA)
