"""Which reader a source needs."""

from __future__ import annotations

import os
import re
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from jaxalp.errors import ModelError
from jaxalp.files.draft import Draft
from jaxalp.files.readers.lp import read_lp
from jaxalp.files.readers.mps import read_mps
from jaxalp.files.readers.pulp_problems import PulpProblem
from jaxalp.files.readers.scip_models import ScipModel
from jaxalp.files.readers.syntax import model_text
from jaxalp.files.source import Drafted, Source
from jaxalp.foreign import tool_of_model

_MPS_OPENING = re.compile(r"(?:NAME|ROWS|OBJSENSE|OBJNAME)\b", re.I)
_FIRST_STATEMENT = re.compile(r"^[^\S\n]*([^\s*].*)", re.M)  # past the comments of MPS


def opened(source: Any) -> AbstractContextManager[Source]:
    """The model in a file or in another tool's object, which is left as it was found."""
    if isinstance(source, str | os.PathLike):
        return nullcontext(Drafted(_read_file(source)))
    tool = tool_of_model(source)
    if tool == "pyomo":
        from jaxalp.files.readers import pyomo_models  # only now, since it imports Pyomo

        return pyomo_models.opened(source)
    if tool == "pulp":
        return nullcontext(PulpProblem(source))
    if tool == "pyscipopt":
        return nullcontext(ScipModel(source))
    raise ModelError(
        "read() takes a path, a Pyomo ConcreteModel, a PuLP LpProblem or a pyscipopt.Model, but "
        f"got a {type(source).__name__}; write the model to an LP or MPS file first"
    )


def _read_file(path: str | os.PathLike) -> Draft:
    """The content decides the format, whatever the file is called."""
    with model_text(path) as text:
        first = _FIRST_STATEMENT.search(text)
        return read_mps(text) if first and _MPS_OPENING.match(first[1]) else read_lp(text)
