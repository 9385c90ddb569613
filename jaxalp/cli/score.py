"""`jaxalp score`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from jaxalp.cli.console import Exit
from jaxalp.cli.inputs import table
from jaxalp.cli.output import as_json
from jaxalp.policy.fields import plain
from jaxalp.policy.policy import load
from jaxalp.policy.score import Score


def run(options: Namespace) -> int:
    score = load(options.policy).score(table(options), options.weights)
    print(as_json(_fields(score)) if options.json else score)
    return Exit.DONE


def _fields(score: Score) -> dict[str, Any]:
    figures = ("mean", "standard_error", "worst", "broken", "outside", "usage")
    return {
        "count": score.count,
        "weighted_by": score.weighted_by,
        **{name: plain(getattr(score, name)) for name in figures},
        "quantiles": {str(level): plain(value) for level, value in score.quantiles.items()},
        "static": score.static and _fields(score.static),
    }
