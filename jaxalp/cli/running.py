"""Run a subcommand, and turn whatever ends it into a message and an exit code."""

from __future__ import annotations

import io
import json
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module

from jaxalp.cli.arguments import parser
from jaxalp.cli.console import Exit, tell
from jaxalp.errors import Error, Infeasible, SolverError, VerificationError
from jaxalp.solvers.interrupts import unmasked

_EXITS = {
    VerificationError: Exit.NOT_VERIFIED,
    Infeasible: Exit.NO_POLICY,
    SolverError: Exit.FAILED,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code.

    Without `argv`, the command is this process's own, and an interrupted one ends the process.
    """
    try:
        code = _command(parser().parse_args(argv))
    except KeyboardInterrupt:  # while the options were read, or an error was reported
        code = Exit.INTERRUPTED
    if argv is None and code == Exit.INTERRUPTED:
        _exit_at_once(code)
    return code


def _exit_at_once(code: int) -> None:
    """Python would first wait for the threads on which a solver or a compiler is still busy."""
    try:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):  # Ctrl-C also ends the other commands of a pipeline
                stream.flush()
    finally:
        os._exit(code)


def _command(options: Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the terminal cannot show
    if options.verbose:
        logging.basicConfig(format="%(name)s: %(message)s")
        logging.getLogger("jaxalp").setLevel(
            logging.INFO if options.verbose == 1 else logging.DEBUG
        )
    with warnings.catch_warnings():
        tell_once = cache(tell)  # a frontier checks its table for each K
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        try:
            return _run(options)
        except Error as error:
            return _report(options, str(error), _EXITS.get(type(error), Exit.BAD_INPUT))
        except KeyboardInterrupt:
            return _report(options, "interrupted", Exit.INTERRUPTED)
        except MemoryError:
            return _report(options, "out of memory; use fewer plans or scenarios", Exit.FAILED)
        except BrokenPipeError:  # as with `| head`; Python would complain again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return Exit.PIPE_CLOSED
        except OSError as error:
            tell(f"error: {error}")
            return Exit.FAILED


def _run(options: Namespace) -> int:
    with unmasked():
        code = import_module(f"jaxalp.cli.{options.command}").run(options)
    sys.stdout.flush()
    return code


def _report(options: Namespace, message: str, code: Exit) -> int:
    tell(f"error: {message}")
    if getattr(options, "json", False):
        print(json.dumps({"error": message, "exit_code": code}))
    return code
