"""Measure the library's speed, and print medians and ratios as Markdown."""

from __future__ import annotations

import sys
from argparse import ArgumentParser
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from experiments import arguments, markdown, records
from experiments.speed.sections import SECTIONS, TINY, USUAL


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(prog="python -m experiments.speed", description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--repeats", type=arguments.count, default=3)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs")
    parser.add_argument("--records", type=Path, default=records.RESULTS / "speed.jsonl")
    options = parser.parse_args(argv)
    environment = records.environment()
    if "rsome" in options.sections:
        if find_spec("rsome") is None:
            parser.error("the section rsome needs RSOME: pip install --editable '.[speed]'")
        environment["versions"] = environment["versions"] | {"rsome": version("rsome")}
    for name in options.sections:
        rows, setting = [], {"section": name, "repeats": options.repeats, "tiny": options.tiny}
        for row in SECTIONS[name](TINY if options.tiny else USUAL, options.repeats):
            rows.append(row)
            records.append(options.records, setting | row | environment)
            print(f"{name}: row {len(rows)} measured", file=sys.stderr)
        parts = f"## {name}", SECTIONS[name].__doc__, markdown.table(rows)
        print(*parts, sep="\n\n", end="\n\n", flush=True)
    print(f"Synthetic data. Wall times are medians of {options.repeats}, unless said.")
    print(records.provenance([environment]))


if __name__ == "__main__":
    main()
