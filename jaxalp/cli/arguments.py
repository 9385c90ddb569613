"""The command line's options and help. Imports nothing heavy, so that `--help` is instant."""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from importlib.metadata import version
from typing import Any

_EXAMPLES = {
    "demo": ["jaxalp demo"],
    "fit": [
        "jaxalp fit depots.lp --uncertain 'demand*' -K 3 -o policy.json",
        "jaxalp fit depots.lp --uncertain 'demand*' -K 3 --scenarios weeks.csv -o policy.json",
        "jaxalp fit depots.lp --uncertain 'demand*' -K 3 --scenarios days.csv --coverage 0.95",
        "jaxalp fit depots.lp --uncertain 'demand*' -K 3 --keep-plans plans.csv",
        "jaxalp fit routes.mps.gz --deviation 0.2 --budget 3 -K 4 --time-limit 60 -o policy.json",
        "jaxalp fit plant.cor -K 5 --samples 200 -o policy.json",
    ],
    "frontier": ["jaxalp frontier depots.lp --uncertain 'demand*' -K 1 2 4 8"],
    "show": ["jaxalp show policy.json --all"],
    "verify": ["jaxalp verify policy.json"],
    "plot": [
        "jaxalp plot policy.json -o regions.png",
        "jaxalp plot k1.json k2.json k3.json --kind frontier -o frontier.pdf",
    ],
    "apply": [
        "jaxalp apply policy.json weeks.csv -o decisions.csv",
        "jaxalp apply policy.json weeks.xlsx --keep week",
    ],
    "score": ["jaxalp score policy.json weeks.csv"],
    "report": ["jaxalp report policy.json weeks.csv -o report.html"],
}

_TABLE = "CSV or .xlsx that names each uncertain value"

_EXIT_CODES = """
exit codes:
  0 done   1 the policy fails verification   2 bad input   3 no policy was found
  4 a solver or the system failed   130 interrupted (fit saves its best policy first)"""


def parser() -> ArgumentParser:
    """The parser of `jaxalp` and all its subcommands."""
    top = ArgumentParser(
        prog="jaxalp",
        description="K plans for an uncertain future, the rule that picks one, and a guarantee.",
        epilog=_examples([lines[0] for lines in _EXAMPLES.values()]) + "\n" + _EXIT_CODES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"jaxalp {version('jaxalp')}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")
    _command(commands, "demo", "fit a small synthetic example, and explain the result")
    _fit(_command(commands, "fit", "find K plans for a model in LP, MPS or SMPS files"))
    _frontier(_command(commands, "frontier", "fit for several K, to see what more plans gain"))
    show = _reader(_command(commands, "show", "print a saved policy"))
    show.add_argument("--all", action="store_true", help="every decision and every rule")
    _reader(_command(commands, "verify", "check every promise of a saved policy again"))
    _plot(_command(commands, "plot", "draw the regions, the search, or the value against K"))
    _apply(_reader(_command(commands, "apply", "write the plan for each row of a table, as CSV")))
    _score(_reader(_command(commands, "score", "measure a saved policy on a table of scenarios")))
    _report(_command(commands, "report", "write one HTML page that explains a saved policy"))
    return top


def _examples(lines: list[str]) -> str:
    return "\n  ".join(["examples:", *lines])


def _command(commands: Any, name: str, purpose: str) -> ArgumentParser:
    command = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog=_examples(_EXAMPLES[name]),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or a new option could break a script
    )
    command.add_argument(
        "-v", "--verbose", action="count", default=0, help="log to standard error; twice for more"
    )
    return command


def _reader(command: ArgumentParser) -> ArgumentParser:
    command.add_argument("policy", metavar="POLICY", help="a file that `jaxalp fit` saved")
    _json(command)
    return command


def _json(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="give the result as JSON")


def _table(group: Any) -> None:
    group.add_argument("--encoding", help="of the table, such as cp1252 (default: detected)")
    group.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="the table's decimal mark: . or ,"
    )
    group.add_argument("--sheet", help="of a workbook (default: the one that has the names)")


def _weights(group: Any) -> None:
    group.add_argument(
        "--weights",
        metavar="COLUMN",
        help="the scenarios' weights (default: 'probability' or the like, if it sums to 1)",
    )


def _pattern(add: Any, flag: str, meaning: str) -> None:
    add(flag, action="append", default=[], metavar="PATTERN", help=f"{meaning}; repeatable")


