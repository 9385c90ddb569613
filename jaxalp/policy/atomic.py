"""Write a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jaxalp.errors import ModelError


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A stream that becomes the file if the block succeeds. Otherwise the old file stays."""
    with _reported(path):
        if (target := _target(path)) is None:
            with open(path, "wb") as stream:
                yield stream
            return
        with _draft(target) as draft:
            with open(draft, "xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(draft, target)


def require_writable(path: str | os.PathLike) -> None:
    """Raise now the `ModelError` that `replacing` would raise later. Leaves nothing behind."""
    with _reported(path):
        if (target := _target(path)) is not None:
            with _draft(target) as draft:
                draft.touch(exist_ok=False)


def _target(path: str | os.PathLike) -> Path | None:
    """The file behind any links; None for a pipe or a device, which must not be replaced."""
    given = Path(path).expanduser()
    if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise ModelError(f"cannot write {path}: it is a folder; give a file's name")
    if given.exists() and not os.access(given, os.W_OK):
        raise ModelError(f"cannot write {path}: it is read-only")
    return None if given.exists() and not given.is_file() else given.resolve()


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".jaxalp-{secrets.token_hex(8)}.tmp")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _reported(path: str | os.PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(f"cannot write {path}: {error.strerror or error}") from error
