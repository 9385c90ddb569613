"""Exit codes and messages."""

from __future__ import annotations

import sys
from enum import IntEnum

from jaxalp.messages import tidied


class Exit(IntEnum):
    """What a script can tell from the way that a command ended."""

    DONE = 0
    NOT_VERIFIED = 1
    BAD_INPUT = 2  # as argparse has it
    NO_POLICY = 3
    FAILED = 4
    INTERRUPTED = 130  # as shells report SIGINT
    PIPE_CLOSED = 141  # and SIGPIPE


def tell(message: str) -> None:
    """Say something that is not a result, on standard error."""
    print(f"jaxalp: {tidied(message)}", file=sys.stderr)
