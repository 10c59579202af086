"""What `ckm-map` says and draws about a map."""

from typing import TYPE_CHECKING

import numpy as np

from ckm_field.importers.survey import BLOCK_CELLS, FOLDS, cross_validated_rmse_db
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.estimators import fit_variogram
from ckm_gym.kit.maps import DATUM_WORDS, QUANTITY_WORDS, describe_shape, to_degrees

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LAYERS_DRAWN = 5


def describe(channel_map: ChannelMap, threshold_db: float) -> list[str]:
    """Extent, coverage and values."""
    free = int((~channel_map.blocked).sum())
    real = int(channel_map.real.sum())
    lines = [
        f"Grid: {describe_shape(channel_map.shape)} cells of {channel_map.cell_m:g} m; {channel_map.describe_extent()}"
    ]
    if channel_map.anchor_deg is not None:
        corners_m = channel_map.centres_m(np.outer([0, 1], np.subtract(channel_map.shape, 1)))
        (south, north), (west, east) = to_degrees(channel_map.anchor_deg, corners_m[:, 0], corners_m[:, 1])
        lines.append(
            f"Place: latitude {south:.6f} to {north:.6f}, longitude {west:.6f} to {east:.6f} (outer cells' centres)"
        )
    ground = "" if channel_map.ground_m is None else f"; the ground is {channel_map.ground_m:g} m above sea level"
    lines.append(f"Heights: {DATUM_WORDS[channel_map.datum]}{ground}")
    sectors = (
        "" if channel_map.serving is None else f"; serving sectors: {len(np.setdiff1d(channel_map.serving, -1)):,}"
    )
    lines.append(f"Quantity: {QUANTITY_WORDS[channel_map.quantity]}{sectors}")
    lines.append(f"Blocked: {channel_map.blocked.mean():.1%} of cells")
    lines.append(
        f"Coverage: {real:,} of {free:,} free cells hold real data ({real / free:.1%})"
        + ("; the file interpolates the rest, and episodes draw them" if real < free else "")
    )
    if channel_map.measured is not None:
        lines.append(f"Known at reset: {channel_map.known.sum() / free:.1%} of free cells")
    values_db = channel_map.sinr_db[channel_map.real & np.isfinite(channel_map.sinr_db)]
    if values_db.size:
        spread = f"{values_db.min():.1f} to {values_db.max():.1f} dB, mean {values_db.mean():.2f}"
        lines.append(f"Cell values: {spread}; {np.mean(values_db < threshold_db):.1%} are below {threshold_db:g} dB")
    return lines


def statistics(channel_map: ChannelMap) -> list[str]:
    """The variogram of the known cells, and how well Kriging predicts them."""
    known = channel_map.known
    rmse_db = cross_validated_rmse_db(channel_map)
    fit = fit_variogram(np.where(known, channel_map.sinr_db, 0.0), known, channel_map.cell_m)
    error = "too few cells"
    if rmse_db is not None:
        method = f"{FOLDS} folds of {BLOCK_CELLS} x {BLOCK_CELLS} columns"
        error = f"RMSE {rmse_db:.2f} dB ({method}); the mean alone gives {channel_map.sinr_db[known].std():.2f} dB"
    variogram = f"nugget {fit.nugget:.2f} dB^2, partial sill {fit.partial_sill:.2f} dB^2, scale {fit.scale_m:.0f} m"
    return [f"Variogram: {variogram}", f"Cross-validated error: {error}"]


def map_figure(channel_map: ChannelMap, threshold_db: float, drawn_db: Floats | None = None) -> "Figure":
    """Up to five layers; for a partly known map, the known cells below them, and then a draw of its gaps."""
    from matplotlib.figure import Figure

    from ckm_gym.kit.plotting import draw_layer, draw_place, sinr_bar, sinr_scale, value_label

    layers = np.unique(np.linspace(0, channel_map.shape[2] - 1, _MAX_LAYERS_DRAWN).round().astype(int))
    rows = {"": channel_map.sinr_db}
    if (channel_map.known != ~channel_map.blocked).any():
        whole = ", with interpolation" if (channel_map.real != ~channel_map.blocked).any() else ""
        rows = {
            whole: channel_map.sinr_db,
            ", known cells only": np.where(channel_map.known, channel_map.sinr_db, np.nan),
        }
    if drawn_db is not None:
        rows[", with the gaps drawn"] = drawn_db
    figure = Figure(figsize=(3.1 * len(layers) + 2, 3.1 * len(rows) + 0.4), layout="constrained")
    axes = figure.subplots(len(rows), len(layers), squeeze=False)
    scale = sinr_scale(channel_map.sinr_db[channel_map.real], threshold_db)
    for row, (title, values_db) in zip(axes, rows.items(), strict=True):
        for panel, layer in zip(row, layers, strict=True):
            image = draw_layer(panel, channel_map, values_db, layer, scale)
            draw_place(panel, channel_map)
            panel.set_title(f"{channel_map.height_m(layer):.0f} m{title}", fontsize=10)
    sinr_bar(figure, image, value_label(channel_map), ax=axes, shrink=0.8)
    marks = ("; outlines: buildings" if channel_map.roof_m is not None else "") + (
        "; triangles and spokes: masts and sectors" if channel_map.masts is not None else ""
    )
    figure.suptitle(f"orange: outage; light grey: unknown; dark: blocked{marks}", fontsize=10, wrap=True)
    return figure
