"""Dates in one spelling, and as numbers of days, so that a rule can compare them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError

EPOCH = datetime(1970, 1, 1)

_FORMATS = (
    *("", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y"),  # the first stands for ISO 8601
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y"),
)

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.0+)?(?![\d.+-])")


def with_short_dates(text: str) -> str:
    """The text with moments spelled alike, from whatever library. Midnight is just its day."""
    if ":" not in text:
        return text
    return _MOMENT.sub(lambda found: " ".join(found.groups()).removesuffix(" 00:00:00"), text)


def days_since_epoch(texts: Sequence[str], where: Callable[[int], str]) -> Floats | None:
    """Under the one format that fits all the texts; None if they are not all dates."""
    readings = []
    for pattern in _FORMATS:
        with suppress(ValueError):
            days = {text: _days(text, pattern) for text in dict.fromkeys(texts)}
            readings.append(np.array([days[text] for text in texts]))
    if len(readings) > 1 and (differs := readings[0] != readings[1]).any():
        row = int(differs.argmax())
        raise ModelError(
            f"{where(row)}: in '{texts[row]}' the day or the month may come first; "
            "write dates as 2025-01-31"
        )
    return readings[0] if readings else None


def are_serial(numbers: Floats) -> bool:
    """Whether all could be a spreadsheet's day numbers for the years from 1982 to 2064."""
    return bool(((numbers > 30_000) & (numbers < 60_000)).all())


def _days(text: str, pattern: str) -> float:
    moment = datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
    return (moment.replace(tzinfo=None) - EPOCH) / timedelta(days=1)
