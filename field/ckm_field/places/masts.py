"""Sectors from a table of masts, with what it leaves out taken from the scenario."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ckm_field.importers.records import Records, check_positions, naming, read_records, refuse_degrees_as_metres
from ckm_field.places.mast_columns import position_column, with_usual_columns
from ckm_field.places.options import MastOptions
from ckm_field.readers import columns
from ckm_field.readers.formats import open_table
from ckm_field.readers.table import RawTable
from ckm_gym import InputError
from ckm_gym.kit.basics import Floats, Ints, reject_unknown
from ckm_gym.kit.maps import Masts, Scenario

# By role: the name in `build_map`'s table, the range of sane values, and the scenario's setting that stands in.
_OPTIONAL = {
    "height": ("height_m", 1, 700, "mast_m"),
    "azimuth": ("azimuth_deg", -360, 360, "sectors"),
    "tilt": ("tilt_deg", -90, 90, "tilt_deg"),
    "power": ("power_dbm", -50, 100, "power_dbm"),
    "frequency": ("frequency_ghz", 0.1, 100, "frequency_ghz"),
}
COLUMNS = {"x_m": "x", "y_m": "y"} | {name: role for role, (name, *_) in _OPTIONAL.items()}
_OPERATOR = {"operator", "operateur", "opérateur", "provider", "mnc", "plmn", "licensee"}
_ELEVATION = {"elevation", "ele", "alt", "altitude", "msl", "amsl", "asl", "z"}
_TALL_MAST_M = 150.0
_HEIGHT_LIKE = re.compile(r"height|hauteur|altura|altezza|h(oe|ö)he|hoogte|\b(ant\w*|tower|mast|struc\w*)?h[gt]t?\b")
_NOT_ITS_OWN = {"ground", "terrain", "haat", "acc", "accuracy", "err", "error", "beamwidth"}
_POWER_UNITS = {"w": "watts", "dbw": "dBW", "dbm": "dBm"}
_PER_GHZ = {"ghz": 1, "mhz": 1e3, "khz": 1e6, "hz": 1e9}


def read_masts(path: Path, options: MastOptions) -> Records:
    """Rows in dBm and GHz, with NaN for what a row does not give."""
    with naming(path):
        table, notes = _opened(path, options)
        height_columns = columns.candidates(table.header, "height", options)
        above_ground = [at for at in height_columns if not _is_elevation(table.header[at])] or _height_like(
            table.header
        )
        if options.height_column is None and above_ground and above_ground != height_columns:
            if len(above_ground) > 1:
                listed = ", ".join(repr(table.header[at]) for at in above_ground)
                raise InputError(f"Several columns could be the height: {listed}. Choose one with --height-column.")
            options = replace(options, height_column=table.header[above_ground[0]])
        rows = _placed_rows(path, table, options, list(_OPTIONAL))
        rows.notes += notes
        _to_usual_units(rows, options)
        if "height" in rows.data and options.height_column is None and _is_elevation(rows.names["height"]):
            _doubt_elevation(rows)
        _check_ranges(rows)
    if unplaced := rows.dropped["no position"]:
        rows.warnings.append(f"{unplaced:,} rows have no position, so those masts are missing from the map.")
    operators = [name for name in table.header if columns.words(name) & _OPERATOR]
    if operators and "frequency" not in rows.names and not options.where:
        rows.warnings.append(
            "All operators are put on one channel, where they interfere. Pick one with --where "
            f"{operators[0].strip()}=VALUE."
        )
    return rows


def standing_masts(path: Path, options: MastOptions) -> Records:
    """The position of every row, whether it sends or not, and the greatest height that it gives, or NaN."""
    options = replace(options, where=())
    with naming(path):
        table, _ = _opened(path, options)
        rows = _placed_rows(path, table, options, [])
        header = table.header
        rows.data["height"] = np.full(len(rows), np.nan)
    _, low_m, high_m, _ = _OPTIONAL["height"]
    named = columns.candidates(header, "height", options)
    elevations = [at for at in named if options.height_column is None and _is_elevation(header[at])]
    usable = {*named, *_height_like(header)} - set(elevations)
    for at in sorted(usable or elevations):
        with suppress(InputError):  # Those rows then have no height.
            heights = read_records(path, _opened(path, options)[0], {"height": at}, options)
            if at in elevations:
                _doubt_elevation(heights)
            pairs = zip(heights["row"].tolist(), heights.data.get("height", ()), strict=False)
            by_row = {row: height_m for row, height_m in pairs if low_m <= height_m <= high_m}
            rows.data["height"] = np.fmax(rows["height"], [by_row.get(row, np.nan) for row in rows["row"].tolist()])
    lost = rows.dropped.total() - rows.dropped["empty row"] - rows.dropped["a summary row"]
    rows.warnings = [f"{lost:,} rows have no usable position, so no plan avoids those masts."] if lost else []
    return rows


def _opened(path: Path, options: MastOptions) -> tuple[RawTable, list[str]]:
    return with_usual_columns(open_table(path, options, partial(_header_score, options)), options)


def _placed_rows(path: Path, table: RawTable, options: MastOptions, roles: list[str]) -> Records:
    chosen = columns.choose(table, options, columns.position_roles(table.header, options), roles)
    rows = read_records(path, table, chosen, options)
    check_positions(rows)
    refuse_degrees_as_metres(rows)
    if not len(rows):
        raise InputError(f"No row is usable. Check the columns and --where.\n{rows.account()}")
    return rows


def _height_like(header: Sequence[str]) -> list[int]:
    """Columns that a register may use for the height of an antenna or of its tower."""
    words = [columns.words(name) for name in header]
    found = [
        at
        for at, heading in enumerate(words)
        if _HEIGHT_LIKE.search(" ".join(heading)) and not _is_elevation(header[at])
    ]
    return [at for at in found if not words[at] & _NOT_ITS_OWN or {"above", "ground"} <= words[at]]


def _header_score(options: MastOptions, row: Sequence[str]) -> int:
    roles = (*columns.POSITION_ROLES, *_OPTIONAL)
    return columns.header_score(roles, options, row) + (0 if position_column(row) is None else 2)


def _is_elevation(name: str) -> bool:
    return bool((words := columns.words(name)) & _ELEVATION) and "agl" not in words


def _doubt_elevation(rows: Records) -> None:
    """A column of elevations is the ground's, unless its values could all be a mast's own."""
    name = rows.names["height"]
    if np.nan_to_num(rows["height"]).max() > _TALL_MAST_M or columns.words(name) & {"msl", "amsl", "asl"}:
        del rows.data["height"]
        rows.warnings.append(
            f"{name!r} is taken as the ground's elevation, so the masts' heights are assumed. "
            f"If it holds their heights above ground, add --height-column {name!r}."
        )
    else:
        rows.warnings.append(f"{name!r} is taken as the masts' height above ground. Check that it is not the ground's.")


def masts_from_arrays(given: Any) -> Records:
    """Read masts from columns by name, or from rows that hold the first few of `COLUMNS` in order."""
    try:
        named: Any = given if isinstance(given, Mapping) or hasattr(given, "columns") else None
        if named is None and np.shape(given)[1] <= len(COLUMNS):
            named = dict(zip(COLUMNS, np.asarray(given, float).T, strict=False))
        reject_unknown(named, set(COLUMNS), "column of masts")
        values = np.broadcast_arrays(*(np.array(named[name], np.float64, ndmin=1) for name in named))
        data = {COLUMNS[name]: column.copy() for name, column in zip(named, values, strict=True)}
        unplaced = ~np.isfinite(data["x"] + data["y"])
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, KeyError) as error:
        raise InputError(
            f"masts must be a table of numbers with the columns {', '.join(COLUMNS)}; the first two are needed."
        ) from error
    if unplaced.any() or unplaced.ndim != 1 or not unplaced.size:
        raise InputError("Every row of masts needs a finite x_m and y_m, and there must be one.")
    rows = Records(
        Path("masts"),
        {role: name for name, role in COLUMNS.items() if role in data},
        data | {"row": np.arange(len(unplaced))},
    )
    _check_ranges(rows)
    return rows


def _to_usual_units(rows: Records, options: MastOptions) -> None:
    if "power" in rows.data:
        found = columns.words(rows.names["power"])
        unit = options.power_unit or (
            "dbw" if "dbw" in found or {"db", "w"} <= found else "w" if found & {"w", "watt", "watts"} else "dbm"
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            rows.data["power"] = (
                10 * np.log10(np.maximum(rows["power"], 0)) + 30
                if unit == "w"
                else rows["power"] + (30 if unit == "dbw" else 0)
            )
        rows.notes.append(f"power read as {_POWER_UNITS[unit]} (see --power-unit)")
    if "frequency" in rows.data:
        values = rows["frequency"]
        by_size = 1e3 ** np.searchsorted([100, 1e5, 1e8], np.nan_to_num(values), "right")
        rows.data["frequency"] = values / next(
            (factor for word, factor in _PER_GHZ.items() if word in columns.words(rows.names["frequency"])), by_size
        )


def _check_ranges(rows: Records) -> None:
    for role, (name, low, high, _) in _OPTIONAL.items():
        if role in rows.data and (bad := (rows[role] < low) | (rows[role] > high)).any():
            cure = f"Check that {rows.names[role]!r} is the right column, and its unit."
            rows.drop_absurd(bad, f"a {name} outside {low} to {high}", f"{rows[role][bad][0]:g}", cure)


def sectors_of(rows: Records, scenario: Scenario) -> tuple[Masts, Ints]:
    """Turn rows in metres into sectors, sorted by position, and give the row of each.

    Of rows with one place, azimuth and channel, the strongest is kept.
    """
    for role, (_, _, _, setting) in _OPTIONAL.items():
        values = rows.data.setdefault(role, np.full(len(rows), np.nan))
        if (missing := np.isnan(values)).any():
            what = (
                f"{scenario.sectors} sectors from north"
                if role == "azimuth"
                else f"{setting}={getattr(scenario, setting):g}"
            )
            rows.notes.append(f"{int(missing.sum()):,} with no {role}: assumed {what}")
            values[missing] = np.nan if role == "azimuth" else getattr(scenario, setting)
    rows.data["frequency"] = rows["frequency"].round(4)
    rows.data["azimuth"] = rows["azimuth"] % 360
    same = np.column_stack(
        [
            *(rows[role].round() for role in ("x", "y", "height")),
            np.nan_to_num(rows["azimuth"].round(), nan=-1),
            rows["frequency"],
        ]
    )
    by_power = np.argsort(-rows["power"], kind="stable")
    rows.drop(
        ~np.isin(np.arange(len(rows)), by_power[np.unique(same[by_power], axis=0, return_index=True)[1]]),
        "a duplicate, merged",
    )
    counts = np.where(np.isnan(rows["azimuth"]), scenario.sectors, 1)
    row = np.arange(len(rows)).repeat(counts)
    spread_deg = (np.arange(len(row)) - (counts.cumsum() - counts)[row]) * 360 / scenario.sectors
    azimuth_deg: Floats = np.nan_to_num(rows["azimuth"][row]) + spread_deg
    sites, site = np.unique(
        np.column_stack([rows[role][row] for role in ("x", "y", "height", "tilt", "frequency")]),
        axis=0,
        return_inverse=True,
    )
    order = np.argsort(site, kind="stable")
    masts = Masts(
        sites_m=np.ascontiguousarray(sites[:, :3]),
        tilt_deg=sites[:, 3],
        frequency_ghz=sites[:, 4],
        site=site[order],
        bearing_deg=(90 - azimuth_deg[order]) % 360,
        power_dbm=rows["power"][row][order],
    )
    return masts, rows["row"][row][order].astype(np.int64)
