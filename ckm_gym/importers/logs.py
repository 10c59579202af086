"""From logs to a map: project, drop stray fixes, average by cell, and interpolate the rest."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ckm_gym.importers.log_reader import Log, read_log
from ckm_gym.importers.options import ImportOptions, LogOptions
from ckm_gym.importers.quantities import given_heights, quantity_notes
from ckm_gym.importers.survey import Imported, completed
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.maps.geo import to_metres
from ckm_gym.maps.limits import MAX_ROWS, check_cells
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError

_STRAY_GAP_M = {"position": 500.0, "height": 200.0}
_STRAY_SHARE = 0.1


def import_logs(
    paths: Sequence[Path], options: ImportOptions, log_options: LogOptions, into: ChannelMap | None = None
) -> Imported:
    """A new map around the samples, or `into` with the cells that the logs crossed replaced."""
    if options.cell is None and into is None:
        raise InputError("Say how large the map's cells are, as in --cell 10 (metres).")
    if into is not None and options.cell not in (None, into.cell_m):
        raise InputError(f"The map has cells of {into.cell_m:g} m, and --into keeps its grid. Leave --cell out.")
    anchor = options.anchor or (into.anchor_deg if into else None)
    logs: list[Log] = []
    for path, height_m in zip(paths, given_heights(paths, options.height_m), strict=True):
        logs.append(
            read_log(path, log_options, options.quantity, height_m, prefer_metres=into is not None and anchor is None)
        )
        if sum(len(log.samples) for log in logs) > MAX_ROWS:
            raise InputError(
                f"The logs have over {MAX_ROWS:,} usable rows, which is the limit. Add some later with --into."
            )
    notes = _check_together(logs, anchor, into)
    if into is None and not log_options.keep_strays:
        _drop_strays(logs)
    anchor = _project(logs, anchor)
    grid = into or _grid_around(_stacked(logs), options.cell or 0.0)
    for log in logs:
        if not log.height_from:
            log.samples[:, 2] = grid.height_m(0)
        cells = grid.cells_at(log.samples[:, :3])
        log.drop(((cells < 0) | (cells >= grid.shape)).any(axis=1), "outside the map")
        log.drop(grid.blocked[tuple(grid.cells_at(log.samples[:, :3]).T)], "in a blocked cell")
    samples = _stacked(logs)
    if into is None and len(samples) > 1 and np.ptp(samples[:, 3]) == 0:
        raise InputError(
            f"The column {logs[0].used_columns[0]!r} is constant at {samples[0, 3]:g} dB, which is no map. "
            "Check --sinr-column."
        )
    means_db, positions = _cell_means(samples, grid)
    flown = ~np.isnan(means_db)
    earlier_db = np.where(into.known, into.sinr_db, np.nan) if into else np.nan
    lines = [log.account() for log in logs]
    lines.append(
        f"In all: {len(samples):,} rows used, at {positions:,} distinct positions in {int(flown.sum()):,} cells"
    )
    lines.append(f"Values: {samples[:, 3].min():g} to {samples[:, 3].max():g} dB, mean {samples[:, 3].mean():.2f}")
    lines.append("Extent: {:.0f} m east by {:.0f} m north by {:.0f} m up".format(*np.ptp(samples[:, :3], axis=0)))
    notes += [f"{log.path.name}: {warning}" for log in logs for warning in log.warnings]
    result = completed(np.where(flown, means_db, earlier_db), replace(grid, anchor_deg=anchor))
    if into is not None and into.measured is not None:
        result = replace(result, measured=result.surveyed)
    return Imported(result, lines, notes + quantity_notes(samples[:, 3], options.quantity))


def _stacked(logs: list[Log]) -> Floats:
    samples = np.concatenate([log.samples for log in logs])
    if len(samples) == 0:
        raise InputError(
            "\n".join(
                ["No row is usable. Check the columns, the units and the area.", *(log.account() for log in logs)]
            )
        )
    return samples


def _check_together(logs: list[Log], anchor: tuple[float, float] | None, into: ChannelMap | None) -> list[str]:
    _stacked(logs)
    if anchor is None and any(log.geographic for log in logs) and (into or not all(log.geographic for log in logs)):
        raise InputError(
            "Some positions are in degrees and others in metres. Say where x = y = 0 m is with --anchor LAT LON."
        )
    flat = [log.path.name for log in logs if not log.height_from]
    if flat and (len(flat) < len(logs) or (into and into.shape[2] > 1)):
        raise InputError(
            f"{flat[0]} has no height, so its layer is unknown. Give --height-m, or put it in the name, as in 40m.csv."
        )
    notes = [f"{log.path.name} has no usable row." for log in logs if not len(log.samples)]
    if flat and into is None:
        notes.append(
            "No height is in a column, a flag or a file's name, so the map is one layer on the ground. See --height-m."
        )
    return notes


def _drop_strays(logs: list[Log]) -> None:
    samples = _stacked(logs)
    centre = np.quantile(samples[:, :3], 0.5, axis=0, method="lower")
    offsets = samples[:, :3] - centre
    if len({log.geographic for log in logs}) > 1:
        offsets[:, :2] = 0  # Degrees and metres cannot be compared yet; the limit on cells still holds.
    elif logs[0].geographic:
        offsets[:, 0], offsets[:, 1] = to_metres((centre[1], centre[0]), samples[:, 1], samples[:, 0])
    from_column = np.concatenate([np.full(len(log.samples), log.height_from == "its column") for log in logs])
    distances = {"position": np.hypot(offsets[:, 0], offsets[:, 1]), "height": np.abs(offsets[:, 2]) * from_column}
    stray = np.any([_beyond_gap(distance, _STRAY_GAP_M[kind]) for kind, distance in distances.items()], axis=0)
    edges = np.cumsum([len(log.samples) for log in logs])[:-1]
    for log, rows, away in zip(
        logs, np.split(stray, edges), np.split(np.maximum(*distances.values()), edges), strict=True
    ):
        if rows.any():
            log.warnings.append(
                f"{int(rows.sum()):,} stray fixes, up to {away[rows].max():,.0f} m away, are left out. "
                "See --keep-strays."
            )
        log.drop(rows, "a stray fix")


def _beyond_gap(distance_m: Floats, least_gap_m: float) -> Bools:
    """The few samples beyond an empty ring around the rest: a long leg has no such ring, however long the hover."""
    ranked = np.sort(distance_m)
    bulk = max(len(ranked) - max(int(_STRAY_SHARE * len(ranked)), 1) - 1, 0)
    spacing_m = 8 * ranked[bulk] / np.sqrt(len(ranked))
    gaps = np.flatnonzero(np.diff(ranked[bulk:]) > np.maximum(max(least_gap_m, spacing_m), ranked[bulk:-1] / 2))
    return distance_m > (ranked[bulk + gaps[0]] if len(gaps) and len(ranked) > 3 else np.inf)


def _project(logs: list[Log], anchor: tuple[float, float] | None) -> tuple[float, float] | None:
    """Turn degrees into metres, by default from the survey's south-west corner. Returns the anchor."""
    geographic = [log for log in logs if log.geographic]
    if geographic and anchor is None:
        longitude, latitude = _stacked(geographic)[:, :2].T
        west = longitude[longitude > 0] if np.ptp(longitude) > 180 else longitude
        anchor = float(latitude.min()), float(west.min())
    for log in geographic:
        assert anchor is not None
        log.samples[:, 0], log.samples[:, 1] = to_metres(anchor, log.samples[:, 1], log.samples[:, 0])
    return anchor


