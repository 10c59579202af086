"""Reading a CSV file of loads: a column of times in seconds, and then a column for each sector or one for all."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from ckm_gym.maps.limits import check_file
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

_FORM = "Give a row of headings, and then rows of the time in seconds and each sector's load, from 0 to 1."
_TIME_HEADINGS = ("time_s", "time", "t", "t_s", "seconds")


def read_trace(path: Path) -> tuple[Floats, Floats]:
    """The rising times, and the loads by [time, column]. Every row is used or refused."""
    check_file(path)
    data = path.read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = [
        (n, line)
        for n, line in enumerate(text.replace("\x1a", "").splitlines(), 1)
        if re.match(r'[\s,;|"]*[^\s,;|"#]', line)
    ]
    mark = next((mark for mark in "\t;|," if lines and mark in lines[-1][1]), " ")
    rows = [
        (n, [cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True))])
        for n, line in lines
    ]
    heads = [n for n, (_, cells) in enumerate(rows) if any(_word(cell) in _TIME_HEADINGS for cell in cells)]
    if not heads or heads[0] + 1 == len(rows):
        raise InputError(f"{path} has no rows under a heading time_s. {_FORM}")
    words = [_word(cell) for cell in rows[heads[0]][1]]
    clock = next(n for n, word in enumerate(words) if word in _TIME_HEADINGS)
    used = [n for n, word in enumerate(words) if word]
    columns = _in_order_of_sectors([n for n in used if n != clock], words, path)
    table = np.array(
        [_numbers(path, line, cells, len(words), [clock, *columns]) for line, cells in rows[heads[0] + 1 :]]
    )
    times_s = table[:, 0]
    loads = table[:, 1:]
    for wrong, fault in (
        (
            np.diff(times_s, prepend=-np.inf) <= 0,
            "the time is not after that of the row before. Give each time once, in order",
        ),
        (((loads < 0) | (loads > 1)).any(axis=1), "a load is not from 0 to 1. Divide percentages by 100"),
    ):
        if wrong.any():
            raise InputError(f"{path}, line {rows[heads[0] + 1 + int(wrong.argmax())][0]}: {fault}.")
    if times_s[0] > 86_400:
        raise InputError(
            f"{path} begins at {times_s[0]:,.0f} s, but an episode begins at 0. Take the first time off all."
        )
    return times_s, loads


def _word(heading: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")


def _in_order_of_sectors(columns: list[int], words: list[str], path: Path) -> list[int]:
    """By the numbers in their headings, where each has one."""
    numbers = [re.findall(r"\d+", words[n]) for n in columns]
    if not columns or (len(columns) > 1 and not all(len(found) == 1 for found in numbers)):
        raise InputError(f"{path} needs one column of load, or one for each sector, such as sector_0. {_FORM}")
    return columns if len(columns) == 1 else sorted(columns, key=lambda n: int(numbers[columns.index(n)][0]))


def _numbers(path: Path, line: int, cells: list[str], width: int, columns: list[int]) -> list[float]:
    try:
        if any(cells[width:]) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", cells[columns[0]]):  # Thousands, or decimals?
            raise ValueError
        numbers = [float(cells[n].replace(",", ".")) for n in columns]
    except (ValueError, IndexError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{path}, line {line}: {', '.join(cells)[:60]!r} is not {len(columns)} plain numbers. {_FORM}")
    return numbers
