"""Tables from records."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from statistics import fmean
from typing import Any

from experiments import markdown
from experiments.paper.jobs import Job, unenhanced
from experiments.paper.studies import Study
from experiments.paper.testbeds import TESTBEDS
from experiments.records import Record, provenance

TITLES = {"comparison": "", "step4": ": Step 4", "sensitivity": ": K and the number of scenarios"}


def report(study: Study, records: list[Record], every_K: bool = False) -> str:
    """A section of Markdown: the table, then every failure, then where it was measured."""
    testbed = TESTBEDS[study.testbed]
    title = f"## {testbed.title}{TITLES[study.kind]}"
    if not records:
        return f"{title}\n\nNo records."
    if study.kind == "sensitivity":
        how = "Means over sizes and seeds."
        groups = grouped(records, "method", "K", "scenarios").values()
        rows = [_setting(group) | _outcome(group) for group in groups]
    else:
        how = "Means over seeds" + ("." if every_K else ", at each method's best K.")
        rows = _rows_by_size(study, records, every_K)
    legend = (
        f"Improvement is {testbed.measure}. {how} Synthetic data. Wall time, with a limit of "
        f"{records[0]['time_limit']:g} s a fit."
    )
    failures = "\n".join(f"- Failed: {Job.of(r)}. {r['error']}" for r in records if failed(r))
    parts = title, legend, markdown.table(rows), failures, provenance(records)
    return "\n\n".join(filter(None, parts))


def failed(record: Record) -> bool:
    return record["status"] == "failed"


def grouped(records: Iterable[Record], *fields: str) -> dict[tuple[Any, ...], list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(record[field] for field in fields)].append(record)
    return groups


def mean(records: list[Record], field: str) -> float | None:
    """Over the records that have the field; None if none has."""
    values = [record[field] for record in records if record.get(field) is not None]
    return fmean(values) if values else None


def _rows_by_size(study: Study, records: list[Record], every_K: bool) -> list[Record]:
    shown = _with_gains(records) if study.kind == "step4" else records
    rows = []
    for (size, *_), fits in grouped(shown, "size", "method", "scenarios").items():
        groups = list(grouped(fits, "K").values())
        for group in groups if every_K else [max(groups, key=_merit)]:
            row = {TESTBEDS[study.testbed].unit: size} | _setting(group) | _outcome(group)
            if study.kind == "step4":
                row["points added"] = mean(group, "points_added")
                row["seconds without"] = mean(group, "seconds_without")
            rows.append(row)
    return rows


def _merit(group: list[Record]) -> tuple[int, float]:
    """Fits that succeeded come first: a K must not win by failing on the hard instances."""
    return sum(not failed(record) for record in group), mean(group, "improvement") or 0.0


def _with_gains(records: list[Record]) -> list[Record]:
    """The enhanced fits, each with what it adds to the same fit without its enhancer."""
    by_job, enhanced = {Job.of(record): record for record in records}, []
    for job, record in by_job.items():
        if job.method != unenhanced(job.method):
            plain = by_job.get(replace(job, method=unenhanced(job.method)), {})
            before, after = plain.get("improvement"), record.get("improvement")
            added = None if before is None or after is None else after - before
            gains = {"points_added": added, "seconds_without": plain.get("seconds")}
            enhanced.append(record | gains)
    return enhanced


def _setting(group: list[Record]) -> Record:
    return {field: group[0][field] for field in ("method", "K", "scenarios")}


def _outcome(group: list[Record]) -> Record:
    statuses = Counter(record["status"] for record in group)
    counts = {field: mean(group, field) for field in ("plans", "regions")}
    return {
        "improvement %": mean(group, "improvement"),
        **{field: count and f"{round(count, 1):g}" for field, count in counts.items()},
        "seconds": mean(group, "seconds"),
        "fits": ", ".join(f"{count} {status}" for status, count in statuses.items()),
    }
