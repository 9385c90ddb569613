"""From the options to what they name: a table, and the problem and arguments of a fit."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import jaxalp
from jaxalp.cli.console import tell
from jaxalp.columns.probabilities import UNWEIGHTED
from jaxalp.errors import ModelError
from jaxalp.files.signals import file_signals, with_signals
from jaxalp.files.tables.reading import TableFile
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import CVaR, Expectation, Risk, WorstCase

ALPHA = 0.9
"""CVaR's level unless one is given: the worst tenth."""

CONNECT_SECONDS = 10
"""A scheduler that has not answered by then is taken to be a mistyped address."""


def table(options: Namespace) -> TableFile:
    return TableFile(
        options.scenarios, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet
    )


@contextmanager
def fitting(options: Namespace) -> Iterator[tuple[Problem, dict[str, Any]]]:
    """The problem, and the keywords of `jaxalp.fit`, with a cluster's client while it is needed."""
    _check_combinations(options)
    problem = jaxalp.read(
        options.model,
        uncertain=options.uncertain,
        deviation=options.deviation,
        budget=options.budget,
        first=options.first,
        recourse=options.recourse,
        unseen=options.unseen,
    )
    if options.signal or options.category:
        signals = file_signals(table(options), problem, options.signal, options.category)
        problem = with_signals(problem, signals)
    risk, start = _risk(options, problem), options.start and jaxalp.load(options.start)
    if not (options.uncertain or options.unseen) and options.deviation is None:
        tell("nothing is uncertain, so one plan will do; see --uncertain and --deviation")
    same = {name: getattr(options, name) for name in ("method", "time_limit", "seed", "progress")}
    if given := _for_auto(options):
        same["method"] = jaxalp.Auto(**given)
    with _executor(options.scheduler) as executor:
        yield problem, same | {"risk": risk, "start": start, "executor": executor}


def _for_auto(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("effort", "rules")}
    return {name: value for name, value in given.items() if value is not None}


def _check_combinations(options: Namespace) -> None:
    needs_table = {
        f"--risk {options.risk}": options.risk in ("mean", "cvar"),
        "--no-robust": options.no_robust,
        "--encoding": options.encoding,
        "--decimal": options.decimal,
        "--sheet": options.sheet,
        "--weights": options.weights,
        "--signal": options.signal,
        "--category": options.category,
    }
    if options.scenarios is None and (flags := [f for f, given in needs_table.items() if given]):
        raise ModelError(f"{flags[0]} needs a table; give --scenarios FILE")
    if options.method != "auto" and (given := list(_for_auto(options))):
        raise ModelError(f"--{given[0]} is for --method auto; drop one of them")
    if options.alpha is not None and options.risk != "cvar":
        raise ModelError("--alpha is the level of --risk cvar; give both or neither")
    if options.weights is not None and options.risk == "worst":
        raise ModelError("--risk worst weighs no scenario; drop --weights, or use mean or cvar")


def _risk(options: Namespace, problem: Problem) -> Risk:
    """The table is read here, so that this does not count against the time limit."""
    if options.scenarios is None:
        return WorstCase()
    weights = UNWEIGHTED if options.risk == "worst" else options.weights
    scenarios = table(options).weighted(problem.uncertain_names, weights)
    if options.risk == "worst":
        return WorstCase(scenarios)
    if options.risk == "cvar":
        alpha = ALPHA if options.alpha is None else options.alpha
        return CVaR(scenarios, alpha, robust=not options.no_robust)
    return Expectation(scenarios, robust=not options.no_robust)


def _executor(address: str | None) -> AbstractContextManager[Any]:
    """A client of the user's cluster. Closing it leaves the cluster running."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise ModelError("--scheduler needs the 'dask' extra: pip install distributed") from None
    try:
        resolve_address(address)  # a client that fails on this hangs, and then prints a traceback
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"no Dask scheduler at {address}: {error}") from None
    if not client.nthreads():
        tell(f"the cluster at {address} has no workers yet; waiting for one")
    return client