def _grid_around(samples: Floats, cell_m: float) -> ChannelMap:
    """The south-west sample and the median height are at cell centres, so regular spacings and levels stay centred."""
    origin_m = samples[:, :3].min(axis=0) - cell_m / 2
    heights_m = np.unique(samples[:, 2])
    level_m = heights_m[len(heights_m) // 2]
    origin_m[2] = (
        level_m - cell_m * (np.floor((level_m - heights_m[0]) / cell_m + 0.5 + 1e-9) + 0.5) if heights_m.any() else 0
    )
    shape = [int(side) + 1 for side in np.floor((samples[:, :3].max(axis=0) - origin_m) / cell_m)]
    check_cells(shape, f"At --cell {cell_m:g} the survey", "Use a larger --cell, and check the positions' units.")
    return ChannelMap(np.zeros(shape), cell_m, tuple(origin_m))


def _cell_means(samples: Floats, grid: ChannelMap) -> tuple[Floats, int]:
    """The mean in dB at each distinct position and then over a cell's positions, so that a hover counts once."""
    samples = samples[np.lexsort(samples.T[::-1])]
    first = np.flatnonzero(np.r_[True, (np.diff(samples[:, :3], axis=0) != 0).any(axis=1)])
    at_position_db = np.add.reduceat(samples[:, 3], first) / np.diff(np.r_[first, len(samples)])
    cells = np.ravel_multi_index(tuple(grid.cells_at(samples[first, :3]).T), grid.shape)
    with np.errstate(invalid="ignore"):
        means_db = np.bincount(cells, at_position_db, grid.sinr_db.size) / np.bincount(
            cells, minlength=grid.sinr_db.size
        )
    return means_db.reshape(grid.shape), len(first)
