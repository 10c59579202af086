"""Reading a CSV file of loads: a column of times, and a column for each sector or one for all."""

import csv
import math
import re
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ckm_gym.maps.limits import check_file
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError, unknown_name

_FORM = "Give a row of headings, and then rows of the time in seconds and each sector's load, from 0 to 1."
_TIME_HEADINGS = ("time_s", "time", "t", "t_s", "seconds", "timestamp", "datetime", "date_time", "date")
_CELL_ID = re.compile(r"pci|cell|cid|eci|nci")
_SECONDS_A_DAY = 86_400
_SPREADSHEET_DAYS = range(36_526, 73_051)  # How a spreadsheet stores the dates from 2000 to 2099.


class LoadTable(NamedTuple):
    """Rising times, and the loads by [time, column]."""

    times_s: Floats
    loads: Floats


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_trace(path: Path, named: Sequence[str] = (), sorts_any_numbers: bool = False) -> LoadTable:
    """Read the `named` columns, or else all. Every row is used or refused.

    Release 0.4 sorted the columns by any numbers in their headings, and `sorts_any_numbers` does so for its results.
    """
    rows = _rows(path)
    heads = [n for n, row in enumerate(rows) if any(_word(cell) in _TIME_HEADINGS for cell in row.cells)]
    if not heads or heads[0] + 1 == len(rows):
        raise InputError(f"{path} has no rows under a heading time_s. {_FORM}")
    headings = rows[heads[0]].cells
    body = rows[heads[0] + 1 :]
    words = [_word(heading) for heading in headings]
    clock = [words.index(word) for word in _TIME_HEADINGS if word in words]
    others = [n for n, word in enumerate(words) if word and n not in clock]
    if named:
        columns = [_column_named(name, headings, others, path) for name in named]
    else:
        columns = _in_order_of_sectors(others, headings, path, sorts_any_numbers)

    date = words.index("date") if "date" in words and words[clock[0]] == "time" else None
    loads = np.array([_loads_in(row, columns, len(words), path) for row in body])
    times_s = _times_s(body, clock[0], date, path)
    faults = {
        "the time is not after that of the row before. Give each time once, in order": (
            np.diff(times_s, prepend=-np.inf) <= 0
        ),
        "a load is not from 0 to 1. Divide percentages by 100": ((loads < 0) | (loads > 1)).any(axis=1),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise InputError(f"{path}, line {body[int(is_wrong.argmax())].line}: {fault}.")
    if times_s[0] > _SECONDS_A_DAY:
        raise InputError(
            f"{path} begins at {times_s[0]:,.0f} s, but an episode begins at 0. Take the first time off all."
        )
    if int(times_s[0]) in _SPREADSHEET_DAYS and len(times_s) > 1 and np.median(np.diff(times_s)) < 0.05:
        raise InputError(
            f"{path} begins at {times_s[0]:,.3f} and rises in tiny steps, as a spreadsheet's count of days does. "
            "Export the dates as in 2021-05-04 09:00:00, or give seconds from 0."
        )
    return LoadTable(times_s, loads)


def median_in_time(table: LoadTable) -> Floats:
    """The load that each column is below for half of the time, with loads changing evenly between rows."""
    if len(table.times_s) == 1:
        return np.asarray(table.loads[0])
    shares = np.diff(table.times_s) / np.ptp(table.times_s)
    lower = np.minimum(table.loads[:-1], table.loads[1:])
    rise = np.maximum(np.abs(np.diff(table.loads, axis=0)), 1e-300)
    low = table.loads.min(axis=0)
    high = table.loads.max(axis=0)
    for _ in range(45):  # Bisection.
        middle = (low + high) / 2
        is_enough = shares @ ((middle - lower).clip(0, rise) / rise) >= 0.5
        high = np.where(is_enough, middle, high)
        low = np.where(is_enough, low, middle)
    return np.asarray(high.round(12))


def _rows(path: Path) -> list[_Row]:
    check_file(path)
    data = path.read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = enumerate(text.replace("\x1a", "").splitlines(), 1)
    filled = {number: line.strip(" ") for number, line in lines if re.match(r'[\s,;|"]*[^\s,;|"#]', line)}
    last = next(reversed(filled.values()), "")
    mark = next((mark for mark in "\t;|," if mark in last), " ")
    return [
        _Row(number, [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))])
        for number, line in filled.items()
    ]


def _word(heading: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")


def _column_named(name: str, headings: list[str], others: list[int], path: Path) -> int:
    for column in others:
        if headings[column].casefold() == name.strip().casefold():
            return column
    raise unknown_name(f"load_column of {path}", name, [headings[column] for column in others])


def _in_order_of_sectors(columns: list[int], headings: list[str], path: Path, sorts_any_numbers: bool) -> list[int]:
    """The file's order, unless the headings count the sectors from 0 or from 1. Cell ids say nothing of the order."""
    if len(columns) == 1:
        return columns
    words = [_word(headings[column]) for column in columns]
    numbers = [re.findall(r"\d+", word) for word in words]
    stems = {re.sub(r"_?\d+", "", word) for word in words}
    if not columns or any(len(found) != 1 for found in numbers) or (len(stems) > 1 and not sorts_any_numbers):
        listed = ", ".join(repr(headings[column]) for column in columns[:8])
        raise InputError(
            f"{path} needs one column of load, or one for each sector, such as sector_0. It has {listed or 'none'}. "
            "Name the column with load_column=NAME, or give a list of names in the order of the sectors."
        )
    ranked = sorted((int(number), column) for (number,), column in zip(numbers, columns, strict=True))
    first = ranked[0][0]
    is_count = first <= 1 and [number for number, _ in ranked] == list(range(first, first + len(ranked)))
    if sorts_any_numbers or (is_count and not _CELL_ID.search(words[0])):
        return [column for _, column in ranked]
    return columns


def _loads_in(row: _Row, columns: list[int], width: int, path: Path) -> list[float]:
    loads = [_number(row.cells[column]) if column < len(row.cells) else math.nan for column in columns]
    if any(row.cells[width:]) or not all(map(math.isfinite, loads)):
        shown = ", ".join(row.cells)[:60]
        raise InputError(f"{path}, line {row.line}: {shown!r} is not a time and {len(columns)} plain numbers. {_FORM}")
    return loads


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _times_s(rows: list[_Row], column: int, date: int | None, path: Path) -> Floats:
    """Seconds as they are, and dates or times of day as the seconds since the first row."""
    texts = [" ".join(row.cells[n] for n in (date, column) if n is not None and n < len(row.cells)) for row in rows]
    are_seconds = math.isfinite(_number(texts[0]))
    times_s = []
    for row, text in zip(rows, texts, strict=True):
        try:
            times_s.append(_seconds(text) if are_seconds else (_moment(text) - _moment(texts[0])).total_seconds())
        except (ValueError, TypeError):
            raise InputError(
                f"{path}, line {row.line}: {text[:40]!r} is no time like the first row's. Give plain seconds, or dates "
                "as in 2021-05-04 09:00:00."
            ) from None
    return np.array(times_s)


def _seconds(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) or not math.isfinite(_number(text)):  # Thousands, or decimals?
        raise ValueError
    return _number(text)


def _moment(text: str) -> datetime:
    """The year comes first, since 04/05/2021 could be in April or in May."""
    text = re.sub(r"(?<![\d:])(\d)(?=:\d\d)", r"0\1", text, count=1)
    if re.match(r"\d\d:", text):
        return datetime.combine(datetime.min, time.fromisoformat(text))
    return datetime.fromisoformat(re.sub(r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3", text))
