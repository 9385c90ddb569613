"""Which column of a table, if any, holds the scenarios' probabilities."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.errors import ModelError
from jaxalp.messages import warn

UNWEIGHTED = object()
"""Stands for the weights where there is no use for any, as in a worst case."""

SUM_ROUNDING = 0.0101
"""How far probabilities may miss their total, as a share of it: thrice 0.33 is near enough."""

_HEADING = re.compile(r"\W*prob(s|ability|abilities)?[\W_]*((in )?%|percent|pct)?\W*", re.I)


class Weighted(NamedTuple):
    """Scenarios, one a row; their weights, unless all count the same; and the weights' column."""

    scenarios: Floats
    weights: Floats | None = None
    column: str | None = None


class Offer(NamedTuple):
    """A column that may hold weights. `read` raises `ModelError` if it does not."""

    heading: str
    read: Callable[[], Floats]


def is_probability(heading: str) -> bool:
    return bool(_HEADING.fullmatch(heading))


def is_distribution(weights: Floats) -> bool:
    """Whether the weights sum to 1 or to 100."""
    return any(abs(weights.sum() / total - 1) <= SUM_ROUNDING for total in (1, 100))


def checked_weights(weights: Any, where: Callable[[int], str] = "row {}".format) -> Floats:
    """The weights as an array, or `ModelError`, in which `where` names a row."""
    try:
        array = np.asarray(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The weights must be numbers: {error}.") from None
    if array.ndim != 1:
        raise ModelError(f"Give one weight for each scenario, not the shape {array.shape}.")
    if len(bad := np.flatnonzero(~(np.isfinite(array) & (array >= 0)))):
        raise ModelError(
            f"The weight in {where(int(bad[0]))} is {array[bad[0]]}; "
            "weights must be finite and not negative or NaN."
        )
    if not array.any():
        raise ModelError("Every weight is zero; at least one must be positive.")
    return array


def weighed(scenarios: Floats, offers: Sequence[Offer], weights: Any) -> Weighted:
    """The scenarios with the weights that the user asked for, and a warning for each idle offer.

    `weights` is None for the default, numbers, `UNWEIGHTED`, or the name of the first offer.
    """
    if weights is None:
        return _by_default(scenarios, offers)
    if weights is UNWEIGHTED:
        found, reason = Weighted(scenarios), "Only a mean, a CVaR and a score weigh scenarios."
    elif isinstance(weights, str):
        (heading, read), *offers = offers
        found, reason = Weighted(scenarios, read(), heading), f"The weights are in '{heading}'."
    else:
        found, reason = Weighted(scenarios, checked_weights(weights)), "Other weights were given."
    if found.weights is not None and len(found.weights) != len(scenarios):
        raise ModelError(
            f"There are {len(found.weights)} weights for {len(scenarios)} scenario rows."
        )
    for offer in offers:
        _warn(offer, reason)
    return found


def _by_default(scenarios: Floats, offers: Sequence[Offer]) -> Weighted:
    found = []
    for offer in offers:
        try:
            weights = offer.read()
        except ModelError as error:
            _warn(offer, str(error))
            continue
        if is_distribution(weights):
            found.append(weighed(scenarios, [], weights)._replace(column=offer.heading))
        else:
            _warn(
                offer,
                f"It sums to {weights.sum():.6g}, not to 1 or 100. "
                "To use it all the same, name it in the option `weights`.",
            )
    if len(found) > 1:
        raise ModelError(
            f"Both '{found[0].column}' and '{found[1].column}' hold probabilities; "
            "name one in the option `weights`."
        )
    return found[0] if found else Weighted(scenarios)


def _warn(offer: Offer, reason: str) -> None:
    warn(f"The probabilities in '{offer.heading}' are not used. {reason}")
