"""What the LP, MPS and SMPS formats share: numbers, and how a line is refused."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from jaxalp.errors import ModelError
from jaxalp.files.text import readings

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
"""Narrower than Python's `float`, which also takes `1_0`, `nan` and other scripts' digits."""

NUMBER = re.compile(rf"[+-]?{UNSIGNED}")
INFINITE = re.compile(r"[+-]?inf(?:inity)?", re.I | re.A)

_SHOWN = 60  # characters: enough to find a word in its line


class Refusal(Exception):
    """A line, counted from 1, that cannot be read for certain."""

    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


@contextmanager
def model_text(path: str | os.PathLike) -> Iterator[str]:
    """A model file's text. A `Refusal` of one of its lines becomes an error that names the file."""
    try:
        yield next(readings(path)).replace("\xa0", " ").replace("−", "-")
    except Refusal as refusal:
        raise ModelError(f"{path}, line {refusal.line}: {refusal.cause}") from None


def line_of(found: re.Match) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def quoted(word: str) -> str:
    """A word of the file for a message, with anything invisible spelled out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in word[:_SHOWN])
    return f"'{shown}{'...' if len(word) > _SHOWN else ''}'"


def not_a_number(word: str) -> str:
    return f"{quoted(word)} is not a number like 1.5e3, with a decimal point and no other mark"


def too_large(word: str) -> str:
    return f"the coefficient {quoted(word)} counts as infinite (1e20 or more); use larger units"


def unsupported(what: str) -> str:
    return f"{what} are not supported; rewrite them as linear rows, with binary decisions if needed"
