"""Which column of a table, if any, holds the scenarios' probabilities."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.names import match_columns
from jaxalp.errors import ModelError
from jaxalp.messages import warn

UNWEIGHTED = object()
"""Stands for the weights where there is no use for any, as in a worst case."""

DISCARDED = object()
"""The same, where the scenarios are handed on, and may yet be weighed as if all were alike."""

SUM_ROUNDING = 0.0101
"""How far probabilities may miss their total, as a share of it: thrice 0.33 is near enough."""

_PERCENT = r"(?P<percent> ?(in )?(%|percent|pct))?"
_PROBABILITY = re.compile(rf"prob(s|ability|abilities)?{_PERCENT}")
_WEIGHT = re.compile(
    r"((scenario|scen|sample|case|row|relative|rel) )?"
    r"(prob(s|a|ability|abilities|abilité|abilidad)?|wahrscheinlichkeit|likelihoods?|chances?"
    r"|freq(uency|uencies)?|shares?|proportions?|(?P<physical>weight(s|ing)?|wt|gewicht)"
    rf"|(?P<letter>p|pr)){_PERCENT}"
)
"""Headings that may also be those of a parcel's weight, a market share or a price."""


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
    return bool(_PROBABILITY.fullmatch(_in_words(heading)))


def may_hold_weights(heading: str) -> bool:
    """Whether it is a probability's heading, or one such as 'weight' or 'share'."""
    return bool(_WEIGHT.fullmatch(_in_words(heading)))


def weight_columns(headers: Sequence[str], taken: Sequence[int], weights: Any) -> list[int]:
    """The column that `weights` names, if it is a name, and then those that `may_hold_weights`.

    The columns that are `taken` hold uncertain values, whatever their headers.
    """
    named = match_columns(headers, [weights]) if isinstance(weights, str) else []
    if named and named[0] in taken:
        raise ModelError(f"'{weights}' is an uncertain value, so it cannot hold the weights too")
    others = sorted(set(range(len(headers))).difference(taken, named))
    return named + [k for k in others if may_hold_weights(headers[k])]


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
    if weights is UNWEIGHTED or weights is DISCARDED:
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
        if is_probability(offer.heading) or (weights is DISCARDED and _fault(offer) is None):
            _warn(offer, reason)
    return found


def _by_default(scenarios: Floats, offers: Sequence[Offer]) -> Weighted:
    """A column headed as probabilities goes before one that may hold something else."""
    faults = [(offer, _fault(offer)) for offer in offers]
    sound = [offer for offer, fault in faults if fault is None]
    chosen = [offer for offer in sound if is_probability(offer.heading)] or sound
    if len(chosen) > 1:
        raise ModelError(
            f"Both '{chosen[0].heading}' and '{chosen[1].heading}' hold probabilities; "
            "name one in the option `weights`."
        )
    for offer, fault in faults:
        if offer in chosen:
            continue
        if fault is None:
            _warn(offer, f"The weights are in '{chosen[0].heading}'.")
        elif is_probability(offer.heading) or not (chosen or _says(offer, "letter")):
            _warn(offer, fault)
    if not chosen:
        return Weighted(scenarios)
    return weighed(scenarios, [], chosen[0].read())._replace(column=chosen[0].heading)


def _fault(offer: Offer) -> str | None:
    """Why the column is not clearly a distribution over the scenarios, if it is not."""
    try:
        weights = offer.read()
    except ModelError as error:
        return str(error)
    total = weights.sum()
    if not is_distribution(weights):
        fault = f"It sums to {total:.6g}, not to 1 or 100."
    elif total > 2 and _says(offer, "physical", "letter") and not _says(offer, "percent"):
        fault = f"It sums to {total:.6g}, but may hold something other than percentages."
    else:
        return None
    return f"{fault} To use it all the same, name it in the option `weights`."


def _says(offer: Offer, *groups: str) -> bool:
    """Whether the heading has any of these parts of `_WEIGHT`."""
    found = _WEIGHT.fullmatch(_in_words(offer.heading))
    return found is not None and any(found[group] for group in groups)


def _in_words(heading: str) -> str:
    """`ScenarioWeight(%)` is `scenario weight %`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))


def _warn(offer: Offer, reason: str) -> None:
    if is_probability(offer.heading):
        warn(f"The probabilities in '{offer.heading}' are not used. {reason}")
    else:
        warn(f"The column '{offer.heading}' is not used to weigh the scenarios. {reason}")
