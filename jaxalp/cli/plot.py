"""`jaxalp plot`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from jaxalp import plots
from jaxalp.cli.console import Exit, tell
from jaxalp.cli.output import check_output
from jaxalp.errors import ModelError
from jaxalp.policy.atomic import replacing
from jaxalp.policy.policy import load

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def run(options: Namespace) -> int:
    from matplotlib.figure import Figure  # after `plots`, which explains a missing matplotlib

    several = len(options.policies) > 1
    kind = options.kind or ("frontier" if several else "partition")
    if several and kind != "frontier":
        raise ModelError(f"--kind {kind} draws one policy; give only one")
    if options.along and kind != "partition":
        raise ModelError("--along applies to --kind partition only")
    if (extension := Path(options.output).suffix.lower().removeprefix(".")) not in FORMATS:
        raise ModelError(f"the name {options.output} must end in .{', .'.join(FORMATS)}")
    check_output(options.output, *options.policies)
    policies, figure = list(map(load, options.policies)), Figure(layout="constrained")
    if policies[0].problem.categories and not (several or options.kind or options.along):
        kind = "rules"  # a slice across categories shows nothing
    if kind == "frontier":
        plots.frontier(policies, ax=figure.subplots())
    elif kind in ("history", "rules"):
        getattr(plots, kind)(policies[0], ax=figure.subplots())
    else:
        plots.partition(policies[0], options.along, ax=figure.subplots())
    with replacing(options.output) as stream:
        figure.savefig(stream, format=extension, dpi=150)
    tell(f"saved {options.output}")
    return Exit.DONE
