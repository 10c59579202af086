"""The one path from samples to a map: agree on what they mean, place them, average by cell, interpolate the rest."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from ckm_field.importers.logs import placing
from ckm_field.importers.logs.datums import one_datum
from ckm_field.importers.logs.reading import Log, read_logs
from ckm_field.importers.logs.values import outage_db
from ckm_field.importers.options import ImportOptions, LogOptions
from ckm_field.importers.quantities import one_quantity, quantity_notes
from ckm_field.importers.records import Records
from ckm_field.importers.survey import Imported, completed
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Floats, Ints


def import_logs(
    paths: Sequence[Path],
    options: ImportOptions,
    log_options: LogOptions,
    into: ChannelMap | None = None,
    key: str | None = None,
) -> Imported:
    """A new map around the samples, or `into` with the cells that the logs crossed replaced."""
    if into is not None and options.cell not in (None, into.cell_m):
        raise InputError(f"The map has cells of {into.cell_m:g} m, and --into keeps its grid. Leave --cell out.")
    if into is not None and into.anchor_deg and options.anchor not in (None, into.anchor_deg):
        raise InputError(f"The map is anchored at {into.anchor_deg}, and --into keeps its grid. Leave --anchor out.")
    if log_options.grow and into is None:
        raise InputError("--grow enlarges the map of --into. Add that, or leave --grow out.")
    anchor = options.anchor or (into.anchor_deg if into else None)
    logs = read_logs(paths, options, log_options, key, prefer_metres=into is not None and anchor is None)
    rows = [log.rows for log in logs]
    if options.crop:
        placing.crop(rows, options.crop)
    warnings = _check_together(logs, anchor, into)
    lines = []
    sources = [(log.rows.path.name, log.quantity, log.rows["sinr"]) for log in logs]
    quantity = one_quantity([("the map", into.quantity, into.sinr_db[into.known]), *sources] if into else sources)
    datum, ground_m = one_datum(logs, options, into)
    if (into is None or log_options.grow) and not log_options.keep_strays:
        placing.drop_strays(rows, [log.height_heading is not None for log in logs])
    anchor = placing.project(rows, anchor)
    cell_m = into.cell_m if into else options.cell or placing.fitting_cell_m(placing.points_of(rows))
    if not (into or options.cell):
        lines.append(f"Cells of {cell_m:g} m were chosen from the samples' spacing and spread. See --cell.")
    grid = _grid_for(logs, into, cell_m, log_options.grow)
    if into is not None and grid.shape != into.shape and (into.blocked.any() or into.roof_m is not None):
        warnings.append("The grid has grown past what the map knows of obstacles. Check the new cells before flying.")
    grid = _with_filled_blocked(rows, grid, lines)
    points_m = placing.points_of(rows)
    values_db = np.concatenate([log["sinr"] for log in rows])
    if (lost := np.isinf(values_db)).any():
        values_db[lost] = outage_db(rows, quantity, log_options)
        lines.append(f"No service: {int(lost.sum()):,} rows count as outage, at {values_db[lost][0]:g} dB")
    if into is None and len(values_db) > 1 and np.ptp(values_db) == 0:
        raise InputError(
            f"The column {rows[0].names['sinr']!r} is constant at {values_db[0]:g} dB, which is no map. Check "
            "--sinr-column."
        )
    means_db, positions = _cell_means(points_m, values_db, grid)
    flown = ~np.isnan(means_db)
    lines = [
        *(log.account() for log in rows),
        *lines,
        f"In all: {len(values_db):,} rows used, at {positions:,} distinct positions in {int(flown.sum()):,} cells",
        f"Values: {values_db.min():g} to {values_db.max():g} dB, mean {values_db.mean():.2f}",
        "Extent: {:.0f} m east by {:.0f} m north by {:.0f} m up".format(*np.ptp(points_m, axis=0)),
    ]
    warnings += [f"{log.path.name}: {warning}" for log in rows for warning in log.warnings]
    serving = _serving(rows, points_m, grid, warnings)
    grid = replace(grid, anchor_deg=anchor, datum=datum, ground_m=ground_m, quantity=quantity, serving=serving)
    grid = replace(grid, sector_power_db=None)  # Modelled powers no longer give the SINR where it was read.
    result = completed(np.where(flown, means_db, np.where(grid.known, grid.sinr_db, np.nan) if into else np.nan), grid)
    if into is not None and into.measured is not None:
        result = replace(result, measured=result.surveyed)
    return Imported(result, lines, warnings + quantity_notes(values_db, quantity, options.quantity))


def _check_together(logs: list[Log], anchor: tuple[float, float] | None, into: ChannelMap | None) -> list[str]:
    placing.points_of([log.rows for log in logs])
    geographic = [log.rows.geographic for log in logs]
    if anchor is None and any(geographic) and (into or not all(geographic)):
        raise InputError(
            "Some positions are in degrees and others in metres. Say where x = y = 0 m is with --anchor LAT LON."
        )
    flat = [log.rows.path.name for log in logs if not log.has_height]
    if flat and (len(flat) < len(logs) or (into and into.shape[2] > 1)):
        raise InputError(
            f"{flat[0]} has no height, so its layer is unknown. Give --height-m, or put it in the name, as in 40m.csv."
        )
    notes = [f"{log.rows.path.name} has no usable row." for log in logs if not len(log.rows)]
    if flat and into is None:
        notes.append(
            "No height is in a column, a flag or a file's name, so the map is one layer on the ground. See --height-m."
        )
    return notes


def _grid_for(logs: list[Log], into: ChannelMap | None, cell_m: float, grow: bool) -> ChannelMap:
    """The rows that it does not hold are left out."""
    rows = [log.rows for log in logs]
    grid = into or placing.grid_around(placing.points_of(rows), cell_m)
    for log in logs:
        if not log.has_height:
            log.rows["height"][:] = grid.height_m(0)
    grid = placing.grown(grid, placing.points_of(rows)) if grow else grid
    for group in filter(len, rows):
        cells = grid.cells_at(placing.points_of([group]))
        outside = ((cells < 0) | (cells >= grid.shape)).any(axis=1)
        if outside.any():
            group.warnings.append(
                f"{int(outside.sum()):,} of {len(group):,} rows lie outside the map, and are left out. Add --grow to "
                "keep them."
            )
        group.drop(outside, "outside the map (see --grow)")
        group.drop(grid.blocked[tuple(cells[~outside].T)], "in a blocked cell")
    return grid


def _with_filled_blocked(rows: list[Records], grid: ChannelMap, lines: list[str]) -> ChannelMap:
    """A cell is blocked if at least half of its rows hold a value of `--fill`. Such rows, and such cells', go."""
    if not (filled := np.concatenate([log["filled"] for log in rows])).any():
        return grid
    votes = np.zeros((2, *grid.shape), np.int32)
    np.add.at(votes, (filled.astype(int), *grid.cells_at(placing.points_of(rows)).T), 1)
    blocked = votes[1] >= np.maximum(votes[0], 1)
    for log in filter(len, rows):
        inside = blocked[tuple(grid.cells_at(placing.points_of([log])).T)]
        log.drop(log["filled"] | inside, "a value of --fill, or in a cell that it blocks")
    lines.append(f"--fill blocks {int(blocked.sum()):,} cells")
    return replace(grid, blocked=grid.blocked | blocked)


