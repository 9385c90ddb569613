"""Which reader a source needs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

from jaxalp.errors import ModelError
from jaxalp.files.draft import Draft
from jaxalp.files.readers.lp import read_lp
from jaxalp.files.readers.mps import read_mps
from jaxalp.files.readers.objects import read_pulp, read_pyomo, read_scip
from jaxalp.files.readers.syntax import Refusal
from jaxalp.files.text import readings

_OBJECTS: dict[tuple[str, str], Callable[[Any], Draft]] = {
    ("pyomo", "Model"): read_pyomo,
    ("pulp", "LpProblem"): read_pulp,
    ("pyscipopt", "Model"): read_scip,
}
"""By the names of a package and a class in it, so that no package has to be installed."""

_MPS_OPENING = re.compile(r"(?:NAME|ROWS|OBJSENSE|OBJNAME)\b", re.I)
_FIRST_STATEMENT = re.compile(r"^[^\S\n]*([^\s*].*)", re.M)  # past the comments of MPS


def drafted(source: Any) -> Draft:
    """The model in a file or in another tool's object."""
    if isinstance(source, str | os.PathLike):
        return _read_file(source)
    for kind in type(source).__mro__:
        if reader := _OBJECTS.get((kind.__module__.partition(".")[0], kind.__name__)):
            return reader(source)
    raise ModelError(
        "read() takes a path, a Pyomo ConcreteModel, a PuLP LpProblem or a pyscipopt.Model, but "
        f"got a {type(source).__name__}; write the model to an LP or MPS file first"
    )


def _read_file(path: str | os.PathLike) -> Draft:
    """The content decides the format, whatever the file is called."""
    text = next(readings(path)).replace("\xa0", " ").replace("−", "-")
    first = _FIRST_STATEMENT.search(text)
    try:
        return read_mps(text) if first and _MPS_OPENING.match(first[1]) else read_lp(text)
    except Refusal as refusal:
        raise ModelError(f"{path}, line {refusal.line}: {refusal.cause}") from None
