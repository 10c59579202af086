"""Axis labels, and one colour, marker and dash for each series, so that colour is never the only cue."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ckm_gym.toolkit import Floats, half_width

# Okabe and Ito's palette, with grey for its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "os^Dv<>PXph"
_DASHES = ("-", "--", "-.", ":")
LABELS = {
    "reward": "reward per round",
    "distance_m": "flight length T (m)",
    "outage_m": "outage O (m)",
    "measured": "newly measured M (cells)",
    "mse": "MSE (dB²)",
    "nmse": "MSE over squared range of the map",
}


def series(index: int, **changes: Any) -> dict[str, Any]:
    """Matplotlib's keyword arguments for the index-th series."""
    dash = _DASHES[index // len(COLOURS) % len(_DASHES)]
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": dash,
    } | changes


def panels(count: int, columns: int, size: tuple[float, float] = (3.9, 3.2)) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes of a size in inches, and room for a legend."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(size[0] * columns, 6), size[1] * rows + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_below(figure: Figure, axes: Axes) -> None:
    """The legend of one of the axes, under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    columns = max(int(figure.get_figwidth() / (0.8 + 0.085 * max(map(len, labels)))), 1)
    figure.set_figheight(figure.get_figheight() + 0.22 * (math.ceil(len(labels) / columns) - 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def plot_rounds(axes: Axes, values: Floats, label: str, index: int, band: bool = True, first: int = 1) -> None:
    """The mean of values [run, episode, round] against the round, with its 95 % band."""
    x, style = first + np.arange(values.shape[2]), series(index)
    axes.plot(x, values.mean(axis=(0, 1)), label=label, markersize=4, markevery=max(len(x) // 10, 1), **style)
    if band:
        low, high = values.mean(axis=(0, 1)) + np.outer([-1, 1], half_width(values))
        axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
    axes.set_xlabel("round")
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.25)