def _cell_means(points_m: Floats, values_db: Floats, grid: ChannelMap) -> tuple[Floats, int]:
    """The mean in dB at each distinct position and then over a cell's positions, so that a hover counts once."""
    order = np.lexsort((values_db, *points_m.T[::-1]))
    first = np.flatnonzero(np.r_[True, (np.diff(points_m[order], axis=0) != 0).any(axis=1)])
    at_position_db = np.add.reduceat(values_db[order], first) / np.diff(np.r_[first, len(order)])
    cells = np.ravel_multi_index(tuple(grid.cells_at(points_m[order[first]]).T), grid.shape)
    with np.errstate(invalid="ignore"):
        means_db = np.bincount(cells, at_position_db, grid.sinr_db.size) / np.bincount(
            cells, minlength=grid.sinr_db.size
        )
    return means_db.reshape(grid.shape), len(first)


def _serving(logs: list[Records], points_m: Floats, grid: ChannelMap, warnings: list[str]) -> Ints | None:
    """Each cell's most frequent id; a cell without one takes the nearest cell's."""
    ids = np.concatenate([log.data.get("cell_id", np.full(len(log), -1)) for log in logs])
    if (ids < 0).all():
        return None if grid.serving is None else np.where(grid.serving < 0, _nearest(grid.serving), grid.serving)
    if grid.sector_db is not None:
        warnings.append("The map numbers its own sectors, so the logs' cell ids are not used.")
        return grid.serving
    names, which = np.unique(ids[ids >= 0], return_inverse=True)
    cells = np.ravel_multi_index(tuple(grid.cells_at(points_m[ids >= 0]).T), grid.shape)
    pairs, counts = np.unique(cells * len(names) + which, return_counts=True)
    pairs = pairs[np.argsort(counts, kind="stable")]
    serving = np.full(grid.shape, -1) if grid.serving is None else np.where(grid.known, grid.serving, -1)
    serving.reshape(-1)[pairs // len(names)] = names[pairs % len(names)]
    return _nearest(serving)


def _nearest(serving: Ints) -> Ints:
    return np.asarray(serving[tuple(distance_transform_edt(serving < 0, return_distances=False, return_indices=True))])
