"""Results on disk, one JSON object a line, and what they were measured with."""

from __future__ import annotations

import json
import math
import os
import platform
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

Record = dict[str, Any]

RESULTS = Path(__file__).parent / "results"
PACKAGES = ("jaxalp", "jax", "optax", "scikit-learn", "numpy", "scipy", "pyscipopt", "highspy")


def read(path: Path) -> list[Record]:
    """The records, oldest first, without any line that an interruption cut short."""
    records = []
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            records.append(json.loads(line))
        except ValueError:
            continue
    return records


def append(path: Path, record: Record) -> None:
    """Add a record, on a line of its own even if the last one is unfinished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        opening = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(opening + json.dumps(record, allow_nan=False).encode() + b"\n")


def finite(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def environment(device: str = "cpu") -> Record:
    """The fields that say where a record comes from."""
    import jax

    devices = jax.local_devices(backend=device)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "versions": _versions(),
        "device": f"{len(devices)} × {devices[0].device_kind}",
        "machine": f"{platform.system()} {platform.machine()}, {cores} cores",
    }


def provenance(records: Iterable[Record]) -> str:
    """One sentence for each environment, so that a mixture of runs is plain to see."""
    sentences = (
        f"Measured on {record['machine']}, JAX devices {record['device']}; "
        + ", ".join(f"{name} {number}" for name, number in record["versions"].items())
        + "."
        for record in records
    )
    return "\n".join(dict.fromkeys(sentences))


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in PACKAGES}
    return {"commit": _commit(), "python": platform.python_version(), **packages}


def _commit() -> str:
    command = ["git", "--no-optional-locks", "rev-parse", "--short", "HEAD"]
    try:
        found = subprocess.run(command, cwd=RESULTS.parent, capture_output=True, text=True)
    except OSError:
        return "unknown"
    return found.stdout.strip() or "unknown"
