"""Arrays of bi-affine functions that behave as NumPy arrays do, and comparisons between them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_tuple

from jaxalp.arrays import Ints
from jaxalp.columns.frames import row_labels
from jaxalp.errors import ModelError
from jaxalp.modelling import absolute, indexing, interop, joining, labelled, terms
from jaxalp.modelling.alignment import Alignment, Layout, Steps, arranged, taking
from jaxalp.modelling.labels import Labels, followed, texts
from jaxalp.modelling.symbols import Symbols
from jaxalp.modelling.terms import Shape
from jaxalp.problem.biaffine import BiAffine

Axes = int | tuple[int, ...] | None


class Expression:
    """An array whose entries are affine in the decisions for a fixed scenario, and the reverse.

    Made by `Model.decision` and `Model.uncertain`, and by arithmetic on what they return.
    Axes that have labels are aligned by them, with each other and with pandas objects.
    """

    __pandas_priority__ = 5000  # above a DataFrame's, so that pandas leaves operators to us

    def __init__(
        self,
        symbols: Symbols | None,
        shape: Shape,
        rows: BiAffine,
        labels: Labels = (),
        addends: tuple = (),
    ) -> None:
        self.shape = shape
        self._labels = labels if labels and any(labels) else ()
        self._symbols = symbols  # None for a constant
        # A linked list of rows still to be added up, so that a long sum takes linear time.
        self._addends = (rows, addends)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Expression:
        return self.transpose()

    def transpose(self, axes: Sequence[int] | None = None) -> Expression:
        if self.ndim < 2:
            return self
        order = normalize_axis_tuple(range(self.ndim)[::-1] if axes is None else axes, self.ndim)
        if len(order) != self.ndim:
            raise ModelError(f"the axes {axes} do not match {self!r}")
        return self._along(order)

    def sum(self, axis: Axes = None, keepdims: bool = False) -> Expression:
        axes = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        total = self._along([k for k in range(self.ndim) if k not in axes])
        if keepdims:
            shape = tuple(1 if k in axes else n for k, n in enumerate(self.shape))
            labels = tuple(None if k in axes else own for k, own in enumerate(self._labels))
            return Expression(self._symbols, shape, total._rows, labels)
        return total

    def mean(self, axis: Axes = None, keepdims: bool = False) -> Expression:
        total = self.sum(axis, keepdims)
        return total / (self.size / total.size if total.size else 1)

    def reshape(self, *shape: Any) -> Expression:
        try:
            fitted = np.empty(self.shape, dtype=[]).reshape(*shape).shape  # takes no memory
        except ValueError as error:
            raise ModelError(f"{error}: {self!r}") from None
        labels = self._labels
        if labels and fitted != self.shape:
            labels = followed(labels, self.shape, self._entries.reshape(fitted))
        return Expression(self._symbols, fitted, self._rows, labels)

    def ravel(self) -> Expression:
        return self.reshape(self.size)

    flatten = ravel

    def unlabelled(self) -> Expression:
        """The same entries without labels, so that they go by position.

        >>> model = jaxalp.Model()
        >>> stock, made = (model.decision(["May", "June", "July"]) for _ in range(2))
        >>> model.add(stock[1:] == stock[:-1].unlabelled() + made[1:] - 20)
        """
        return self._with_labels(())

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self!r} is a scalar and has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> Expression:
        if not self._labels and row_labels(key) is None:
            with suppress(IndexError, TypeError):  # perhaps a label: the long way round says so
                return self._select(self._entries[key])
        return self._select(*indexing.picked(self._entries, self._layout, key, self._alignment))

    def __add__(self, other: Any) -> Expression:
        left, right, symbols, shape, labels = _operands(self, other, "add")
        if right._addends[1] and not left._addends[1]:
            left, right = right, left
        rows = right._spread(shape)
        addends = left._addends if left.shape == shape else (left._spread(shape), ())
        return Expression(symbols, shape, rows, labels, addends)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return Expression(self._symbols, self.shape, self._rows.times(-1.0), self._labels)

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        return self + -as_expression(other, self)

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __mul__(self, other: Any) -> Expression:
        interop.refuse_matrix_class(other)
        left, right, symbols, shape, labels = _operands(self, other, "multiply")
        if len(left._rows.row) * right.size > len(right._rows.row) * left.size:
            left, right = right, left  # broadcast only the sparser one
        rows = left._spread(shape)
        partner = terms.source(rows.row, shape, right.shape)
        return _multiplied(symbols, shape, labels, terms.product, rows, right._rows, partner)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        divisor = as_expression(other, self)
        rows = divisor._rows
        if not terms.is_constant(rows):
            raise ModelError(f"cannot divide by {divisor!r}: divide by numbers only")
        if len(rows.row) < divisor.size:
            raise ModelError(f"{self!r} is divided by zero")
        inverse = as_expression((1 / rows.coef).reshape(divisor.shape), self)
        return self * inverse._with_labels(divisor._labels)

    def __rtruediv__(self, other: Any) -> Expression:
        return as_expression(other, self) / self

    def __matmul__(self, other: Any) -> Expression:
        return _matmul(self, as_expression(other, self))

    def __rmatmul__(self, other: Any) -> Expression:
        return _matmul(as_expression(other, self), self)

    def __abs__(self) -> Expression:
        rows = absolute.of(self._rows, self._symbols or Symbols())
        return Expression(self._symbols, self.shape, rows, self._labels)

    def __pow__(self, exponent: Any) -> NoReturn:
        raise ModelError(f"a power of {self!r} is not linear; use abs() to measure a distance")

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self - other, equality=False)

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(-self + other, equality=False)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, equality=True)

    def __lt__(self, other: Any) -> NoReturn:
        raise ModelError(f"compare {self!r} with <=, >= or ==; <, >, !=, min and max do not apply")

    __gt__ = __ne__ = __lt__

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{self!r} has no value yet, so it cannot be tested or used as a number")

    __float__ = __bool__

    def __repr__(self) -> str:
        formula = (self._symbols or Symbols()).formula(self._rows)
        if not self.shape:
            return f"Expression({formula})"
        labels = f", labels={self._labels}" if texts(self._labels) else ""
        return f"Expression([{formula}{', ...' * (self.size > 1)}], shape={self.shape}{labels})"

    def __reduce__(self) -> tuple:
        return Expression, (self._symbols, self.shape, self._rows, self._labels)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # SciPy hands an operator over only if the operand converts to a 0-d array, while pandas
        # needs the entries themselves. Nothing but the caller tells the two apart.
        caller = sys._getframe(1)
        if caller.f_globals.get("__name__", "").startswith("scipy.sparse"):
            return np.fromiter([self], dtype=object).reshape(())
        if self.ndim and (data := labelled.left_operand(caller, "pandas", "dot")) is not None:
            return _for_pandas_product(data, self)
        return self._objects()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # `array += expression` rebinds the name
        operation = interop.UFUNCS.get(ufunc)
        if operation is None or method != "__call__" or options:
            interop.refuse_function(ufunc, self)
        for operand in inputs if ufunc is np.multiply else ():
            interop.refuse_matrix_class(operand)
        if (data := labelled.left_operand(sys._getframe(1), "xarray", "_binary_op")) is not None:
            return _for_xarray(operation, data, self)
        return operation(*(as_expression(operand, self) for operand in inputs))

    def __array_function__(self, function: Callable, _: Any, args: tuple, options: dict) -> Any:
        if function in interop.METHODS:
            return interop.METHODS[function](*args, **options)
        if function in joining.JOINS:
            return _joined(function, *args, **options)
        if function not in interop.SHUFFLES:
            interop.refuse_function(function, self)
        entries, labels = function(self._entries, *args[1:], **options), self._labels
        if labels and function is not np.roll:  # a roll moves the entries past their labels
            labels = followed(labels, self.shape, entries)
        return self._select(entries, labels)

    @property
    def _rows(self) -> BiAffine:
        """One row for each entry, in C order."""
        if self._addends[1]:
            parts, link = [], self._addends
            while link:
                part, link = link
                parts.append(part)
            self._addends = (terms.total(parts[::-1]), ())
        return self._addends[0]

    @cached_property
    def _entries(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    @property
    def _layout(self) -> Layout:
        labels = self._labels or (None,) * self.ndim
        return Layout(self.shape, labels, self if self._symbols else None)

    @property
    def _alignment(self) -> Alignment:
        return self._symbols.alignment if self._symbols else Alignment()

    def _with_labels(self, labels: Labels) -> Expression:
        return Expression(self._symbols, self.shape, self._rows, labels)

    def _select(self, entries: Ints, labels: Labels = ()) -> Expression:
        rows = terms.picked(self._rows, entries.ravel())
        return Expression(self._symbols, entries.shape, rows, labels)

    def _arranged(self, steps: Steps) -> Expression:
        """The entries after these steps. The caller knows their labels."""
        return self._select(arranged(self._entries, steps)) if steps else self

    def _objects(self) -> np.ndarray:
        return np.fromiter(self.unlabelled().ravel(), dtype=object).reshape(self.shape)

    def _spread(self, shape: Shape) -> BiAffine:
        return terms.broadcast(self._rows, self.shape, shape)

    def _along(self, axes: Sequence[int]) -> Expression:
        """Keep these axes, in this order, and sum over the others."""
        shape, row = tuple(self.shape[k] for k in axes), np.zeros_like(self._rows.row)
        for k in axes:
            position = self._rows.row // math.prod(self.shape[k + 1 :]) % self.shape[k]
            row = row * self.shape[k] + position
        rows = terms.moved(self._rows, math.prod(shape), row)
        labels = tuple(self._labels[k] for k in axes) if self._labels else ()
        return Expression(self._symbols, shape, rows, labels)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """Every entry of `expression` is at most 0, or equal to 0."""

    expression: Expression
    equality: bool

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is neither true nor false. Write a chained comparison such as 0 <= y <= 1 "
            "as two constraints. To compare many entries, keep them in one expression: "
            "np.stack(items) rather than np.array(items), np.dot(frame, y) rather than frame @ y, "
            "and y * data rather than data * y for a DataArray"
        )

    def __repr__(self) -> str:
        return f"Constraint({self.expression!r} {'==' if self.equality else '<='} 0)"


def as_expression(operand: Any, context: object = "the model") -> Expression:
    """Numbers, or an array, list or dict that holds expressions. Errors name the `context`."""
    if isinstance(operand, Expression):
        return operand
    if sp.issparse(operand):
        return Expression(None, operand.shape, interop.constants(operand, context))
    if isinstance(operand, list | tuple) and any(isinstance(x, Expression) for x in operand):
        return _joined(np.stack, operand)
    alignment = context._alignment if isinstance(context, Expression) else Alignment()
    array, labels = labelled.unpacked(operand, alignment, context)
    if array.dtype == object and any(isinstance(x, Expression) for x in array.flat):
        entries = _joined(np.stack, list(array.flat)).unlabelled()
        return entries.reshape(array.shape)._with_labels(labels)
    return Expression(None, array.shape, interop.constants(array, context, labels), labels)


def _joined(function: Callable, operands: Sequence[Any], *args: Any, **options: Any) -> Expression:
    """Join operands as a NumPy function joins arrays of their shapes."""
    parts = [as_expression(operand) for operand in operands]
    rows = terms.stack([part._rows for part in parts])
    every = Expression(_shared_symbols(parts), (len(rows),), rows)
    starts = np.cumsum([0, *(part.size for part in parts)])
    arrays = [part._entries + start for part, start in zip(parts, starts, strict=False)]
    layouts = [part._layout for part in parts]
    try:
        found = joining.joined(function, arrays, layouts, every._alignment, *args, **options)
    except ValueError as error:
        raise ModelError(f"cannot join {parts[0]!r} with the others: {error}") from None
    return every._select(*found)


def _shared_symbols(parts: Sequence[Expression]) -> Symbols | None:
    owners = {part._symbols: part for part in parts if part._symbols}
    if len(owners) > 1:
        first, second, *_ = owners.values()
        raise ModelError(f"{first!r} and {second!r} belong to different models")
    return next(iter(owners), None)


def _operands(
    left: Expression, other: Any, verb: str
) -> tuple[Expression, Expression, Symbols | None, Shape, Labels]:
    """Two operands, aligned; and the symbols, shape and labels of their result."""
    right = as_expression(other, left)
    symbols, labels = _shared_symbols([left, right]), left._labels or right._labels
    if labels and left.shape and right.shape and left._labels != right._labels:
        alignment = (left if left._symbols else right)._alignment
        left_steps, right_steps, labels = alignment.broadcast(left._layout, right._layout)
        first, second = left._arranged(left_steps), right._arranged(right_steps)
    else:
        first, second = left, right
    shape = first.shape
    if second.shape != shape:
        try:
            shape = np.broadcast_shapes(shape, second.shape)
        except ValueError:
            raise _mismatch(f"{verb} or compare" if verb == "add" else verb, left, right) from None
    return first, second, symbols, shape, labels


def _mismatch(verb: str, left: Expression, right: Expression) -> ModelError:
    first, second = (repr(side) if side._symbols else "an array" for side in (left, right))
    return ModelError(
        f"cannot {verb} {first} and {second}: the shapes {left.shape} and {right.shape} do not fit"
    )


def _matmul(left: Expression, right: Expression) -> Expression:
    labels: Labels = ()
    if left.ndim and right.ndim and (left._labels or right._labels):
        alignment = (left if left._symbols else right)._alignment
        left_steps, right_steps, labels = alignment.product(left._layout, right._layout)
        left, right = left._arranged(left_steps), right._arranged(right_steps)
    if not (left.ndim and right.ndim) or left.shape[-1] != right.shape[-min(right.ndim, 2)]:
        raise _mismatch("apply @ to", left, right)
    if left.ndim == right.ndim == 1 and not (left._symbols and right._symbols):
        if left._labels or right._labels:
            left, right = left.unlabelled(), right.unlabelled()
        return (left * right).sum()  # the same, without the fixed cost of a sparse product
    symbols = _shared_symbols([left, right])
    m, k, n = left.shape[-2:-1], left.shape[-1:], right.shape[1:][-1:]
    try:
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    except ValueError:
        raise _mismatch("apply @ to", left, right) from None
    factors = left._spread(batch + m + k), right._spread(batch + k + n)
    sizes = tuple(map(math.prod, (batch, m, k, n)))
    return _multiplied(symbols, batch + m + n, labels, terms.matrix_product, *factors, sizes)


def _for_pandas_product(data: Any, right: Expression) -> np.ndarray:
    """The objects that pandas must multiply `data` by, position by position, for `data @ right`."""
    layout = Layout(data.shape, labelled.labels_of(data))
    _, order, _ = right._alignment.meet(layout.side(-1), right._layout.side(0), fixed=True)
    aligned, others = right._arranged(taking(order, 0)), right._labels[1:]
    if not (right._alignment.has_labels and any(others)):
        return aligned._objects()
    if data.ndim > 1 or right.ndim > 2:
        raise ModelError(f"pandas' @ would lose the labels of {right!r}; write np.dot(data, x)")
    return np.fromiter(aligned._with_labels((None, *others)), dtype=object)  # whole rows


def _for_xarray(operation: Callable, data: Any, right: Expression) -> Any:
    """`operation(data, right)` in the layout of `data`, whose labels xarray will put on it."""
    if right.ndim > data.ndim:
        raise ModelError(
            f"xarray cannot add the axes of {right!r} to a DataArray on its left; put the "
            "expression on the left"
        )
    layout = Layout(data.shape, labelled.labels_of(data))
    steps, labels = right._alignment.onto(layout, right._layout)
    left = as_expression(np.asarray(data), right)._with_labels(labels)
    aligned = right._arranged(steps).unlabelled()
    if aligned.shape != data.shape:
        aligned = aligned + np.zeros(data.shape)
    result = operation(left, aligned._with_labels(left._labels))
    return labelled.Parcel(result, data.shape) if isinstance(result, Constraint) else result


def _multiplied(
    symbols: Symbols | None,
    shape: Shape,
    labels: Labels,
    multiply: Callable[..., BiAffine],
    *arguments: Any,
) -> Expression:
    try:
        return Expression(symbols, shape, multiply(*arguments), labels)
    except terms.NotBiAffine as clash:
        first, second = ((symbols or Symbols()).name(*term) for term in clash.args)
        raise ModelError(
            f"cannot multiply {first} by {second}: a term may hold one decision and one uncertain "
            "value, but not a product of two decisions, of two uncertain values, or with abs()"
        ) from None
