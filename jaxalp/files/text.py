"""The text of a user's file, however it was compressed and encoded."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxalp.errors import ModelError
from jaxalp.files.limits import MOST_MODEL_LINES, MOST_UNPACKED_BYTES, past_limit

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

_PIECE_BYTES = 2**20


def readings(path: str | os.PathLike, encoding: str | None = None) -> Iterator[str]:
    """A model's text: once if its encoding is certain, and else each guess, likeliest first."""
    for text in decodings(path, content(path), encoding):
        if text.count("\n") > MOST_MODEL_LINES:
            raise past_limit(str(path), MOST_MODEL_LINES, "lines", "remove the blank ones")
        yield text


def decodings(path: str | os.PathLike, raw: bytes, encoding: str | None) -> Iterator[str]:
    """The `readings` of a file whose `content` is at hand."""
    if raw.startswith(_ARCHIVES):
        raise ModelError(f"{path} is a workbook or an archive; save it as CSV, or unpack it")
    encoding = encoding or _evident_encoding(raw)
    try:
        texts = [raw.decode(encoding)] if encoding else _guesses(raw)
    except LookupError:
        raise ModelError(f"unknown encoding '{encoding}'; try utf-8 or cp1252") from None
    except UnicodeError:
        raise ModelError(f"{path} is not valid {encoding} text; save it as UTF-8") from None
    for decoded in texts:
        # A Windows line end that was converted twice is still one line end.
        text = decoded.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\ufeff", "").rstrip("\x1a")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise ModelError(f"{path} is damaged, or is not text: line {line} holds a NUL byte")
        if not text or text.isspace():
            raise ModelError(f"{path} is empty")
        yield text


def content(path: str | os.PathLike) -> bytes:
    """The file's bytes, unpacked if they were gzipped."""
    try:
        raw = Path(path).expanduser().read_bytes()
        return _unpacked(path, raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None


def _unpacked(path: str | os.PathLike, raw: bytes) -> bytes:
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(raw)) as stream:
        while piece := stream.read(_PIECE_BYTES):
            if unpacked.tell() + len(piece) > MOST_UNPACKED_BYTES:
                remedy = "if it is meant to be so large, unpack it first"
                raise past_limit(str(path), MOST_UNPACKED_BYTES, "bytes when unpacked", remedy)
            unpacked.write(piece)
    return unpacked.getvalue()


def _evident_encoding(raw: bytes) -> str | None:
    if marked := [name for mark, name in _MARKS.items() if raw.startswith(mark)]:
        return marked[0]
    if raw.count(0) > len(raw) / 4:  # UTF-16 without a mark: half of each digit is a zero byte
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    with suppress(UnicodeError):
        raw.decode()
        return "utf-8"
    return None


def _guesses(raw: bytes) -> Iterator[str]:
    for page in _CODE_PAGES:
        with suppress(UnicodeError):
            yield raw.decode(page)
    yield raw.decode(errors="replace")  # UTF-8 with a stray byte
    import charset_normalizer

    yield from map(str, charset_normalizer.from_bytes(raw))
