"""`jaxalp.read_smps`: a two-stage stochastic program, as a `Problem` and its scenarios."""

from __future__ import annotations

import os
from dataclasses import replace
from numbers import Integral

import numpy as np

from jaxalp.errors import ModelError
from jaxalp.files import smps_paths
from jaxalp.files.distributions import tabulated
from jaxalp.files.listing import listed
from jaxalp.files.models import _problem
from jaxalp.files.readers.mps import read_core
from jaxalp.files.readers.smps_stoch import read_stoch
from jaxalp.files.readers.smps_time import read_time
from jaxalp.files.readers.syntax import Refusal, model_text, quoted
from jaxalp.files.smps_terms import RandomTerms
from jaxalp.problem.problem import Problem, Stage
from jaxalp.problem.risk import Expectation


def read_smps(
    path: str | os.PathLike, *, samples: int | None = None, seed: int = 0
) -> tuple[Problem, Expectation]:
    """Read a two-stage program from an SMPS core file, and the time and stoch files beside it.

    The first period's columns are the first stage. Of the later ones, the integers are the plan
    and the rest is recourse. The uncertain values are the random numbers themselves, with names
    such as `rhs[row]`, `cost[column]`, `coef[column,row]` and `upper[column]`.

    The risk is the mean over all scenarios, and the constraints hold on those. Independent
    distributions give all their combinations, up to 10,000. With `samples`, that many scenarios
    are drawn instead, the same ones for the same `seed`.

    >>> from pathlib import Path
    >>> core = "ROWS\\n N cost\\n G need\\nCOLUMNS\\n make cost 1 need 1\\n buy cost 3 need 1\\n"
    >>> files = {
    ...     "cor": f"NAME plant\\n{core}RHS\\n rhs need 1\\n",
    ...     "tim": "TIME plant\\nPERIODS\\n make cost now\\n buy need later\\n",
    ...     "sto": "STOCH plant\\nINDEP DISCRETE\\n rhs need 4 0.5\\n rhs need 8 0.5\\n",
    ... }
    >>> for ending, text in files.items():
    ...     _ = Path(f"plant.{ending}").write_text(text + "ENDATA\\n")
    >>> problem, risk = jaxalp.read_smps("plant.cor")
    >>> round(jaxalp.fit(problem, 1, risk=risk).value, 6)
    8.0
    """
    if samples is not None:
        _require_count("samples", samples, least=1)
    _require_count("seed", seed, least=0)
    paths = smps_paths.found(path)
    with model_text(paths.core) as text:
        core = read_core(text)
    with model_text(paths.time) as text:
        periods = read_time(text, core)
    with model_text(paths.stoch) as text:
        terms = RandomTerms(core, periods)
        terms.add(read_stoch(text, core, periods))
        problem = _staged(terms)
    try:
        count = None if samples is None else int(samples)
        table = tabulated(terms.distributions, problem.uncertain_names, count, seed)
    except ModelError as error:
        raise ModelError(f"{paths.stoch}: {error}") from None
    return problem, Expectation(table.scenarios, table.weights, robust=False)


def _require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, at least {least}, not {value!r}")


def _staged(terms: RandomTerms) -> Problem:
    """The problem in the draft, with each decision in its stage."""
    draft = terms.draft
    found = listed(draft)
    roles = ["uncertain" if name in terms.variables else "plan" for name in found.names]
    problem = _problem(found, np.array(roles, dtype=object))
    _require_whole_support(problem, terms)

    def stage(name: str) -> Stage:
        if (column := draft.columns[name]) in terms.periods.first_columns:
            return "first"
        return "plan" if draft.integer[column] else "recourse"

    blocks = tuple(block._replace(stage=stage(block.name)) for block in problem.decision_blocks)
    return replace(problem, decision_blocks=blocks)


def _require_whole_support(problem: Problem, terms: RandomTerms) -> None:
    """A row without a decision would cut scenarios out of Ξ, where it should rule out any plan."""
    uncertainty = problem.uncertainty
    restricted = set(uncertainty.A.indices.tolist())
    for k, random in enumerate(terms.variables.values()):
        is_cut = uncertainty.lb[k] > random.values.min() or uncertainty.ub[k] < random.values.max()
        if is_cut or k in restricted:
            raise Refusal(
                random.line,
                f"the row {quoted(random.entry.row)} has random limits, but no column that could "
                "meet them; give it one, or remove it",
            )
