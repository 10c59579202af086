"""Log files as samples: rows with a position, a height and a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ckm_field.importers.logs import values
from ckm_field.importers.logs.joining import join
from ckm_field.importers.options import ImportOptions, LogOptions
from ckm_field.importers.quantities import given_heights, height_in_name
from ckm_field.importers.records import Records, check_positions, naming, read_records, refuse_degrees_as_metres
from ckm_field.readers import columns
from ckm_field.readers.formats import open_table
from ckm_field.readers.table import RawTable
from ckm_gym import InputError
from ckm_gym.kit.maps import MAX_ROWS, Quantity

_ROLES = ("sinr", *columns.POSITION_ROLES, "height")
_SMALLEST_USUAL_CELL_M = 0.1


@dataclass
class Log:
    """A file's samples, what they measure, and the heading of their heights if a column gave them."""

    rows: Records
    quantity: Quantity = "unknown"
    height_heading: str | None = None
    has_height: bool = True


def read_logs(
    paths: Sequence[Path], options: ImportOptions, log_options: LogOptions, key: str | None, prefer_metres: bool
) -> list[Log]:
    """A log with values and no positions is joined to those with positions and no values."""
    tables = []
    for path in paths:
        with naming(path):
            tables.append(open_table(path, log_options, partial(columns.header_score, _ROLES, log_options), key))
    has_values = [_has(table, ["sinr"], log_options) for table in tables]
    # Beside a GPS log with no heading, the numbers of the position's columns are meant for that log alone.
    has_bare_track = any(not (table.has_heading or valued) for table, valued in zip(tables, has_values, strict=True))
    has = [
        (valued, _has(table, columns.POSITION_ROLES, log_options, not (has_bare_track and valued)))
        for table, valued in zip(tables, has_values, strict=True)
    ]
    joined = (True, False) in has and (False, True) in has
    logs = list[Log]()
    tracks = list[Log]()
    radios = list[Log]()
    for path, table, height_m, (valued, placed) in zip(
        paths, tables, given_heights(paths, options.height_m), has, strict=True
    ):
        valued, placed = (valued, placed) if joined and valued != placed else (True, True)
        with naming(path):
            chosen = _columns(table, log_options, valued, placed, height_m is None, prefer_metres)
            log = Log(read_records(path, table, chosen, log_options, values.NO_SERVICE if valued else None))
            if placed:
                _place(log, height_m, options.cell)
        (logs if valued and placed else tracks if placed else radios).append(log)
        if sum(len(table.rows) for table in (*logs, *tracks, *radios)) > MAX_ROWS:
            raise InputError(
                f"The logs have over {MAX_ROWS:,} usable rows, which is the limit. Add some later with --into."
            )
    for log in radios:
        with naming(log.rows.path):
            if len({track.height_heading for track in tracks}) > 1:
                raise InputError(
                    "The GPS logs name their heights differently. Import each flight by itself, with --into."
                )
            join(log.rows, [track.rows for track in tracks], log_options)
        log.height_heading = tracks[0].height_heading
        log.has_height = all(track.has_height for track in tracks)
        log.rows.warnings += [
            f"in {track.rows.path.name}: {warning}" for track in tracks for warning in track.rows.warnings
        ]
    for log in logs + radios:
        with naming(log.rows.path):
            log.quantity = values.take_values(log.rows, log_options, options.quantity, options.fill_values)
            values.keep_one_cell(log.rows)
    return logs + radios


def _has(table: RawTable, roles: Sequence[str], options: LogOptions, by_number: bool = True) -> bool:
    return any(columns.candidates(table.header, role, options, by_number) for role in roles)


def _columns(
    table: RawTable, options: LogOptions, valued: bool, placed: bool, want_height: bool, prefer_metres: bool
) -> dict[str, int]:
    needed = ["sinr"] if valued else []
    needed += columns.position_roles(table.header, options, prefer_metres) if placed else []
    named = [role for role in ("cell_id", "serving") if valued and getattr(options, f"{role}_column")]
    chosen = columns.choose(
        table,
        options,
        needed + named + (["time"] if valued != placed else []),
        (["height"] if placed and want_height else []),
    )
    # These help where they are plain, and otherwise stop nothing.
    for role in [role for role in ("cell_id", "serving", "time") if valued and role not in chosen]:
        found = [index for index in columns.candidates(table.header, role, options) if index not in chosen.values()]
        found.sort(key=lambda index: not columns.words(table.header[index]) & {"pci", "physical"})
        if found and (role != "time" or "cell_id" in chosen):
            chosen[role] = found[0]
    return chosen


def _place(log: Log, height_m: float | None, cell_m: float | None) -> None:
    rows = log.rows
    if "height" in rows.data:
        log.height_heading = rows.names["height"]
    else:
        source = "--height-m"
        if height_m is None and (height_m := height_in_name(rows.path)) is not None:
            source = f"the file's name ({height_m:g} m)"
        log.has_height = height_m is not None
        rows.data["height"] = np.full(len(rows), height_m or 0.0)
        rows.notes.append(f"height from {source if log.has_height else 'nowhere'}")
    if "sinr" in rows.data:
        rows.drop(np.isnan(rows["sinr"]) & np.isnan(rows["x"] + rows["y"] + rows["height"]), "no value")
    check_positions(rows)
    rows.drop(~np.isfinite(rows["height"]), "no height")
    if cell_m is None or cell_m > _SMALLEST_USUAL_CELL_M:
        refuse_degrees_as_metres(rows)
