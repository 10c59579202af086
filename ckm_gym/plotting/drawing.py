"""Drawing maps and flights with Matplotlib, in metres, with colours that colour-blind readers can tell apart."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.support.arrays import Floats

BLOCKED_COLOUR = "#333333"
UNKNOWN_COLOUR = "#bdbdbd"
MAST_COLOUR = "#009E73"
SINR_COLOURS = "PuOr"  # Orange is outage, purple is coverage.


def uav_colour(uav: int) -> str:
    """A colour for each UAV of a fleet, none of them like the colours of a map or of outage."""
    return ("#0072B2", "#009E73", "#CC79A7", "#000000", "#56B4E9", "#999933", "#882255", "#44AA99")[uav % 8]


def sinr_range_db(values_db: Floats, threshold_db: float) -> tuple[float, float]:
    """The ends of a colour scale that holds nearly all values, and the threshold."""
    finite = values_db[np.isfinite(values_db)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (threshold_db, threshold_db)
    return min(low, threshold_db - 3), max(high, threshold_db + 3)


def sinr_scale(values_db: Floats, threshold_db: float) -> Normalize:
    """A colour scale whose neutral middle is the outage threshold."""
    return TwoSlopeNorm(threshold_db, *sinr_range_db(values_db, threshold_db))


def sinr_bar(figure: Figure, image: AxesImage, label: str = "SINR (dB)", **where: Any) -> None:
    """The key to a `sinr_scale`. Its halves differ in scale, so each gets its own ticks."""
    scale: Any = image.norm
    low, high = np.ceil(scale.vmin), np.floor(scale.vmax)
    ticks = [low, round((low + scale.vcenter) / 2), scale.vcenter, round((high + scale.vcenter) / 2), high]
    figure.colorbar(image, label=label, ticks=ticks, format="%g", **where)


def draw_layer(
    axes: Axes, grid: ChannelMap, values: Floats, layer: int, scale: Normalize, colours: str = SINR_COLOURS
) -> AxesImage:
    """Draw a layer of `values` on the map's grid, east to the right and north up. NaN is grey, blocked cells dark."""
    x_m, y_m, _ = grid.origin_m
    nx, ny, _ = grid.shape
    cell_m = grid.cell_m
    values = values[..., layer]
    blocked = grid.blocked[..., layer]
    placed: dict[str, Any] = {
        "origin": "lower",
        "extent": (x_m, x_m + nx * cell_m, y_m, y_m + ny * cell_m),
        "interpolation": "nearest",
    }
    image = axes.imshow(values.T, cmap=mpl.colormaps[colours].with_extremes(bad=UNKNOWN_COLOUR), norm=scale, **placed)
    if blocked.any():
        axes.imshow(blocked.T[..., None] * np.array(mpl.colors.to_rgba(BLOCKED_COLOUR)), **placed)
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.locator_params(nbins=3)
    return image


def value_label(channel_map: ChannelMap) -> str:
    """What a map's values are, for a colour bar."""
    labels = {
        "power": "received power (dBm)",
        "path-loss": "path loss, negated (dB)",
        "outage-probability": "odds against outage (dB)",
    }
    return labels.get(channel_map.quantity, "SINR (dB)")


def draw_place(axes: Axes, grid: ChannelMap) -> None:
    """Outline the columns that hold a building, and mark the masts with a spoke for each sector."""
    axes.autoscale(False)
    if grid.roof_m is not None:
        built = np.pad(grid.roof_m > 0, 1)
        sides = []
        for axis, along in enumerate(((0, 1), (1, 0))):
            corners = np.argwhere(np.diff(built, axis=axis)) - along
            sides.append(np.stack([corners, corners + along], axis=1))
        axes.add_collection(
            LineCollection(
                list(grid.origin_m[:2] + np.concatenate(sides) * grid.cell_m), colors="black", linewidths=0.3
            )
        )
    if grid.masts is not None:
        feet_m = grid.masts[:, :2]
        azimuth = np.radians(grid.masts[:, 3])
        tips_m = feet_m + 0.06 * max(grid.shape[:2]) * grid.cell_m * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        axes.add_collection(
            LineCollection(list(np.stack([feet_m, tips_m], axis=1)), colors=MAST_COLOUR, linewidths=1.5)
        )
        axes.plot(*feet_m.T, "^", color=MAST_COLOUR, markeredgecolor="white", markersize=7)


def draw_masts(axes: Axes, sites_m: Floats) -> None:
    """Mark (n, 2) sites. One beyond the picture is hollow, and stands at the edge, in its direction from the middle."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    middle = limits.mean(axis=1)
    half = np.ptp(limits, axis=1) / 2
    beyond = np.maximum((np.abs(sites_m - middle) / half).max(axis=1, keepdims=True), 1)
    shown = middle + (sites_m - middle) / beyond
    style = {"color": "black", "markersize": 5, "clip_on": False}
    for label, face, chosen in (("mast", "black", beyond[:, 0] == 1), ("mast, farther out", "white", beyond[:, 0] > 1)):
        if chosen.any():
            axes.plot(*shown[chosen].T, "^", markerfacecolor=face, label=label, scalex=False, scaley=False, **style)  # type: ignore[arg-type]


def busiest_layer(cells: ArrayLike) -> int:
    """The layer that holds most of some (n, 3) cells."""
    return int(np.bincount(np.asarray(cells)[:, 2]).argmax())


def draw_flight(axes: Axes, points_m: Floats, colour: str = "black", **style: Any) -> None:
    """Draw a flight from above, outlined so that it shows on any map."""
    outline = [withStroke(linewidth=3.4, foreground="white")]
    axes.plot(points_m[:, 0], points_m[:, 1], color=colour, linewidth=1.8, path_effects=outline, **style)


def draw_ends(axes: Axes, start_m: Floats, goal_m: Floats) -> None:
    """Mark the start with a circle and the goal with a star."""
    style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "zorder": 5, "clip_on": False}
    axes.plot(*goal_m[:2], "*", markersize=11, label="goal", **style)
    axes.plot(*start_m[:2], "o", markersize=6, label="start", **style)
