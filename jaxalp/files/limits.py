"""How large a file may be. Each limit keeps a small file from taking great time or memory."""

from jaxalp.errors import ModelError

MOST_UNPACKED_BYTES = 250_000_000
"""Of a gzipped file."""

MOST_WORKBOOK_BYTES = 500_000_000
"""Of a workbook, unpacked. Its XML takes about 40 bytes for a cell."""

MOST_MODEL_LINES = 20_000_000

MOST_COLUMNS = 200_000
"""Of a delimited file, which may have one scenario a column."""

MOST_SHEET_COLUMNS = 16_384
"""Excel's own limit."""

MOST_LEFT_OUT_CELLS = 50_000_000
"""The empty cells that a file does not spell out, as at the end of a short row."""


def past_limit(place: str, limit: int, unit: str, remedy: str) -> ModelError:
    return ModelError(f"{place} has more than {limit:,} {unit}, which is the limit; {remedy}")
