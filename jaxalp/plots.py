"""Pictures of a policy, drawn with matplotlib. Each function returns its axes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalp.arrays import Floats
from jaxalp.columns.scenarios import as_weighted
from jaxalp.errors import Error, ModelError
from jaxalp.messages import printable
from jaxalp.policy.display import measure
from jaxalp.policy.inputs import names_to_read
from jaxalp.policy.policy import Policy
from jaxalp.policy.rules import outline
from jaxalp.policy.sheet import counted
from jaxalp.policy.slices import Slice, by_category, sliced

try:
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise Error("Plots need matplotlib, the 'plot' extra: pip install matplotlib") from error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frontier", "history", "losses", "partition", "rules"]

_MOST_DOTS = 1000  # more scenarios would hide the regions
_MOST_IN_LEGEND = 12  # more would not fit beside the picture; the regions are numbered anyway
_MOST_LEAVES = 40  # more would overlap
_ACROSS = 4  # panels
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def partition(
    policy: Policy,
    along: Sequence[str | int] | None = None,
    *,
    at: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The regions, coloured and numbered by plan: exact intervals or polygons.

    With more than two uncertain values it is the slice `along` two of them, by default those that
    matter most to the rule, through the scenario `at`, by default one near the middle of Ξ.
    Without `at`, each category gets a panel. The result is then the first; its `figure` has all.
    """
    views = (at is None and by_category(policy, along)) or [sliced(policy, along, at)]
    panels = _panels(_axes(ax), len(views))
    for view, panel in zip(views, panels, strict=True):
        _draw_slice(panel, policy, view)
    used = sorted({plan for view in views for plan, _ in view.pieces})
    if len(used) <= _MOST_IN_LEGEND:
        keys = [Patch(facecolor=_colour(plan), label=f"plan {plan}") for plan in used]
        panels[:_ACROSS][-1].legend(handles=keys, **_BESIDE)
    return panels[0]


def rules(policy: Policy, scenarios: Any = None, *, ax: Axes | None = None) -> Axes:
    """The tree that picks a plan. Each leaf has its share of `scenarios`, or of the fit's."""
    forks = outline(policy, most_terms=2)
    leaves = [k for k, fork in enumerate(forks) if fork.verdict]
    if len(leaves) > _MOST_LEAVES:
        raise ModelError(
            f"The rule has {len(leaves)} cases, too many to draw; see policy.explain()."
        )
    shares = _region_shares(policy, scenarios)
    depths, heights = [0], {k: [float(row)] for row, k in enumerate(leaves)}
    for fork in forks[1:]:
        depths.append(depths[fork.parent] + 1)
    for k in reversed(range(1, len(forks))):
        heights.setdefault(forks[k].parent, []).append(float(np.mean(heights[k])))
    ax, labels = _axes(ax), [textwrap.fill(_literal(fork.condition), 28) for fork in forks]
    if isinstance(figure := ax.figure, Figure) and len(figure.axes) == 1:  # room for the labels
        lines = 2 + max(label.count("\n") for label in labels)
        needed = 2.2 * max(depths) + 1.6, 0.17 * lines * (len(leaves) + 1)
        figure.set_size_inches(*np.maximum(figure.get_size_inches(), needed))
    for k, fork in enumerate(forks):
        x, y = depths[k], float(np.mean(heights[k]))
        if k:
            ax.plot([x - 1, x - 1, x], [float(np.mean(heights[fork.parent])), y, y], color="0.6")
            ax.text(x - 0.96, y - 0.04, labels[k], va="bottom", fontsize="small")
        if fork.verdict:
            share = "" if shares is None else f", {shares[fork.regions].sum():.0%}"
            plan = policy.assignment[fork.regions[0]]
            ax.text(x, y, fork.verdict + share, va="center", bbox={"color": _colour(plan)})
    ax.set(xlim=(-0.05, max(depths) + 0.7), ylim=(len(leaves) - 0.5, -0.8))
    ax.set_title("Which plan to use" + ", and for what share of the rows" * (shares is not None))
    ax.set_axis_off()
    return ax


def frontier(policies: Sequence[Policy | None], *, ax: Axes | None = None) -> Axes:
    """The value against K, for the policies of `jaxalp.frontier`, with their best bound."""
    if isinstance(policies, Policy) or not any(policies):
        raise ModelError("Give a list of policies, such as jaxalp.frontier(model, range(1, 6)).")
    found = [policy for policy in policies if policy is not None]
    points = sorted({(policy.K or len(policy.plans), policy.value) for policy in found})
    ax = _axes(ax)
    ax.plot(*zip(*points, strict=True), marker="o", label="policy")
    tightest = max(found, key=lambda p: np.nan_to_num(p.problem.sense * p.bound, nan=-np.inf))
    _draw_limits(ax, tightest)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="K, the number of plans", title="What more plans gain")
    return ax


def history(policy: Policy, *, ax: Axes | None = None) -> Axes:
    """The best certified value over the time of the search, and the values that it tried."""
    steps = [step for step in policy.history if np.isfinite(step.value)]
    if not steps:
        raise ModelError("This policy has no history to plot.")
    ax = _axes(ax)
    if best := [(step.seconds, step.value) for step in steps if step.certified]:
        seconds, values = zip(*best, (policy.history[-1].seconds, best[-1][1]), strict=True)
        ax.step(seconds, values, where="post", color="0.2", label="best certified")
    for stage, certified in dict.fromkeys((step.stage, step.certified) for step in steps):
        own = [step for step in steps if (step.stage, step.certified) == (stage, certified)]
        label = _literal(stage) + ("" if certified else " (not certified)")
        seconds, values = zip(*((step.seconds, step.value) for step in own), strict=True)
        ax.plot(seconds, values, "o" if certified else ".", label=label)
    _draw_limits(ax, policy)
    ax.set(xlabel="seconds", xlim=(0, None), title="The search")
    return ax


