"""Figures that go straight into a two-column paper, each with the numbers that it shows."""

import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ckm_gym.support.files import atomic
from ckm_gym.support.intervals import Interval
from ckm_gym.support.tables import write_rows

# The widths of IEEE's transactions.
COLUMN_IN = 3.5
PAGE_IN = 7.16
# Okabe and Ito's palette, dark and light in turn, with grey for its yellow, which is faint on white.
COLOURS: tuple[str, ...] = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#888888")
COLOURS += ("#999933", "#882255", "#332288", "#44AA99", "#117733", "#8C510A", "#555555", "#AA4499")  # Mostly Tol's.
_MARKERS = "os^Dv<>PXph"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (2, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (8, 2)))
_LONGEST_LABEL = 26
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.columnspacing": 1,
    "pdf.fonttype": 42,  # TrueType: journals refuse Type 3 fonts.
    "savefig.dpi": 200,
}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def in_paper_style(function: _Function) -> _Function:
    """Run a function that draws with text of 8 pt. The caller's own Matplotlib settings are left as they are."""
    return mpl.rc_context(_STYLE)(function)


def series(index: int, **changes: Any) -> dict[str, Any]:
    """Matplotlib's keyword arguments for the index-th series. Dash and marker tell it apart in grey too."""
    style = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
    return style | {"linestyle": _DASHES[index % len(_DASHES)]} | changes


def plain(text: str) -> str:
    """A user's text for a title or a legend: no mathtext, and not hidden by a leading underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def short(label: str) -> str:
    """`plain`, and broken into lines that fit a legend."""
    return plain(textwrap.fill(label, _LONGEST_LABEL))


class Chart:
    """Panels in one column's width, or if several stand side by side in a page's. Make it `in_paper_style`.

    With a `strip_height_in`, each of the `axes` has one of the `strips` under it.
    """

    def __init__(
        self, panels: int = 1, columns: int = 3, panel_height_in: float = 1.9, strip_height_in: float = 0.0
    ) -> None:
        columns = min(columns, panels)
        rows = math.ceil(panels / columns)
        size = COLUMN_IN if columns == 1 else PAGE_IN, (panel_height_in + strip_height_in) * rows
        self.figure = Figure(figsize=size, layout="constrained")
        heights = [panel_height_in, strip_height_in / 2] if strip_height_in else [1.0]  # Labels take the other half.
        grid = self.figure.add_gridspec(rows * len(heights), columns, height_ratios=heights * rows)
        places = [(len(heights) * (index // columns), index % columns) for index in range(panels)]
        self.axes: list[Axes] = [self.figure.add_subplot(grid[place]) for place in places]
        self.strips = [self.figure.add_subplot(grid[row + 1, column]) for row, column in places if strip_height_in]
        self.numbers: list[dict[str, Any]] = []

    def note(self, axes: Axes, label: str, **columns: ArrayLike | None) -> None:
        """Add what was drawn in a panel to the CSV."""
        words = axes.get_title(), " against ".join(filter(None, (axes.get_ylabel(), axes.get_xlabel())))
        named = {"panel": " ".join(", ".join(filter(None, words)).split()), "series": label}
        values = {name: np.atleast_1d(column).tolist() for name, column in columns.items() if column is not None}
        self.numbers += [named | dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    def note_image(self, axes: Axes) -> None:
        """Add the cells of a panel's first image to the CSV."""
        image: Any = axes.images[0]
        values = np.ma.filled(image.get_array(), np.nan)
        west, east, south, north = image.get_extent()
        row, column = np.nonzero(np.isfinite(values))
        x = west + (column + 0.5) * (east - west) / values.shape[1]
        y = south + (row + 0.5) * (north - south) / len(values)
        self.note(axes, "cells", x=x, y=y, value=values[row, column].round(3))

    def line(
        self,
        axes: Axes,
        x: ArrayLike,
        y: ArrayLike,
        label: str,
        index: int,
        band: tuple[ArrayLike, ArrayLike] | None = None,
        **changes: Any,
    ) -> None:
        """Draw a series with its band. Label the axes first, since the CSV names the panel by them."""
        style = series(index, **changes)
        low, high = band or (None, None)
        axes.plot(x, y, label=short(label), markevery=max(np.size(x) // 10, 1), **style)
        if band is not None:
            axes.fill_between(x, *band, color=style["color"], alpha=0.13, linewidth=0)
        axes.grid(visible=True)
        self.note(axes, label, x=x, y=y, low=low, high=high)

    def points(
        self, axes: Axes, x: Sequence[Interval], y: Sequence[Interval], label: str, index: int, **changes: Any
    ) -> None:
        """Draw a series with error bars in both directions."""
        style = series(index, **changes)
        (x_low, x_mean, x_high), (y_low, y_mean, y_high) = (
            np.array([[value[end] for value in values] for end in ("low", "mean", "high")], float) for values in (x, y)
        )
        axes.hlines(y_mean, x_low, x_high, color=style["color"], linewidth=0.6)
        axes.vlines(x_mean, y_low, y_high, color=style["color"], linewidth=0.6)
        axes.plot(x_mean, y_mean, label=short(label), **style)
        axes.grid(visible=True)
        self.note(axes, label, x=x_mean, y=y_mean, low=y_low, high=y_high, x_low=x_low, x_high=x_high)

    def legend(self) -> None:
        """One legend under the whole figure, which grows to hold it."""
        entries: dict[str, Any] = {}
        for axes in self.axes:
            handles, labels = axes.get_legend_handles_labels()
            entries = entries | dict(zip(labels, handles, strict=True))
        longest = max(len(line) for label in entries for line in label.splitlines() or [""])
        columns = min(max(int(self.figure.get_figwidth() / (0.55 + 0.063 * longest)), 1), len(entries))
        legend = self.figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        with warnings.catch_warnings(action="ignore"):
            height_in = legend.get_window_extent().height / self.figure.dpi
        self.figure.set_figheight(self.figure.get_figheight() + height_in + 0.05)

    def save(self, stem: Path) -> None:
        """Write `stem` as .pdf, .png and .csv."""
        for suffix in ("pdf", "png"):
            save_figure(self.figure, stem.with_name(f"{stem.name}.{suffix}"))
            self.figure.set_layout_engine("none")  # The layout is found once; it takes half of the time.
        write_rows(stem.with_name(f"{stem.name}.csv"), self.numbers)


@in_paper_style
def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    with atomic(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks still shows in tables.
        figure.savefig(scratch)
