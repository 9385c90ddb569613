"""Where the three files of an SMPS program are: side by side, and alike but for their endings."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from jaxalp.columns.names import listing
from jaxalp.errors import ModelError

_ENDINGS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}
_KINDS = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings}


class Paths(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def found(path: str | os.PathLike) -> Paths:
    """All three files, from any one of them."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"read_smps() takes the path of a core file, not a {type(path).__name__}")
    given = Path(path)
    stem, ending = _parts(given)
    if not os.path.exists(os.path.expanduser(given)):
        raise ModelError(f"cannot read {given}: there is no such file")
    if ending not in _KINDS:
        raise ModelError(f"{given} is no SMPS core file: those end in {_either('core')}")
    paths = {_KINDS[ending]: given}
    for kind in [kind for kind in _ENDINGS if kind not in paths]:
        candidates = _beside(given, kind)
        if not candidates:
            raise ModelError(
                f"{given} has no {kind} file beside it; SMPS needs one that is called "
                f"{stem}{_either(kind)}"
            )
        if len(candidates) > 1:
            names = listing([candidate.name for candidate in candidates])
            raise ModelError(f"{given} has several {kind} files beside it, {names}; keep one")
        paths[kind] = candidates[0]
    return Paths(**paths)


def has_own_ending(path: str) -> bool:
    """Whether the file has an ending that only SMPS uses."""
    ending = _parts(Path(path))[1]
    return ending in _KINDS and ending != ".mps"


def has_companion(path: str) -> bool:
    """Whether the file has an ending that SMPS allows, and a time or stoch file beside it."""
    given = Path(path)
    return _parts(given)[1] in _KINDS and bool(_beside(given, "time") or _beside(given, "stoch"))


def _either(kind: str) -> str:
    return " or ".join(_ENDINGS[kind])


def _parts(path: Path) -> tuple[str, str]:
    """The stem, and the ending in lower case, without regard to a final `.gz`."""
    stem, ending = os.path.splitext(path.stem if path.suffix.lower() == ".gz" else path.name)
    return stem, ending.lower()


def _beside(path: Path, kind: str) -> list[Path]:
    """The files of this kind with the same stem; failing that, with it in another letter case."""
    try:
        names = sorted(os.listdir(os.path.expanduser(path.parent)))
    except OSError:  # the file itself is then reported, as missing or as alone
        return []
    stem = _parts(path)[0]
    others = [path.parent / name for name in names if _parts(Path(name))[1] in _ENDINGS[kind]]
    exact = [other for other in others if _parts(other)[0] == stem]
    return exact or [other for other in others if _parts(other)[0].lower() == stem.lower()]
