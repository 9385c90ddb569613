"""Scenarios on which plans are priced round after round."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from jaxalp.arrays import Floats


@dataclass(eq=False)
class Resident:
    """Once the kernels have copied them to the device, they stay there."""

    points: Floats
    rounds: int = 0  # how often plans were priced on them
    layout: object = None  # the devices and the columns that `blocks` were made for
    blocks: list[Any] = field(default_factory=list)
