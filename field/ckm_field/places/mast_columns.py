"""Columns that a table of masts holds in another form: one for the position, two for the tilt, channel numbers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ckm_field.places.options import MastOptions
from ckm_field.readers import columns
from ckm_field.readers.table import RawTable
from ckm_gym import InputError

_POSITION_NAMES = {"coordinates", "coords", "geometry", "geom", "wkt", "location", "position", "latlon", "latlng"}
_NUMBER = r"([-+]?\d+(?:\.\d+)?)"
_POINT = re.compile(rf"(?i)point\s*z?\s*\(\s*{_NUMBER}\s+{_NUMBER}(?:\s+\S+)?\s*\)")
_PAIR = re.compile(rf"\(?{_NUMBER}\s*[,; ]\s*{_NUMBER}\)?")
_CHANNEL_AND_MHZ = re.compile(r"(\d+)\s*\(\s*(\d+(?:[.,]\d+)?)\s*(?:MHz)?\s*\)", re.I)
_GROUPED = re.compile(r"\d{1,3}([,.'\s]\d{3})+")  # Channel numbers are whole, so these marks are for thousands.
# By LTE band, the first and the last downlink EARFCN and the first one's MHz (3GPP TS 36.101, Table 5.7.3-1).
_LTE_BANDS = (
    *((0, 599, 2110), (600, 1199, 1930), (1200, 1949, 1805), (1950, 2399, 2110), (2400, 2649, 869)),
    *((2750, 3449, 2620), (3450, 3799, 925), (4750, 4949, 1475.9), (5010, 5179, 729), (5180, 5279, 746)),
    *((5280, 5379, 758), (5730, 5849, 734), (5850, 5999, 860), (6000, 6149, 875), (6150, 6449, 791)),
    *((6450, 6599, 1495.9), (8040, 8689, 1930), (8690, 9039, 859), (9210, 9659, 758), (9660, 9769, 717)),
    *((9770, 9869, 2350), (9920, 10359, 1452), (36200, 36349, 2010), (37750, 38249, 2570), (38250, 38649, 1880)),
    *((38650, 39649, 2300), (39650, 41589, 2496), (41590, 43589, 3400), (43590, 45589, 3600), (55240, 56739, 3550)),
    *((66436, 67335, 2110), (68586, 68935, 617)),
)
# The same for NR, with the step in MHz (TS 38.104, Table 5.4.2.1-1).
_NR_RANGES = ((100_000, 599_999, 500, 0.005), (600_000, 2_016_666, 3000, 0.015), (2_016_667, 3_279_165, 24250.08, 0.06))
_RANGES = (*((*band, 0.1) for band in _LTE_BANDS), *_NR_RANGES)


def position_column(header: Sequence[str]) -> int | None:
    """The column that holds both coordinates."""
    return next((index for index, name in enumerate(header) if columns.folded(name) in _POSITION_NAMES), None)


def with_usual_columns(table: RawTable, options: MastOptions) -> tuple[RawTable, list[str]]:
    """The table with such columns rewritten, and notes that say so. What the user has named is left alone."""
    header = table.header
    notes = []
    found = {role: columns.candidates(header, role, options) for role in (*columns.POSITION_ROLES, "tilt", "frequency")}
    if (index := position_column(header)) is not None and not any(found[role] for role in columns.POSITION_ROLES):
        table = _rewritten(table, [index], ["longitude", "latitude"], _position)
        notes.append(f"{header[index]!r} read as WKT, or as latitude and then longitude")
    kinds = {word[0] for at in found["tilt"] for word in columns.words(header[at]) if re.match("mech|elec|[me]$", word)}
    if len(found["tilt"]) == 2 and kinds == {"m", "e"}:
        table = _rewritten(table, found["tilt"], ["tilt"], _sum)
        notes.append("the mechanical and the electrical tilt are added")
    channels = [index for index, name in enumerate(header) if re.search("earfcn|nr.?arfcn", name.lower())][:1]
    if channels and found["frequency"] in ([], channels):
        table = _rewritten(table, channels, [options.frequency_column or "frequency (MHz)"], _megahertz)
        notes.append(f"frequencies from the channel numbers in {header[channels[0]]!r}")
    elif len(found["frequency"]) == 1 and not columns.words(header[found["frequency"][0]]) & {"ghz", "khz", "hz"}:
        table = replace(table, rows=_without_channel_numbers(table.rows, found["frequency"][0]))
    return table, notes


def _without_channel_numbers(rows: Iterable[list[str]], index: int) -> Iterator[list[str]]:
    """Keep only the MHz of a frequency such as 633334(3500.01)."""
    for row in rows:
        if index < len(row) and _CHANNEL_AND_MHZ.fullmatch(row[index].strip()):
            row = [*row[:index], *_megahertz(row[index].strip()), *row[index + 1 :]]
        yield row


def _rewritten(table: RawTable, sources: list[int], names: list[str], convert: Callable[..., list[str]]) -> RawTable:
    """New columns at the end; those that they replace lose their names."""
    width = len(table.header)
    rows = (
        [*row, *[""] * (width - len(row)), *convert(*(row[index].strip() for index in sources))]
        if max(sources) < len(row) <= width
        else row + ([""] * len(names) if len(row) > width else [])
        for row in table.rows
    )
    kept = [f"({index + 1})" if index in sources else name for index, name in enumerate(table.header)]
    return replace(table, header=kept + names, rows=rows)


def _position(text: str) -> list[str]:
    if point := _POINT.search(text):
        return [point[1], point[2]]
    return [pair[2], pair[1]] if (pair := _PAIR.fullmatch(text)) else [text, text]


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _sum(*texts: str) -> list[str]:
    total = sum(_number(text) for text in texts if text)
    return ["" if not any(texts) else " + ".join(texts) if np.isnan(total) else f"{total:.6f}"]


def _megahertz(text: str) -> list[str]:
    if not re.search(r"\d", text):
        return [text]
    if both := _CHANNEL_AND_MHZ.fullmatch(text):
        (by_channel,) = _megahertz(both[1])
        if abs(float(by_channel) - _number(both[2])) > 1:
            raise InputError(f"In {text}, channel {both[1]} is at {float(by_channel):g} MHz. Correct one of the two.")
        return [by_channel]
    number = _number(re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text)
    for first, last, first_mhz, step_mhz in _RANGES:
        if number.is_integer() and first <= number <= last:
            return [f"{first_mhz + step_mhz * (number - first):.4f}"]
    raise InputError(f"{text} is no downlink channel that ckm-gym knows. Add a column of frequencies in MHz.")
