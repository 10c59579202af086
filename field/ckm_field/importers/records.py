"""From a table of text to columns of numbers, with every row that is left out counted by its reason."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckm_field.importers.numbers import NumberColumn
from ckm_field.readers import columns
from ckm_field.readers.options import TableOptions
from ckm_field.readers.table import RawTable
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, progress
from ckm_gym.kit.maps import MAX_ROWS, from_crs

SENTINELS = (2147483647, -2147483648, 4294967295, 268435455, 65535, 32767, -32768, 99999, -99999, 9999, -9999)
TOLERATED_SHARE = 0.2  # More bad rows than this is a wrong column or unit, not a few glitches.
_TEXT_ROLES = ("time", "cell_id", "serving")
_SUMMARY_ROWS = {"total", "totals", "sum", "mean", "average", "avg", "median", "min", "max", "minimum", "maximum"}
_LONG_ROW = "more fields than the header"
_CHUNK_ROWS = 20_000
_LONG_READ_BYTES = 20_000_000


@dataclass
class Records:
    """A file's usable rows by role. x and y are longitude and latitude if `geographic`."""

    path: Path
    names: dict[str, str]
    data: dict[str, NDArray[Any]] = field(default_factory=dict)
    geographic: bool = False
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.data["row"])

    def __getitem__(self, role: str) -> NDArray[Any]:
        return self.data[role]

    def drop(self, rows: Bools | np.bool_, reason: str) -> None:
        """Leave rows out."""
        if rows.any():
            self.dropped[reason] += int(rows.sum())
            self.data = {role: values[~rows] for role, values in self.data.items()}

    def drop_absurd(self, rows: Bools, reason: str, example: str, cure: str) -> None:
        """Leave a few impossible rows out with a warning; refuse many."""
        example += f" in row {self['row'][rows][0]:,}"
        problem = f"{int(rows.sum()):,} of {len(rows):,} rows have {reason}, such as {example}"
        if rows.sum() > max(TOLERATED_SHARE * len(rows), 1) or rows.all():
            raise InputError(f"{problem}. {cure}")
        self.warnings.append(f"{problem}; they are left out.")
        self.drop(rows, reason)

    def account(self) -> str:
        """Rows read, used and dropped."""
        head = f"{self.path.name}: {len(self) + self.dropped.total():,} rows read, {len(self):,} used"
        reasons = [f"{count:,} dropped: {reason}" for reason, count in self.dropped.most_common()]
        return "\n  ".join([head, f"columns {', '.join(map(repr, self.names.values()))}", *self.notes, *reasons])


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Errors name the file."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error


def read_records(
    path: Path, table: RawTable, chosen: dict[str, int], options: TableOptions, marked: re.Pattern[str] | None = None
) -> Records:
    """Blanks are NaN. Rows with a cell that matches `marked` are flagged under that name."""
    records = Records(path, {role: table.header[index].strip() for role, index in chosen.items()})
    numbers = {role: NumberColumn(records.names[role]) for role in chosen if role not in _TEXT_ROLES}
    texts: dict[str, list[str]] = {role: [] for role in chosen if role in _TEXT_ROLES}
    usable = _usable_rows(records, table, max(chosen.values()) + 1, _filter(table, options))
    places = []
    flags = []
    size = path.stat().st_size
    with progress(f"reading {path.name}", size) if size > _LONG_READ_BYTES else nullcontext() as bar:
        while chunk := list(islice(usable, _CHUNK_ROWS)):
            places += [place for place, _ in chunk]
            for role, index in chosen.items():
                (numbers.get(role) or texts[role]).extend([row[index] for _, row in chunk])
            lines = ["\t".join(row).lower() for _, row in chunk]
            whole = "\t".join(lines)
            flags += (
                [bool(marked.search(line)) for line in lines]
                if marked and marked.search(whole)
                else [False] * len(chunk)
            )
            if bar:
                bar.done += len(whole)
    records.data = {"row": np.array(places, np.int64), "marked": np.array(flags, bool)}
    records.data |= {role: np.array(cells, object) for role, cells in texts.items()}
    _take_numbers(records, numbers, options)
    if "x" in chosen or "latitude" in chosen:
        _take_positions(records, table.crs or options.crs)
    return records


def _usable_rows(
    records: Records, table: RawTable, needed: int, wanted: Callable[[list[str]], bool] | None
) -> Iterator[tuple[int, list[str]]]:
    width = len(table.header)
    count = 0
    short = 0
    dropped = records.dropped
    while not table.header[width - 1].strip():
        width -= 1
    needed = width if table.exact_width else needed
    for count, row in enumerate(table.rows, 1):
        if count > MAX_ROWS:
            raise InputError(f"It has more than {MAX_ROWS:,} rows, which is the limit. Thin or split it.")
        if not "".join(row).strip():
            dropped["empty row"] += 1
        elif len(row) < needed:
            dropped[table.short_row] += 1
        elif row[0].strip(" :").lower() in _SUMMARY_ROWS:
            dropped["a summary row"] += 1
        elif len(row) > len(table.header) and "".join(row[width:]).strip():
            dropped[_LONG_ROW] += 1
        elif wanted and not wanted(row):
            dropped["not matched by --where"] += 1
        else:
            short += len(row) < width
            yield count, row
    if broken := dropped.get("not a valid JSON object"):
        records.warnings.append(f"{broken:,} entries are not valid JSON objects, and are left out.")
    if short:
        records.warnings.append(
            f"{short:,} rows end early. They are used, on the assumption that their last fields are missing."
        )
    if long_rows := dropped[_LONG_ROW]:
        problem = f"{long_rows:,} of {count:,} rows have {_LONG_ROW}, so their columns cannot be told apart"
        if long_rows > TOLERATED_SHARE * count:
            raise InputError(
                f"{problem}. Name every column, and put decimal commas in quotes or separate by semicolons."
            )
        records.warnings.append(f"{problem}; they are left out.")


