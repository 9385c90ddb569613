"""An `LpProblem` of PuLP 3 or 4, read as it is stated, and left unchanged."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError
from jaxalp.files.draft import OBJECTIVE, Draft
from jaxalp.files.listing import Listing, listed
from jaxalp.files.source import Drafted, Entry, Kind, refuse_foreign, refuse_unsupported
from jaxalp.messages import warn


class PulpProblem(Drafted):
    """The variables are sorted by name, as in PuLP 3."""

    def __init__(self, problem: Any) -> None:
        if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
            refuse_unsupported(problem.name, "SOS")
        self._problem = problem
        held = problem.constraints  # a dict until PuLP 3.3.2, and from then on a method
        self._rows = [(row.name, row) for row in held()] if callable(held) else list(held.items())
        sums = [row for _, row in self._rows]
        sums += [] if problem.objective is None else [problem.objective]
        # `problem.variables()` would change the problem, and `==` on a variable makes a constraint.
        self._used = {_identity(one): one for terms in sums for one, _ in terms.items()}
        self._unused: dict[str, Any] = {}  # those that an option holds
        _warn_of_misspelt_categories(self._used.values())
        super().__init__(self._draft(self._used.values()))

    def entries_of(self, components: Sequence[Any]) -> list[Entry]:
        """A variable that is in no row counts as the problem's if others of its array are."""
        for variable in components:
            if not hasattr(variable, "lowBound"):
                raise ModelError(
                    f"of a PuLP problem only variables can be named, not a "
                    f"{type(variable).__name__}; give an LpVariable, or a list or dict of them"
                )
        unused = [one for one in components if _identity(one) not in self._used]
        arrays = {_array(one) for one in components if _identity(one) in self._used}
        for variable in unused:
            if variable.name in self.entries or _array(variable) not in arrays:
                refuse_foreign(variable.name)
            self._unused[variable.name] = variable
        return [self.entries.get(one.name) or Entry(one.name, Kind.UNUSED) for one in components]

    def listing(self, uncertain: Collection[str]) -> Listing:
        if added := [variable for name, variable in self._unused.items() if name in uncertain]:
            return listed(self._draft([*self._used.values(), *added]))
        return super().listing(uncertain)

    def _draft(self, variables: Iterable[Any]) -> Draft:
        draft = Draft()
        draft.sense = self._problem.sense
        for variable in sorted(variables, key=lambda variable: variable.name):
            lb, ub = variable.lowBound, variable.upBound
            column = draft.add_variable(variable.name, lb, ub, variable.cat == "Integer")
            if variable.cat == "Binary":  # only if it was set after the variable was made
                draft.make_binary(column)

        def add_terms(row: int, terms: Any) -> None:
            draft.add_term(row, terms.constant)
            for variable, coef in terms.items():
                draft.add_term(row, coef, draft.columns[variable.name])

        if self._problem.objective is not None:
            add_terms(OBJECTIVE, self._problem.objective)
        unnamed = 0
        for name, constraint in self._rows:
            unnamed += not name
            low = 0 if constraint.sense >= 0 else None
            high = 0 if constraint.sense <= 0 else None
            add_terms(draft.add_row(name or f"_C{unnamed}", low, high), constraint)
        return draft


def _identity(variable: Any) -> Any:
    """PuLP 4 wraps a variable anew whenever it hands it out."""
    core = getattr(variable, "_var", None)
    return id(variable) if core is None else (core.model_identity(), core.id())


def _array(variable: Any) -> str:
    return variable.name.partition("_")[0].rstrip("0123456789")


def _warn_of_misspelt_categories(variables: Iterable[Any]) -> None:
    odd = [
        variable
        for variable in variables
        if variable.cat not in ("Integer", "Binary") and str(variable.cat).lower() != "continuous"
    ]
    if odd:
        warn(
            f"PuLP knows no cat={odd[0].cat!r}, and solves {listing([one.name for one in odd])} as "
            "continuous; so does jaxalp. Write 'Continuous', 'Integer' or 'Binary'"
        )
