"""The sensitivity figure, from records."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.reports import grouped, mean
from experiments.records import Record

PANELS = {"improvement": "improvement, %", "seconds": "wall time, s", "plans": "plans used"}


def sensitivity(records: list[Record], title: str) -> Figure:
    """A column for each method, and a line for each K, against the number of scenarios."""
    methods = grouped(records, "method")
    figure = Figure(figsize=(3.4 * len(methods) + 1, 7), layout="constrained")
    grid = figure.subplots(len(PANELS), len(methods), sharex=True, sharey="row", squeeze=False)
    Ks = sorted({record["K"] for record in records})
    for column, ((method,), fits) in zip(grid.T, methods.items(), strict=True):
        for ax, field in zip(column, PANELS, strict=True):
            for (K,), group in grouped(fits, "K").items():
                _draw(ax, group, field, color=f"C{Ks.index(K)}", label=f"K = {K}")
        column[0].set(title=method, xscale="log")
        column[-1].set(xlabel="scenarios in Step 1")
    for ax, label in zip(grid[:, 0], PANELS.values(), strict=True):
        ax.set(ylabel=label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"{title} (synthetic)")
    return figure


def _draw(ax: Axes, records: list[Record], field: str, color: str, label: str) -> None:
    means = {count: mean(group, field) for (count,), group in grouped(records, "scenarios").items()}
    points = sorted((count, value) for count, value in means.items() if value is not None)
    if points and points[0][0] is None:  # the method has no Step 1
        ax.axhline(points[0][1], linestyle="--", color=color, label=label)
    elif points:
        ax.plot(*zip(*points, strict=True), marker="o", color=color, label=label)
