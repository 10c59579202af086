"""What every reader of logs yields: a header, and a stream of rows of text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

Rows = Iterator[list[str]]
Scorer = Callable[[Sequence[str]], int]  # How many of the wanted columns a row names, if it is taken as the header.
_RECORDS_FOR_HEADER = 10_000


@dataclass(frozen=True)
class RawTable:
    """The rows below the header. With `exact_width`, a short row has lost a field somewhere and is not usable."""

    header: list[str]
    rows: Rows
    exact_width: bool = False
    short_row: str = "too few fields (a note, a footer or a cut row)"
    has_heading: bool = True  # Without one, the header holds the columns' numbers.
    crs: str | None = None  # Of the columns x and y, where the file names it.


def numbered(width: int, rows: Rows, exact_width: bool = False) -> RawTable:
    """A table that has no heading."""
    return RawTable([str(number + 1) for number in range(width)], rows, exact_width, has_heading=False)


def from_records(
    records: Callable[[], Iterator[dict[str, str] | None]], unusable: str, crs: str | None = None
) -> RawTable:
    """A table of named values; None stands for an entry that is `unusable`. The header is empty if all are."""
    header = list(dict.fromkeys(key for record in islice(records(), _RECORDS_FOR_HEADER) for key in record or ()))
    rows = ([unusable] if record is None else [record.get(key, "") for key in header] for record in records())
    return RawTable(header, rows, short_row=unusable, crs=crs)


def flattened(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested values under dotted names."""
    flat: dict[str, str] = {}
    for key, value in record.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: as_text(value)}
    return flat


def as_text(value: object) -> str:
    """A cell's text."""
    return "" if value is None else str(value)
