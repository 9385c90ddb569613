"""Users' text, made safe to show: cut short, and without control characters."""

from __future__ import annotations

import re
import sys
import traceback
import warnings

LONGEST_QUOTE, LONGEST_WORD, LONGEST_MESSAGE = 100, 300, 2_000
"""Characters. A word may be a file's path."""

_QUOTES = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")""")

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""What moves a terminal's cursor, changes its colours, reverses the text, or is not valid XML."""


def printable(text: str) -> str:
    """The text with each control character spelled out, as in `\\x1b`."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def shortened(text: str, most: int = LONGEST_QUOTE) -> str:
    """A long text without its middle."""
    return text if len(text) <= most else f"{text[: most * 2 // 3]} ... {text[-most // 4 :]}"


def tidied(message: str) -> str:
    """A message in which no name or cell, quoted or not, can flood or upset a terminal."""
    message = _QUOTES.sub(lambda found: shortened(found[0]), message)
    message = re.sub(r"\S+", lambda found: shortened(found[0], LONGEST_WORD), message)
    return shortened(printable(message), LONGEST_MESSAGE)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause is found."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = next((k for k, name in enumerate(modules) if not name.startswith("jaxalp.")), 0)
    warnings.warn(tidied(message), category, stacklevel=depth + 1)
