"""A Pyomo model's Vars and Params, as entries that can be named."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pyomo.core import Block, Param, Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.listing import Listing, listed
from jaxalp.files.readers.pyomo_rows import Drafter, active_rows, evaluating
from jaxalp.files.source import Entry, Kind, Source, refuse_foreign, refuse_unsupported
from jaxalp.foreign import pyomo_leaves
from jaxalp.messages import warn

_SUPPORTED = {
    *("Block", "Var", "Constraint", "Objective"),
    *("Set", "RangeSet", "SetOf", "ContinuousSet", "Param", "Expression", "ExternalFunction"),
    *("Suffix", "BuildAction", "BuildCheck", "BooleanVar", "Port"),
}
"""The components that are read, and those that by themselves restrict nothing."""

_UNDISCRETISED = {"DerivativeVar", "Integral"}
"""Discretising turns these into a Var and an Expression."""

MOST_DEFAULTS = 10_000
"""A larger Param with a default is sparse data: only its entries in use can be uncertain."""


@contextmanager
def opened(model: Any) -> Iterator[PyomoModel]:
    """Pyomo stores a Param's default wherever it is looked up, so that is undone afterwards."""
    if not model.is_constructed():
        raise ModelError("this Pyomo model is abstract; read its create_instance() instead")
    params = (one for one in model.component_objects(Param) if not one.is_reference())
    stored = [(param._data, set(param._data)) for param in params if param.mutable]
    try:
        _require_supported(model)
        yield PyomoModel(model)
    finally:
        for data, indices in stored:
            for index in data.keys() - indices:
                del data[index]


def _require_supported(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in _SUPPORTED:
            continue
        for component in model.component_data_objects(kind, active=True):
            if kind.__name__ in _UNDISCRETISED:
                raise ModelError(
                    f"the {kind.__name__} '{component.parent_component().name}' is not "
                    "discretised; apply a transformation such as 'dae.finite_difference' first"
                )
            refuse_unsupported(component.name, kind.__name__)


class PyomoModel(Source):
    """Its active parts. Params and fixed Vars are numbers, unless they are named as uncertain."""

    def __init__(self, model: Any) -> None:
        self._rows = active_rows(model)
        self._used = {id(leaf): leaf for row in self._rows for leaf in row.leaves}
        variables = [leaf for leaf in self._used.values() if leaf.is_variable_type()]
        for variable in variables:
            self._used |= {id(leaf): leaf for leaf in pyomo_leaves(variable.lower, variable.upper)}

        self._objects: dict[int, Any] = {}  # in the order of declaration
        owners: dict[int, list[str]] = {}
        self._members: dict[int, list[Any]] = {}
        for component in _declared(model):
            around = _names_around(component)
            self._members[id(component)] = members = _members(component)
            for member in members:
                self._objects.setdefault(id(member), member)
                owners.setdefault(id(member), []).extend(around)
        self._objects |= self._used  # a row may hold what is declared outside the model
        self._by_id = {
            key: Entry(one.name, self._kind(one), tuple(owners.get(key) or _names_around(one)))
            for key, one in self._objects.items()
        }
        self.entries = {entry.name: entry for entry in self._by_id.values()}
        self._model = model

    def entries_of(self, components: Sequence[Any]) -> list[Entry]:
        return [entry for component in components for entry in self._entries_of(component)]

    def listing(self, uncertain: Collection[str]) -> Listing:
        chosen = {key for key, entry in self._by_id.items() if entry.name in uncertain}
        self._warn_of_unused(chosen)
        drafter = Drafter({key: self._objects[key] for key in chosen})
        for key, entry in self._by_id.items():
            if key in chosen or entry.kind is Kind.DECISION:
                drafter.add_column(entry.name, self._objects[key])
        for row in self._rows:
            drafter.add_row(row)
        for key, one in self._objects.items():
            if one.is_variable_type() and (key in chosen or key in self._used):
                drafter.add_uncertain_bounds(one)
        return listed(drafter.draft).without_idle(kept=uncertain)  # those with coefficients of 0

    def _kind(self, one: Any) -> Kind:
        if not one.is_variable_type():
            return Kind.MUTABLE if one.parent_component().mutable else Kind.IMMUTABLE
        if one.fixed:
            return Kind.FIXED
        return Kind.DECISION if id(one) in self._used else Kind.UNUSED

    def _entries_of(self, part: Any) -> list[Entry]:
        """Those of a Var or a Param, of one entry, of a slice, or of the Vars in a block."""
        if isinstance(part, IndexedComponent_slice):
            with evaluating(str(part)):
                picked = list(part)
            if not picked:
                raise ModelError(f"the slice '{part}' holds no entry; check its indices")
            return self.entries_of(picked)
        if id(part) in self._members or id(part) in self._by_id:
            return [self._by_id[id(one)] for one in self._members.get(id(part), [part])]
        if not isinstance(part, ComponentBase):
            raise ModelError(
                f"a {type(part).__name__} cannot be named; give a Var, a Param with mutable=True, "
                "or entries or slices of those"
            )
        if part.ctype in (Var, Param) and part.is_indexed() and part.is_reference():
            return self.entries_of(list(part.values()))
        if part.model() is not self._model:
            refuse_foreign(part.name)
        if part.ctype is not Block:
            raise ModelError(
                f"'{part.name}' is of the type {part.ctype.__name__}; give the Vars, or the Params "
                "with mutable=True, that it is made of"
            )
        blocks = part.values() if part.is_indexed() else [part]
        return self.entries_of([one for block in blocks for one in block.component_objects(Var)])

    def _warn_of_unused(self, chosen: set[int]) -> None:
        components = {self._by_id[key].owners[0] for key in chosen}
        components -= {self._by_id[key].owners[0] for key in self._used}
        if components:
            warn(
                f"No active constraint, bound or objective holds {listing(sorted(components))}, "
                "so it changes no cost and no plan's feasibility. If your rules use value(...) "
                "of it, write the component itself there"
            )


def _declared(model: Any) -> Iterator[Any]:
    """Each block's Vars and Params, in the order of their declaration."""
    for block in model.block_data_objects():
        yield from block.component_objects((Var, Param), descend_into=False)


def _members(component: Any) -> list[Any]:
    """The entries of a Var or a mutable Param. An immutable Param stands for all of its own."""
    if not component.is_indexed():
        return [component]
    if component.ctype is Var or component.is_reference():
        return [one for one in component.values() if isinstance(one, ComponentBase)]
    if not component.mutable:
        return [component]
    if len(component) <= MOST_DEFAULTS:
        with suppress(Exception):  # the user's rule for defaults may serve only the entries in use
            return list(component.values())
    return list(component.sparse_values())


def _names_around(part: Any) -> list[str]:
    """Its component's name, and then those of the blocks that hold it, but for the model's."""
    names, block = [part.parent_component().name], part.parent_block()
    while block is not None and block.parent_block() is not None:
        names += [block.name, block.parent_component().name]
        block = block.parent_block()
    return names