def losses(values: Any, *, ax: Axes | None = None) -> Axes:
    """A soft learner's training: the restarts × steps array that it passes to `record`."""
    curves = np.asarray(values, dtype=float)
    if not curves.size or not curves.ndim:
        raise ModelError("There are no losses to plot; collect them with SoftTree(record=...).")
    curves, ax = curves.reshape(-1, curves.shape[-1]), _axes(ax)
    ax.plot(curves.T, color="0.75", linewidth=0.8)
    ax.plot(curves[curves[:, -1].argmin()], label=f"best of {counted(len(curves), 'restart')}")
    ax.legend(frameon=False)
    ax.set(xlabel="step", ylabel="loss", title="Training")
    return ax


def _region_shares(policy: Policy, scenarios: Any) -> Floats | None:
    table, weights = policy.risk.scenarios, policy.risk.weights
    if scenarios is not None:
        names = names_to_read(policy, policy.problem.choosing_names)
        table, weights, _ = as_weighted(scenarios, names, None)
    if table is None or not len(table):
        return None
    counts = np.bincount(
        policy.partition.route(np.nan_to_num(table)), weights, len(policy.assignment)
    )
    return counts / counts.sum()


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now: it picks a backend

    return plt.subplots(layout="constrained")[1]


def _panels(ax: Axes, count: int) -> list[Axes]:
    """So many axes in the place of this one."""
    if count == 1:
        return [ax]
    figure, place, columns = ax.figure, ax.get_subplotspec(), min(count, _ACROSS)
    if place is None:
        raise ModelError("A panel for each category needs an axes from subplots(); or give at=.")
    grid = place.subgridspec(rows := -(-count // columns), columns)
    if isinstance(figure, Figure) and len(figure.axes) == 1:
        figure.set_size_inches(*np.maximum(figure.get_size_inches(), (3 * columns + 1, 3 * rows)))
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[k], sharex=ax, sharey=ax) for k in range(1, count))]


def _draw_slice(ax: Axes, policy: Policy, view: Slice) -> None:
    names = [_literal(policy.problem.uncertain_names[i]) for i in view.axes]
    for plan, corners in view.pieces:
        _draw_piece(ax, plan, corners)
    table = policy.risk.scenarios
    if table is not None and names and not len(_held(policy, view)):
        dots = table[table[:, list(view.words)].all(1)]
        dots = dots[:: len(dots) // (_MOST_DOTS + 1) + 1]
        height = dots[:, view.axes[1]] if len(names) == 2 else np.full(len(dots), 0.2)
        ax.scatter(dots[:, view.axes[0]], height, s=8, color="0.2", alpha=0.6, linewidths=0)
    ax.set(xlabel=names[0]) if names else ax.set(xticks=[], xlim=(0, 1))
    ax.set(ylabel=names[1]) if len(names) == 2 else ax.set(yticks=[], ylim=(0, 1))
    ax.set_title(_title(policy, view), fontsize="small" if view.words else None)


def _draw_piece(ax: Axes, plan: int, corners: Floats) -> None:
    if corners.shape[1] == 1:
        low, high = corners.min(), corners.max()
        corners = np.array([[low, 0], [high, 0], [high, 1], [low, 1]])
    if len(corners) > 2:
        ax.fill(*corners.T, facecolor=_colour(plan), edgecolor="white", linewidth=1)
    else:  # Ξ is flat here
        style = "o" if len(corners) == 1 else "-"
        ax.plot(*corners.T, style, color=_colour(plan), linewidth=12, solid_capstyle="butt")
    x, y = corners.mean(0)
    ax.text(x, y, str(plan), ha="center", va="center")


def _draw_limits(ax: Axes, policy: Policy) -> None:
    for value, style, label in [
        (policy.static_value, ":", "one plan"),
        (policy.bound, "--", "bound"),
    ]:
        if np.isfinite(value):
            ax.axhline(value, linestyle=style, color="0.5", label=label)
    ax.set_ylabel(measure(policy))
    ax.legend(**_BESIDE)


def _colour(plan: int) -> Any:
    """Light enough for black numbers."""
    palette = mpl.colormaps["Set3"]
    order = (4, 5, 6, 3, 2, 0, 7, 11, 9, 10, 8, 1)  # the most distinct first
    shade = 0.8 ** (plan // len(order) % 3)
    return tuple(shade * channel for channel in palette(order[plan % len(order)])[:3])


def _held(policy: Policy, view: Slice) -> list[int]:
    """The values at which the slice is taken, but for its own words, and words that are 0."""
    words = np.hstack([[], *policy.problem.categories])
    is_off = np.isin(np.arange(len(view.through)), words) & (abs(view.through) < 1e-6)
    return np.setdiff1d(np.flatnonzero(~is_off), [*view.axes, *view.words]).tolist()


def _title(policy: Policy, view: Slice) -> str:
    names, held = policy.problem.uncertain_names, _held(policy, view)
    title = _literal(", ".join(names[i] for i in view.words)) or "Which plan to use"
    fixed = ", ".join(f"{names[i]} = {view.through[i] + 0.0:.4g}" for i in held[:2])
    return title + f", on the slice\n{_literal(fixed)}{', ...' * (len(held) > 2)}" * bool(held)


def _literal(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")
