"""Show how a search is going."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxalp.policy.policy import Step


@contextmanager
def reporting(
    progress: bool | Callable[[Step], object] | None,
) -> Iterator[Callable[[Step], object]]:
    """A listener for `fit`'s `progress` argument."""
    yield progress if callable(progress) else lambda step: None