def _fit(command: ArgumentParser) -> None:
    add = command.add_argument
    add("-K", type=int, required=True, help="the number of plans")
    add("-o", "--output", metavar="POLICY", help="where to save the policy, as JSON")
    _fitting(command)


def _frontier(command: ArgumentParser) -> None:
    add = command.add_argument
    add("-K", type=int, nargs="+", required=True, help="the numbers of plans to try")
    add("-o", "--output", metavar="POLICY", help="where to save each policy, as 'policy-{K}.json'")
    _fitting(command)


def _fitting(command: ArgumentParser) -> None:
    command.add_argument(
        "model", metavar="MODEL", help="an LP or MPS file, or the core file of SMPS; gzipped or not"
    )
    _json(command)

    add = command.add_argument_group("what is uncertain").add_argument
    _pattern(add, "--uncertain", "the variables that are uncertain values, such as 'demand*'")
    add("--deviation", type=float, metavar="SHARE", help="or: how far each cost may move, as 0.2")
    add("--budget", type=float, metavar="N", help="how many costs may move at a time")

    add = command.add_argument_group("when things are decided, and known").add_argument
    _pattern(add, "--first", "the decisions made before anything is known, such as 'build*'")
    _pattern(add, "--recourse", "the continuous decisions that follow the scenario, as 'ship*'")
    _pattern(add, "--unseen", "the uncertain values known only after the plan is picked")
    add(
        "--signal",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a further column of the table that rules may use; text is categories; repeatable",
    )
    add(
        "--category",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a signal whose numbers are codes, such as weekdays from 0 to 6; repeatable",
    )

    scenarios = command.add_argument_group("a table of scenarios (default: the worst of the set)")
    add = scenarios.add_argument
    add("--scenarios", metavar="TABLE", help=_TABLE)
    add("--samples", type=int, metavar="N", help="or, for SMPS: draw so many (default: take all)")
    add("--risk", choices=["mean", "cvar", "worst"], help="over the table (default: mean)")
    add("--alpha", type=float, help="for cvar: 0.9, the default, is the mean of the worst tenth")
    add("--mean-share", type=float, metavar="SHARE", help="for cvar: so much of the mean beside it")
    add(
        "--coverage",
        type=float,
        metavar="LEVEL",
        help="keep the constraints in a set that holds this share of fresh rows, such as 0.95",
    )
    add("--no-robust", action="store_true", help="keep the constraints on the table's rows only")
    _weights(scenarios)
    _table(scenarios)

    add = command.add_argument_group("the search").add_argument
    add("--method", default="auto", help="a preset, such as soft-tree (default: auto)")
    add("--effort", type=float, help="for auto: multiplies the work; inf runs to --time-limit")
    add("--rules", choices=["any", "thresholds"], help="for auto: thresholds are easy to read")
    add("--start", metavar="POLICY", help="a saved policy to improve on")
    add("--keep-plans", metavar="TABLE", help="your own plans, one a row; they count towards K")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best policy so far")
    add("--seed", type=int, default=0, help="the same seed gives the same policy (default: 0)")
    add("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    add("--progress", action=BooleanOptionalAction, help="show it (default: on a terminal)")


def _plot(command: ArgumentParser) -> None:
    add = command.add_argument
    add("policies", nargs="+", metavar="POLICY", help="one saved policy, or several for a frontier")
    add("-o", "--output", required=True, metavar="PICTURE", help="a .png, .pdf or .svg file")
    add(
        "--kind",
        choices=["partition", "history", "frontier", "rules"],
        help="default: partition, or frontier for several policies",
    )
    add("--along", nargs="+", metavar="NAME", help="the one or two uncertain values on the axes")


def _apply(command: ArgumentParser) -> None:
    add = command.add_argument
    add("scenarios", metavar="TABLE", help=_TABLE)
    add("-o", "--output", metavar="FILE", help="default: standard output")
    add(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column of the table to copy to the output, such as a date; repeatable",
    )
    _table(command)


def _score(command: ArgumentParser) -> None:
    command.add_argument("scenarios", metavar="TABLE", help=_TABLE)
    _weights(command)
    _table(command)


def _report(command: ArgumentParser) -> None:
    add = command.add_argument
    add("policy", metavar="POLICY", help="a file that `jaxalp fit` saved")
    add("table", nargs="?", metavar="TABLE", help=f"scenarios to score it on: {_TABLE}")
    add("--scenarios", metavar="TABLE", help="the same, as an option")
    add("-o", "--output", default="report.html", metavar="PAGE", help="default: report.html")
    _weights(command)
    _table(command)
