"""`make test` runs the start of each sweep, and `make test-long` the rest."""

import pytest

long = pytest.mark.long


def sweep(values, quick=1):
    """For `parametrize`: all but the first few values are marked as long."""
    rows = (value if isinstance(value, tuple) else (value,) for value in values)
    return [pytest.param(*row, marks=[long] * (k >= quick)) for k, row in enumerate(rows)]
