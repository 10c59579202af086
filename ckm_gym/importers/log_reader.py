"""One log file as samples, with every row that is left out counted by its reason."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ckm_gym.importers import columns
from ckm_gym.importers.numbers import NumberColumn
from ckm_gym.importers.options import LogOptions
from ckm_gym.importers.quantities import height_in_name, to_db
from ckm_gym.importers.tables import Table, open_table
from ckm_gym.maps.limits import MAX_ROWS
from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.errors import InputError

SENTINELS = (2147483647, -2147483648, 4294967295, 268435455, 65535, 32767, -32768, 99999, -99999, 9999, -9999)
_VALUE_SENTINELS = (*SENTINELS, 214748364.7, 3276.7, -3276.8, 999, -999)
_SINR_SENTINELS = (255, 127, -128, 99, -99, 99.9, -99.9)
_SINR_RANGE_DB, _OTHER_RANGE_DB = (-50.0, 70.0), (-200.0, 200.0)
_TOLERATED_SHARE = 0.2  # More bad rows than this is a wrong column or unit, not a few glitches.
_SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "minimum", "maximum"}
_LONG_ROW = "more fields than the header"


@dataclass
class Log:
    """Usable rows as (x or longitude, y or latitude, height, dB), and the account of all rows."""

    path: Path
    samples: Floats = field(default_factory=lambda: np.zeros((0, 4)))
    geographic: bool = False
    height_from: str = ""
    used_columns: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)

    def drop(self, rows: Bools | np.bool_, reason: str) -> None:
        """Leave rows out."""
        if rows.any():
            self.dropped[reason] += int(rows.sum())
            self.samples = self.samples[~rows]

    def account(self) -> str:
        """Rows read, used and dropped."""
        used = len(self.samples)
        head = f"{self.path.name}: {used + self.dropped.total():,} rows read, {used:,} used"
        source = f"  columns {', '.join(map(repr, self.used_columns))}; height from {self.height_from or 'nowhere'}"
        return "\n".join(
            [head, source, *(f"  {count:,} dropped: {reason}" for reason, count in self.dropped.most_common())]
        )


def read_log(
    path: Path, options: LogOptions, quantity: str, height_m: float | None, prefer_metres: bool = False
) -> Log:
    """Read and check a file. Errors name it."""
    log = Log(path)
    try:
        table = open_table(path, options)
        chosen = columns.choose_columns(table.header, options, height_m is None, prefer_metres)
        log.geographic, log.used_columns = (
            "latitude" in chosen,
            [table.header[index].strip() for index in chosen.values()],
        )
        _read_samples(log, table, chosen, options, height_m)
        _check_positions(log)
        _check_values(log, options, quantity)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error
    return log


def _collect(log: Log, table: Table, chosen: dict[str, int]) -> dict[str, NumberColumn]:
    numbers = {role: NumberColumn(table.header[index].strip()) for role, index in chosen.items()}
    adders = [(numbers[role].add, index) for role, index in chosen.items()]
    width, count, short = len(table.header), 0, 0
    while not table.header[width - 1].strip():
        width -= 1
    needed = width if table.exact_width else max(chosen.values()) + 1
    for count, row in enumerate(table.rows, 1):
        if count > MAX_ROWS:
            raise InputError(f"It has more than {MAX_ROWS:,} rows, which is the limit. Thin or split it.")
        if not any(row) or not "".join(row).strip():
            log.dropped["empty row"] += 1
        elif len(row) < needed:
            log.dropped[table.short_row] += 1
        elif row[0].strip(" :").lower() in _SUMMARY_ROWS:
            log.dropped["a summary row"] += 1
        elif len(row) > len(table.header) and "".join(row[width:]).strip():
            log.dropped[_LONG_ROW] += 1
        else:
            short += len(row) < width
            for add, index in adders:
                add(row[index])
    if short:
        log.warnings.append(
            f"{short:,} rows end early. They are used, on the assumption that their last fields are missing."
        )
    if long_rows := log.dropped[_LONG_ROW]:
        problem = f"{long_rows:,} of {count:,} rows have {_LONG_ROW}, so their columns cannot be told apart"
        if long_rows > _TOLERATED_SHARE * count:
            raise InputError(
                f"{problem}. Name every column, and put decimal commas in quotes or separate by semicolons."
            )
        log.warnings.append(f"{problem}; they are left out.")
    return numbers


def _read_samples(log: Log, table: Table, chosen: dict[str, int], options: LogOptions, height_m: float | None) -> None:
    numbers = _collect(log, table, chosen)
    marks = set[str]().union(*(column.decimal_marks for column in numbers.values()))
    mark = options.decimal or (marks.pop() if len(marks) == 1 else None)
    values = {}
    for role, column in numbers.items():
        is_length = role in ("x", "y", "height")
        raw = column.values(mark, can_be_thousands=is_length)
        unit = columns.metres_per_unit(
            f"{column.name} {column.example.strip('[]() ') if len(column.example) < 7 else ''}"
        )
        values[role] = (
            np.where(np.isin(raw, SENTINELS if role == "height" else SENTINELS[:3]), np.nan, raw * unit)
            if is_length
            else raw
        )
    if "height" in values:
        log.height_from = "its column"
    else:
        log.height_from = "--height-m" if height_m is not None else ""
        if height_m is None and (height_m := height_in_name(log.path)) is not None:
            log.height_from = f"the file's name ({height_m:g} m)"
        values["height"] = np.full(len(values["sinr"]), height_m or 0.0)
    order = ("longitude", "latitude") if log.geographic else ("x", "y")
    log.samples = np.column_stack([values[role] for role in (*order, "height", "sinr")])
    unreadable = np.any([column.unreadable() for column in numbers.values()], axis=0)
    for column in numbers.values():
        if among_numbers := int((column.unreadable() & np.isfinite(log.samples[:, [0, 1, 3]]).any(axis=1)).sum()):
            problem = f"The column {column.name!r} holds text such as {column.example[:40]!r} in {among_numbers:,} rows"
            if among_numbers == len(unreadable):
                raise InputError(f"{problem}. Write plain decimal numbers, or name another column.")
            log.warnings.append(f"{problem}, which are left out.")
    log.drop(unreadable, "text where a number belongs")
    log.drop(np.isnan(log.samples[:, 3]), "no value")
    log.drop(~np.isfinite(log.samples[:, :2]).all(axis=1), "no position")
    log.drop(~np.isfinite(log.samples[:, 2]), "no height")


def _drop_absurd(log: Log, rows: Bools, reason: str, example: str, cure: str) -> None:
    problem = f"{int(rows.sum()):,} of {len(rows):,} rows have {reason}, such as {example}"
    if rows.sum() > max(_TOLERATED_SHARE * len(rows), 1) or rows.all():
        raise InputError(f"{problem}. {cure}")
    log.warnings.append(f"{problem}; they are left out.")
    log.drop(rows, reason)


def _check_positions(log: Log) -> None:
    if not log.geographic:
        return
    log.drop((log.samples[:, :2] == 0).all(axis=1), "position 0,0 (no GPS fix)")
    log.drop(np.isin(log.samples[:, :2], SENTINELS).any(axis=1), "no position")
    longitude, latitude = log.samples[:, :2].T
    if (bad := (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)).any():
        example = f"latitude {latitude[bad][0]:g}, longitude {longitude[bad][0]:g}"
        cure = (
            "Check that the two are not swapped and are in decimal degrees; for metres use --x-column and --y-column."
        )
        _drop_absurd(log, bad, "a position that is not on Earth", example, cure)
    log.samples[log.samples[:, 0] > 180, 0] -= 360


def _check_values(log: Log, options: LogOptions, quantity: str) -> None:
    name = log.used_columns[0]
    is_sinr = columns.fits("sinr", name) and quantity in ("db", "linear")
    if quantity == "db" and columns.words(name) & {"linear", "lin"}:
        raise InputError(f"The column {name!r} says that it is linear. Add --quantity linear.")
    codes = _VALUE_SENTINELS + _SINR_SENTINELS * (is_sinr and quantity == "db" and not options.valid_range)
    log.drop(np.isin(log.samples[:, 3], codes), "a modem's code for no value")
    values_db = log.samples[:, 3] = to_db(log.samples[:, 3], quantity)
    low, high = options.valid_range or (_SINR_RANGE_DB if is_sinr else _OTHER_RANGE_DB)
    outside, reason = (values_db < low) | (values_db > high), f"a value outside {low:g} to {high:g} dB"
    if outside.any() and not options.valid_range:
        cure = f"Check that {name!r} is the right column and in dB (see --quantity), or give --valid-range LOW HIGH."
        _drop_absurd(log, outside, reason, f"{values_db[outside][0]:g}", cure)
    else:
        log.drop(outside, reason)
    if len(log.samples) > 1 and np.ptp(log.samples[:, 3]) == 0:
        log.warnings.append(f"The column {name!r} is constant at {log.samples[0, 3]:g} dB. Was the modem reporting?")
