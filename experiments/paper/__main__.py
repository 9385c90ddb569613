"""Run the paper's experiments, or resume them, and print their tables as Markdown."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from pathlib import Path

import jaxalp
from experiments import arguments, records
from experiments.paper import figures, jobs, reports
from experiments.paper.jobs import ENHANCERS, LEARNERS, METHODS, Job
from experiments.paper.studies import STUDIES, Grid, Study
from experiments.paper.testbeds import TESTBEDS
from experiments.records import Record


def main(argv: list[str] | None = None) -> int:
    """Exit with 1 if a fit failed, and with 130 after Ctrl-C."""
    parser = _parser()
    options = parser.parse_args(argv)
    if not options.report:
        arguments.require_device(parser, options.device)
    options.records = options.records or records.RESULTS / f"{options.scale}.jsonl"
    names = list(STUDIES) if "all" in options.studies else options.studies
    wanted = {name: _jobs(STUDIES[name], options) for name in names}
    known = {Job.of(record): record for record in records.read(options.records)}
    pending = {job for own in wanted.values() for job in own if _is_due(known.get(job), options)}
    try:
        for name, own in wanted.items():
            for job in filter(pending.__contains__, own):
                print(f"[{len(pending)} left] {job}: ", end="", file=sys.stderr, flush=True)
                known[job] = _recorded(job, options)
                pending.remove(job)
            _show(name, [known[job] for job in own if job in known], len(own), options)
    except KeyboardInterrupt:
        print("\nInterrupted. The same command, without --redo all, resumes.", file=sys.stderr)
        return 130
    shown = (known[job] for own in wanted.values() for job in own if job in known)
    return int(any(map(reports.failed, shown)))


def _jobs(study: Study, options: Namespace) -> list[Job]:
    given = {field.name: getattr(options, field.name) for field in fields(Grid)}
    changes = {name: value for name, value in given.items() if value is not None}
    return study.jobs(replace(study.grid(options.scale), **changes))


def _is_due(record: Record | None, options: Namespace) -> bool:
    if options.report:
        return False
    if record is None or options.redo == "all":
        return True
    return options.redo == "failed" and reports.failed(record)


def _recorded(job: Job, options: Namespace) -> Record:
    with jaxalp.use_devices(options.device):
        record = jobs.run(job) | records.environment(options.device)
    records.append(options.records, record)
    print(f"{record['status']} after {record['seconds']:.1f} s", file=sys.stderr)
    return record


def _show(name: str, found: list[Record], expected: int, options: Namespace) -> None:
    study = STUDIES[name]
    print(reports.report(study, found, options.every_K), end="\n\n", flush=True)
    if len(found) < expected:
        print(f"{expected - len(found)} of {expected} fits have not been run.\n")
    if study.kind == "sensitivity" and found:
        path = options.records.with_name(f"{options.records.stem}-{name}.png")
        figures.sensitivity(found, TESTBEDS[study.testbed].title).savefig(path)
        print(f"![{name}]({path.name})\n")


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    studies = [*STUDIES, "all"]
    parser.add_argument(
        "studies", nargs="+", choices=studies, metavar="STUDY", help=", ".join(studies)
    )
    scales = parser.add_mutually_exclusive_group()
    for scale, meaning in [
        ("quick", "small sizes (the default)"),
        ("benchmark", "the paper's smallest, middle and largest size, with K = 10 and one seed"),
        ("full", "the paper's grid, which takes weeks"),
    ]:
        scales.add_argument(
            f"--{scale}", dest="scale", action="store_const", const=scale, help=meaning
        )
    parser.set_defaults(scale="quick")
    _add_grid(parser)
    arguments.add_device(parser)
    parser.add_argument("--records", type=Path, help="default: experiments/results/SCALE.jsonl")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--redo", choices=["failed", "all"], help="fit again what has a record")
    mode.add_argument("--report", action="store_true", help="fit nothing; print what is recorded")
    parser.add_argument("--every-K", action="store_true", help="a row for each K, not the best")
    return parser


def _add_grid(parser: ArgumentParser) -> None:
    grid = parser.add_argument_group("changes to the scale's grid")
    grid.add_argument("--sizes", nargs="+", type=arguments.count)
    grid.add_argument("--seeds", nargs="+", type=int)
    grid.add_argument(
        "--methods",
        nargs="+",
        choices=METHODS,
        metavar="METHOD",
        help=f"auto, sequential, or one of {', '.join(LEARNERS)}, "
        f"alone or followed by one of +{', +'.join(ENHANCERS)}",
    )
    grid.add_argument("-K", dest="Ks", nargs="+", type=arguments.count, metavar="K")
    grid.add_argument("--scenarios", nargs="+", type=arguments.count, help="in Step 1")
    grid.add_argument("--time-limit", type=arguments.positive, help="seconds for each fit")
    grid.add_argument("--work", type=arguments.positive, help="for an exact Step 1 or sequential")


if __name__ == "__main__":
    sys.exit(main())
