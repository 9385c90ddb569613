"""LP and MPS files, as other tools write them, loaded by SCIP's readers in silence."""

from __future__ import annotations

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyscipopt

from jaxalp.errors import ModelError
from jaxalp.files.text import readings

CONSTANT = "ONE_VAR_CONSTANT"
"""The variable that stands for the number 1. The name is Pyomo's."""

# SCIP's LP reader ends a name at these, so in `x[0,a-b]` they travel as private-use characters.
_HIDE = {ord(c): 0xE000 + ord(c) for c in "[]+-:<>="}
_SHOW = {hidden: plain for plain, hidden in _HIDE.items()}
_SUBSCRIPT = re.compile(r"(?<=[\w)\]])\[[^\s\[\]*^]*\]")
_SENSE = re.compile(r"^\s*(?:min|max)(?:imi[sz]e|imum)?\b", re.I | re.M)
_SECTION = re.compile(
    r"^\s*(?:subject\s+to|such\s+that|s\.?t\.?|bounds?|bin(?:ary|aries)?|gen(?:erals?)?|end)\b",
    re.I | re.M,
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_LONE_NUMBER = re.compile(rf"(?<![^\s:+-]){_NUMBER}(?=\s*(?:[+-]|\Z))", re.I)
_MPS_NUMBER = re.compile(rf"[+-]?(?:{_NUMBER}|inf(?:inity)?)", re.I)
_DECIMAL_COMMA = re.compile(r"(?<![^\s<>=+-])[\d.]+,[\d.]+(?!\S)")
_STANDARD_ERROR = threading.Lock()


def shown(name: str) -> str:
    """A name from SCIP as the file spells it."""
    return name.translate(_SHOW)


def load(path: str | os.PathLike) -> pyscipopt.Model:
    """Read a file, in the format that its content has."""
    text = next(readings(path)).replace("\xa0", " ").replace("−", "-")
    if re.search(r"^ROWS\s*$", text, re.M):
        model = _parsed(path, text, "mps")
        _refuse_bad_numbers(path, text)
        # PuLP records the sense in a comment alone.
        if re.match(r"\s*\*SENSE:Max", text) and not re.search(r"^OBJSENSE", text, re.M):
            model.setMaximize()
        return model
    text = re.sub(r"\\.*", "", text)
    if not _SENSE.search(text):
        raise ModelError(f"{path} is not an LP file (no Minimize or Maximize) or MPS (no ROWS)")
    if not re.search(r"(?<!\S)end\s*\Z", text, re.I):
        raise ModelError(f"{path} does not finish with the line 'End'; it may have been cut off")
    if comma := _DECIMAL_COMMA.search(text):
        line = text.count("\n", 0, comma.start()) + 1
        raise ModelError(f"{path}, line {line}: write '{comma[0]}' with a decimal point alone")
    text = _SUBSCRIPT.sub(lambda found: found[0].translate(_HIDE), text)
    return _parsed(path, _with_constants_named(text), "lp")


def _with_constants_named(text: str) -> str:
    """SCIP refuses a constant in the middle of an LP file's objective, so give it a variable."""
    sense = _SENSE.search(text)
    start = sense.end() if sense else 0
    section = _SECTION.search(text, start)
    stop = section.start() if section else len(text)

    def named(number: re.Match) -> str:
        before = number.string[: number.start()].rstrip()
        is_operand = before.endswith(("/", "^"))
        return number[0] if is_operand else f"{number[0]} {CONSTANT} "

    return text[:start] + _LONE_NUMBER.sub(named, text[start:stop]) + text[stop:]


def _parsed(path: str | os.PathLike, text: str, extension: str) -> pyscipopt.Model:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("display/verblevel", 5)  # the level at which it logs the entries that it drops
    with tempfile.TemporaryDirectory() as folder:
        copy, log, errors = (Path(folder, name) for name in (f"model.{extension}", "log", "errors"))
        copy.write_text(text + "\n", encoding="utf-8")
        model.setLogfile(str(log))
        try:
            with _standard_error_to(errors):
                model.readProblem(str(copy))
        except Exception as error:  # PySCIPOpt raises OSError, or Exception itself
            reported = re.search(r"ERROR: (.*)", errors.read_text("utf-8", "replace"))
            cause = shown(reported[1]).strip() if reported else error
            raise ModelError(f"cannot read {path} as {extension.upper()}: {cause}") from None
        finally:
            model.setLogfile(None)
        _refuse_dropped_entries(path, text, log.read_text("utf-8", "replace"))
    return model


def _refuse_bad_numbers(path: str | os.PathLike, text: str) -> None:
    """SCIP reads an MPS value as far as it can, which makes 1 of `1,5` and 0 of a word."""
    section = ""
    for line, content in enumerate(text.split("\n"), start=1):
        fields = content.partition(" $")[0].split()
        if not fields or content.startswith("*") or "'MARKER'" in fields:
            continue
        if not content[0].isspace():
            section = fields[0]
        elif section in ("COLUMNS", "RHS", "RANGES") or (section == "BOUNDS" and len(fields) == 4):
            # Names may hold spaces, so only the last field is sure to be a value.
            for value in [*filter(_DECIMAL_COMMA.fullmatch, fields[2:3]), fields[-1]]:
                if not _MPS_NUMBER.fullmatch(value) and fields[0] not in ("FR", "MI", "PL", "BV"):
                    raise ModelError(f"{path}, line {line}: '{value}' is not a number like 1.5e3")


def _refuse_dropped_entries(path: str | os.PathLike, text: str, log: str) -> None:
    """SCIP skips an MPS entry for a row or column that was never declared: a typing error."""
    free_rows = re.findall(r"^\s+N\s+(\S+)", text, re.M)
    for line, entry, name in re.findall(r'Warning line (\d+): (.* for \w+ "(.*)") ignored', log):
        if name not in free_rows and not entry.startswith("row"):
            raise ModelError(f"{path}, line {line}: cannot place the entry {entry}; check the name")


@contextmanager
def _standard_error_to(path: Path) -> Iterator[None]:
    """SCIP prints a syntax error on the process's own standard error, whatever its settings."""
    with _STANDARD_ERROR, path.open("wb") as sink:
        original = os.dup(2)
        try:
            os.dup2(sink.fileno(), 2)
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
