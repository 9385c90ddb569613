"""From the options to what they name: a table, and the problem and arguments of a fit."""

from __future__ import annotations

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import jaxalp
from jaxalp.arrays import Floats
from jaxalp.cli.console import tell
from jaxalp.columns.probabilities import UNWEIGHTED, Weighted
from jaxalp.errors import ModelError
from jaxalp.files import smps_paths
from jaxalp.files.signals import file_signals, with_signals
from jaxalp.files.tables.reading import TableFile
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import CVaR, Expectation, Risk, WorstCase

ALPHA = 0.9
"""CVaR's level unless one is given: the worst tenth."""

CONNECT_SECONDS = 10
"""A scheduler that has not answered by then is taken to be a mistyped address."""

_UNCERTAINTY_OPTIONS = ("uncertain", "unseen", "deviation")
_STAGE_OPTIONS = ("first", "recourse")
_TABLE_OPTIONS = ("encoding", "decimal", "sheet", "weights", "signal", "category", "coverage")


def table(options: Namespace) -> TableFile:
    return TableFile(
        options.scenarios, encoding=options.encoding, decimal=options.decimal, sheet=options.sheet
    )


def input_files(options: Namespace) -> list[str | None]:
    """What a fit reads, and so must not overwrite."""
    models = smps_paths.found(options.model) if _is_smps(options) else [options.model]
    return [*map(str, models), options.scenarios, options.keep_plans]


@contextmanager
def fitting(options: Namespace) -> Iterator[tuple[Problem, dict[str, Any]]]:
    """The problem, and the keywords of `jaxalp.fit`, with a cluster's client while it is needed."""
    _check_combinations(options)
    problem, risk = _from_smps(options) if _is_smps(options) else _from_model_file(options)
    start = options.start and jaxalp.load(options.start)
    same = {name: getattr(options, name) for name in ("method", "time_limit", "seed", "progress")}
    if (options.keep_plans or "").lower().endswith(".json"):
        same["keep"] = jaxalp.load(options.keep_plans)
    elif options.keep_plans is not None:
        notation = {"encoding": options.encoding, "decimal": options.decimal}
        same["keep"] = TableFile(options.keep_plans, **notation)
    if given := _for_auto(options):
        same["method"] = jaxalp.Auto(**given)
    with _executor(options.scheduler) as executor:
        yield problem, same | {"risk": risk, "start": start, "executor": executor}


def _given(options: Namespace, *names: str) -> list[str]:
    """The flags of those of these options that the user gave."""
    return [f"--{name}" for name in names if getattr(options, name) not in (None, [])]


def _is_smps(options: Namespace) -> bool:
    """A core file is also a model in MPS, and stays one if the options say what is uncertain."""
    if _given(options, *_UNCERTAINTY_OPTIONS):
        return False
    return options.samples is not None or all(_signs_of_smps(options.model))


def _signs_of_smps(path: str) -> tuple[bool, bool]:
    return smps_paths.has_own_ending(path), smps_paths.has_companion(path)


def _from_smps(options: Namespace) -> tuple[Problem, Risk]:
    needless = (*_UNCERTAINTY_OPTIONS, "budget", *_STAGE_OPTIONS, "scenarios", *_TABLE_OPTIONS)
    if flags := _given(options, *needless):
        raise ModelError(
            f"{flags[0]} does not go with SMPS, whose own files give the stages, the uncertain "
            "values and the scenarios; drop it"
        )
    problem, mean = jaxalp.read_smps(options.model, samples=options.samples, seed=options.seed)
    if options.risk == "worst":
        return problem, WorstCase(mean.scenarios[mean.weights > 0])
    return problem, _average(options, mean.scenarios, mean.weights, robust=False)


@contextmanager
def _telling_matches() -> Iterator[None]:
    """Show what `read` logs of each pattern's matches, as --verbose would."""
    logger, handler = logging.getLogger("jaxalp"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("jaxalp: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _from_model_file(options: Namespace) -> tuple[Problem, Risk]:
    """The table is read here, so that this does not count against the time limit."""
    _check_scenario_options(options)
    with nullcontext() if options.verbose else _telling_matches():
        problem = jaxalp.read(
            options.model,
            uncertain=options.uncertain,
            deviation=options.deviation,
            budget=options.budget,
            first=options.first,
            recourse=options.recourse,
            unseen=options.unseen,
        )
    if not _given(options, *_UNCERTAINTY_OPTIONS):
        tell("nothing is uncertain, so one plan will do; see --uncertain and --deviation")
        if any(_signs_of_smps(options.model)):
            tell("this is read as plain MPS; SMPS needs x.cor, with x.tim and x.sto beside it")
    if options.scenarios is None:
        return problem, WorstCase()
    if options.signal or options.category:
        signals = file_signals(table(options), problem, options.signal, options.category)
        problem = with_signals(problem, signals)
    weights = UNWEIGHTED if options.risk == "worst" else options.weights
    scenarios = table(options).weighted(problem.uncertain_names, weights)
    if options.coverage is not None:
        problem = jaxalp.covering(problem, scenarios, options.coverage)
    if options.risk == "worst":
        return problem, WorstCase(scenarios if options.coverage is None else None)
    return problem, _average(options, scenarios, None, robust=not options.no_robust)


def _average(
    options: Namespace, scenarios: Floats | Weighted, weights: Floats | None, robust: bool
) -> Risk:
    """The mean of all scenarios, or of the worst."""
    if options.risk == "cvar":
        alpha = ALPHA if options.alpha is None else options.alpha
        return CVaR(scenarios, alpha, weights, robust, options.mean_share or 0.0)
    return Expectation(scenarios, weights, robust)


def _for_auto(options: Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("effort", "rules")}
    return {name: value for name, value in given.items() if value is not None}


def _check_scenario_options(options: Namespace) -> None:
    if options.samples is not None:
        raise ModelError(
            "--samples draws scenarios from SMPS files, but the model is read as plain LP or MPS; "
            "drop it, or give a core file such as x.cor, with x.tim and x.sto beside it"
        )
    flags = [f"--risk {options.risk}"] if options.risk in ("mean", "cvar") else []
    flags += ["--no-robust"] if options.no_robust else []
    flags += _given(options, *_TABLE_OPTIONS)
    if options.scenarios is None and flags:
        raise ModelError(f"{flags[0]} needs a table; give --scenarios FILE")


def _check_combinations(options: Namespace) -> None:
    if options.method != "auto" and (given := list(_for_auto(options))):
        raise ModelError(f"--{given[0]} is for --method auto; drop one of them")
    if options.alpha is not None and options.risk != "cvar":
        raise ModelError("--alpha is the level of --risk cvar; give both or neither")
    if options.mean_share is not None and options.risk != "cvar":
        raise ModelError("--mean-share blends the mean into --risk cvar; give both or neither")
    if options.coverage is not None and options.no_robust:
        raise ModelError(
            "--coverage keeps the constraints beyond the table's rows; drop --no-robust"
        )
    if options.weights is not None and options.risk == "worst":
        raise ModelError("--risk worst weighs no scenario; drop --weights, or use mean or cvar")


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