def _filter(table: RawTable, options: TableOptions) -> Callable[[list[str]], bool] | None:
    """Every column of `--where` must hold one of the values given for it."""
    allowed: dict[int, list[str]] = {}
    for condition in options.where:
        name, equals, value = condition.partition("=")
        if not equals or len(found := columns.named(table.header, name)) != 1:
            raise InputError(
                f"--where takes COLUMN=VALUE, and {condition!r} names no single column. {columns.listing(table)}"
            )
        allowed.setdefault(found[0], []).append(value)
    seen: dict[tuple[int, str], bool] = {}

    def holds(index: int, cell: str) -> bool:
        if (index, cell) not in seen:
            seen[index, cell] = any(_matches(cell, value) for value in allowed[index])
        return seen[index, cell]

    return (lambda row: all(index < len(row) and holds(index, row[index]) for index in allowed)) if allowed else None


def _matches(cell: str, value: str) -> bool:
    low, dots, high = value.partition("..")
    with suppress(ValueError):
        return float(low) <= float(cell.replace(",", ".")) <= float(high if dots else low) or cell == value
    return columns.folded(cell) == columns.folded(value)


def _take_numbers(records: Records, numbers: dict[str, NumberColumn], options: TableOptions) -> None:
    marks = set[str]().union(*(column.decimal_marks for column in numbers.values()))
    mark = options.decimal or (marks.pop() if len(marks) == 1 else None)
    for role, column in numbers.items():
        is_length = role in ("x", "y", "height")
        raw = column.values(mark, can_be_thousands=is_length or role == "frequency")
        unit = columns.metres_per_unit(
            f"{column.name} {column.example.strip('[]() ') if len(column.example) < 7 else ''}"
        )
        coded = np.isin(raw, SENTINELS if role == "height" else SENTINELS[:3])
        records.data[role] = np.where(coded, np.nan, raw * unit) if is_length else raw
    has_numbers = np.any([np.isfinite(records[role]) for role in numbers if role != "height"], axis=0)
    unreadable = {
        role: column.unreadable() & ~(records["marked"] & (role == "sinr")) for role, column in numbers.items()
    }
    for role, column in numbers.items():
        if among_numbers := int((unreadable[role] & has_numbers).sum()):
            problem = f"The column {column.name!r} holds text such as {column.example[:40]!r} in {among_numbers:,} rows"
            if among_numbers == len(records):
                raise InputError(f"{problem}. Write plain decimal numbers, or name another column.")
            first = records["row"][unreadable[role] & has_numbers][0]
            records.warnings.append(f"{problem}, from row {first:,} on, which are left out.")
    records.drop(np.any(list(unreadable.values()), axis=0), "text where a number belongs")


def _take_positions(records: Records, crs: str | None) -> None:
    """Rows without one keep NaN, since what they lack first is for the caller to say."""
    data = records.data
    records.geographic = "latitude" in data
    if records.geographic:
        data["x"], data["y"] = data.pop("longitude"), data.pop("latitude")
    fits_degrees = not ((np.abs(data["y"]) > 90) | (np.abs(data["x"]) > 360)).any()
    if crs is not None and not (records.geographic and fits_degrees):
        data["y"], data["x"] = from_crs(crs, data["x"], data["y"])
        records.geographic = True


def check_positions(records: Records) -> None:
    """Leave out the rows with no position or an impossible one."""
    records.drop(~(np.isfinite(records["x"]) & np.isfinite(records["y"])), "no position")
    if not records.geographic:
        return
    records.drop((records["x"] == 0) & (records["y"] == 0), "position 0,0 (no GPS fix)")
    records.drop(np.isin(records["x"], SENTINELS) | np.isin(records["y"], SENTINELS), "no position")
    longitude, latitude = records["x"], records["y"]
    if (bad := (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)).any():
        example = f"latitude {latitude[bad][0]:g}, longitude {longitude[bad][0]:g}"
        cure = "Check that the two are not swapped and are in decimal degrees; "
        cure += "for metres use --x-column and --y-column, or --crs."
        records.drop_absurd(bad, "a position that is not on Earth", example, cure)
    records["x"][records["x"] > 180] -= 360


def refuse_degrees_as_metres(records: Records) -> None:
    """A whole survey within a metre, at coordinates that are a place on Earth, is in degrees."""
    x, y = records["x"], records["y"]
    if records.geographic or len(x) < 2:
        return
    spans = np.ptp(np.quantile([x, y], [0.1, 0.9], axis=1), axis=0)
    middle = np.sort(np.abs(np.median([x, y], axis=1)))
    if 0 < spans.max() < 0.5 and middle[0] <= 90 and 1 < middle[1] <= 360:
        east, north = (repr(records.names[role]) for role in "xy")
        raise InputError(
            f"{east} and {north} look like degrees, not metres: they lie around {np.median(x):.4f} and "
            f"{np.median(y):.4f}. Add --longitude-column {east} --latitude-column {north}, or the other way round."
        )
