"""`jaxalp verify`."""

from __future__ import annotations

from argparse import Namespace

from jaxalp.cli.console import Exit
from jaxalp.cli.output import as_json
from jaxalp.policy.fields import plain
from jaxalp.policy.policy import load
from jaxalp.policy.verification import Verification


def run(options: Namespace) -> int:
    found = load(options.policy).verify()
    print(_as_json(found) if options.json else found)
    return Exit.DONE


def _as_json(found: Verification) -> str:
    regions = [
        {
            "region": report.region,
            "plan": report.plan,
            "worst_value": plain(report.worst_value),
            "worst_scenario": plain(report.worst_scenario),
        }
        for report in found.regions
    ]
    slack = {name: plain(least) for name, least in found.slack.items()}
    return as_json({"verified": True, "value": found.value, "regions": regions, "slack": slack})
