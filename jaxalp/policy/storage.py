"""Saved policies: the envelope of version and checksum around their fields."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NoReturn

from jaxalp.errors import ModelError
from jaxalp.policy.atomic import replacing
from jaxalp.policy.contents import Contents
from jaxalp.policy.fields import Field, Malformed
from jaxalp.policy.limits import MOST_BYTES, TooLarge, require_within
from jaxalp.policy.reading import contents_of
from jaxalp.policy.writing import Document, document_of, version_of

FORMAT, VERSION = "jaxalp-policy", 3

PIECE = 2**20
"""Bytes read at a time. The first piece shows whether the file can be a policy at all."""


def save(policy: Contents, path: str | os.PathLike) -> None:
    """Write the policy if `load` would take it. On failure, a file that was there is left as is."""
    envelope, body = {"format": FORMAT, "version": version_of(policy)}, document_of(policy)
    parsed = _parsed(json.dumps(envelope | body))
    try:
        contents_of(Field(parsed))
        data = (_laid_out(envelope | {"checksum": checksum(parsed)} | body) + "\n").encode()
        require_within(len(data), MOST_BYTES, "the file's bytes")
    except TooLarge as error:
        raise ModelError(
            f"This policy is too large for a policy file: {error}. Pickle it instead."
        ) from None
    except Malformed as error:
        raise ModelError(f"This policy is not valid, and would not load: {error}") from None
    with replacing(path) as stream:
        stream.write(data)


def read(path: str | os.PathLike) -> Contents:
    """What `save` wrote, or `ModelError`."""
    try:
        top = Field(_document(path))
        _check_envelope(top, path)
        return _contents(top, path)
    except TooLarge as error:
        raise ModelError(f"{path} is too large for a policy file: {error}") from None
    except RecursionError:
        raise ModelError(
            f"{path} is not a policy that jaxalp saved: its JSON is nested beyond Python's "
            "recursion limit"
        ) from None


def checksum(document: Document) -> str:
    """Of the content, parsed with every number as a float, so that layout does not count."""
    content = {key: value for key, value in document.items() if key != "checksum"}
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()


def _check_envelope(top: Field, path: str | os.PathLike) -> None:
    try:
        if (version := top["version"].whole(low=1)) > VERSION:
            raise ModelError(
                f"{path} has the newer format version {version}, and this jaxalp reads up to "
                f"version {VERSION}; upgrade jaxalp"
            )
        if top["checksum"].text() != checksum(top.value):
            raise ModelError(
                f"{path} was edited or damaged after it was saved: its checksum does not match. "
                "Restore the file, or fit again"
            )
    except Malformed as error:
        raise ModelError(f"{path} was edited or damaged: {error}") from None


def _contents(top: Field, path: str | os.PathLike) -> Contents:
    try:
        return contents_of(top)
    except (Malformed, ModelError) as error:
        raise ModelError(f"{path} is not a valid policy: {error}") from None


def _bytes(path: Path) -> bytearray:
    """The file; or only its first piece, if that is neither blank nor opens a JSON object."""
    with path.open("rb") as stream:
        require_within(os.fstat(stream.fileno()).st_size, MOST_BYTES, "the file's bytes")
        raw = bytearray(stream.read(PIECE))
        if b"{" in raw or raw.isspace():
            while piece := stream.read(PIECE):  # a pipe does not state its size
                raw += piece
                require_within(len(raw), MOST_BYTES, "the bytes read so far")
    return raw


def _document(path: str | os.PathLike) -> Document:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load() takes the path of a saved policy, not {type(path).__name__}")
    try:
        raw = _bytes(Path(path).expanduser())
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror or error}") from None
    try:
        document = _parsed(raw)
    except ValueError as error:
        if not raw.strip():
            raise ModelError(f"{path} is empty") from None
        if raw.lstrip().startswith(b"{"):
            raise ModelError(
                f"{path} is cut off or damaged: it is not valid JSON ({error})"
            ) from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ModelError(f"{path} is not a policy that jaxalp saved")
    return document


def _parsed(text: str | bytearray) -> Any:
    return json.loads(text, parse_int=float, parse_constant=_refuse, object_pairs_hook=_object)


def _refuse(token: str) -> NoReturn:
    raise ValueError(f"it holds {token}")


def _object(pairs: list[tuple[str, Any]]) -> Document:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a field appears twice")
    return found


def _laid_out(value: Any, margin: str = "") -> str:
    """JSON with a line for each field and for each row of a table."""
    inner = margin + " "
    if isinstance(value, dict):
        lines = [f'{inner}"{key}": {_laid_out(item, inner)}' for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and value and all(isinstance(row, list | dict) for row in value):
        return "[\n" + ",\n".join(inner + json.dumps(row) for row in value) + f"\n{margin}]"
    return json.dumps(value, allow_nan=False)
