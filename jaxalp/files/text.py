"""The text of a user's file, however it was compressed and encoded."""

from __future__ import annotations

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxalp.errors import ModelError

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES: tuple[str, ...] = (
    "cp1252",
    "cp1250",
    "cp1251",
    *(f"cp{page}" for page in range(1253, 1259)),
)
_CODE_PAGES += ("cp850", "mac_roman", "cp932", "gb18030", "cp949", "cp950")
"""What spreadsheets write most. In a table of numbers there is too little text to detect them."""

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip, with xlsx and ods; xls


def readings(path: str | os.PathLike, encoding: str | None = None) -> Iterator[str]:
    """The file's text, with \\n line ends: once if its encoding is certain, else likeliest first."""
    raw, found = _content(path), False
    for candidate in [encoding] if encoding else _encodings(raw):
        try:
            text = raw.decode(candidate)
        except LookupError:
            raise ModelError(f"unknown encoding '{candidate}'; try utf-8 or cp1252") from None
        except UnicodeError:
            continue
        text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
        text, found = text.replace("\r", "\n").rstrip("\x1a"), True
        if "\0" in text:
            raise ModelError(f"{path} is not a text file")
        if not text.strip():
            raise ModelError(f"{path} is empty")
        yield text
    if not found:
        raise ModelError(f"{path} is not valid {encoding or 'Unicode'} text; save it as UTF-8")


def _content(path: str | os.PathLike) -> bytes:
    try:
        raw = Path(path).expanduser().read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None
    if raw.startswith(_ARCHIVES):
        raise ModelError(f"{path} is a workbook or an archive; save it as CSV, or unpack it")
    return raw


def _encodings(raw: bytes) -> Iterator[str]:
    if marked := [name for mark, name in _MARKS.items() if raw.startswith(mark)]:
        yield marked[0]
        return
    if b"\0" in raw:  # UTF-16 without a mark: the zero byte of a digit tells the order
        yield "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
        return
    with suppress(UnicodeError):
        raw.decode()
        yield "utf-8"
        return
    yield from _CODE_PAGES
    import charset_normalizer

    yield from (match.encoding for match in charset_normalizer.from_bytes(raw))
