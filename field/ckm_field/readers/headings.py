"""Finding the header among a table's first rows, or that there is none."""

import re
from itertools import islice
from typing import NamedTuple

from ckm_field.readers.table import RawTable, Rows, Scorer, numbered
from ckm_gym import InputError

HEAD_ROWS = 200
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?\s*", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]>?")


class Heading(NamedTuple):
    """How likely a reading is, the rows before the data, and the names; none if the table has no heading."""

    rank: tuple[int, ...]
    skipped: int
    names: list[str]
    width: int

    @property
    def is_plain(self) -> bool:
        """Whether it names two wanted columns or more, and rows of its own width follow."""
        return self.rank[0] >= 2 and self.rank[1:3] == (1, True)

    def table(self, rows: Rows, exact_width: bool = False) -> RawTable:
        """The table, given all of its rows."""
        data = islice(rows, self.skipped, None)
        return RawTable(self.names, data, exact_width) if self.names else numbered(self.width, data, exact_width)


def find_header(rows: Rows, score: Scorer, split_at_spaces: bool = False) -> Heading:
    """The likeliest header names most of the wanted columns, and rows of numbers as wide as itself follow it."""
    head = list(islice(rows, HEAD_ROWS))
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in head]
    first = next((at for at, count in enumerate(numbers) if count >= 2), None)
    best = Heading((-1,), 0, [], 0)
    if first is not None:
        # Rows of text between it and the data, or the names that pandas gives to columns that have none.
        skipped = first + (head[first] == [str(number) for number in range(len(head[first]))])
        best = Heading((0, 1, 1, -1, numbers[first]), skipped, [], len(head[first]))
    for index, row in enumerate(head):
        if numbers[index] > len(row) / 2 or not any(cell.strip() for cell in row):
            continue
        below = next((at for at in range(index + 1, len(head)) if numbers[at] >= 2), None)
        names = _rejoined(row, len(head[below])) if split_at_spaces and below is not None else row
        data_follows = (
            (0, 0)
            if below is None
            else (1, len(head[below]) == len(names) and (score(names) > 0 or numbers[index] < 2))
        )
        rank = (min(score(names), 3), *data_follows, score(names), sum(map(bool, names)))
        if rank > best.rank:
            best = Heading(rank, index + 1, names, len(names))
    if not best.width and not any(numbers):
        raise InputError("There is no row of text in it. Export it again.")
    return best


def _rejoined(words: list[str], width: int) -> list[str]:
    """Headings that spaces have split: a unit belongs to the word before it, and `Path Loss (dB)` is one name."""
    names: list[str] = []
    for word in words:
        if names and _UNIT.fullmatch(word) and len(words) > width:
            names[-1] += f" {word}"
        else:
            names.append(word)
    joinable = [at for at in range(1, len(names) - 1) if not _UNIT.search(names[at]) and _UNIT.search(names[at + 1])]
    if len(joinable) == len(names) - width:
        for at in reversed(joinable):
            names[at : at + 2] = [f"{names[at]} {names[at + 1]}"]
    return names
