"""`jaxalp fit`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jaxalp
from jaxalp.cli.console import Exit, tell
from jaxalp.cli.output import check_output, policy_as_json
from jaxalp.errors import ModelError
from jaxalp.files.tables import read_scenarios
from jaxalp.problem.problem import Problem
from jaxalp.problem.risk import CVaR, Expectation, Risk, WorstCase

ALPHA = 0.9
"""CVaR's level unless one is given: the worst tenth."""

CONNECT_SECONDS = 10
"""A scheduler that has not answered by then is taken to be a mistyped address."""


def run(options: Namespace) -> int:
    _check_combinations(options)
    check_output(options.output, options.model, options.scenarios)
    problem = jaxalp.read(
        options.model,
        uncertain=options.uncertain,
        deviation=options.deviation,
        budget=options.budget,
    )
    risk, start = _risk(options, problem), options.start and jaxalp.load(options.start)
    if not options.uncertain and options.deviation is None:
        tell("nothing is uncertain, so one plan will do; see --uncertain and --deviation")
    if options.output is None:
        tell("the policy will not be saved; see -o")
    with _executor(options.scheduler) as executor:
        policy = jaxalp.fit(
            problem,
            options.K,
            method=options.method,
            risk=risk,
            start=start,
            time_limit=options.time_limit,
            seed=options.seed,
            executor=executor,
            progress=options.progress,
        )
        try:
            if options.output is not None:
                policy.save(options.output)
                tell(f"saved {options.output}")
        finally:  # a full disk must not take the result with it
            print(policy_as_json(policy) if options.json else policy)
    return Exit.INTERRUPTED if policy.status == "interrupted" else Exit.DONE


def _check_combinations(options: Namespace) -> None:
    needs_table = {
        f"--risk {options.risk}": options.risk in ("mean", "cvar"),
        "--no-robust": options.no_robust,
        "--encoding": options.encoding,
        "--decimal": options.decimal,
    }
    if options.scenarios is None and (flags := [f for f, given in needs_table.items() if given]):
        raise ModelError(f"{flags[0]} needs a table; give --scenarios FILE")
    if options.alpha is not None and options.risk != "cvar":
        raise ModelError("--alpha is the level of --risk cvar; give both or neither")


def _risk(options: Namespace, problem: Problem) -> Risk:
    if options.scenarios is None:
        return WorstCase()
    table = read_scenarios(
        options.scenarios,
        problem.uncertain_names,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    if options.risk == "worst":
        return WorstCase(table)
    if options.risk == "cvar":
        alpha = ALPHA if options.alpha is None else options.alpha
        return CVaR(table, alpha, robust=not options.no_robust)
    return Expectation(table, robust=not options.no_robust)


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
