"""Comparing what is stored with what was worked out again. Anything that is missing or extra is a fault."""

import csv
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from ckm_gym import InputError

# Maps differ in their last bits between CPUs, and a network's forecasts too.
RELATIVE = 1e-4
ABSOLUTE = 1e-3


class Differs(Exception):
    """The first value that is not confirmed."""


@dataclass
class Tally:
    """What was confirmed, and what could not be."""

    rounds: int = 0
    numbers: int = 0
    unconfirmed: dict[str, None] = field(default_factory=dict)  # In the order in which they were met.

    def cannot(self, *what: str) -> None:
        """Note some things that no replay shows."""
        self.unconfirmed |= dict.fromkeys(what)

    def confirm(self, where: str, stored: Any, found: Any, newer: Collection[str] = ()) -> None:
        """Raise unless two values agree, key by key and item by item. An older format may lack the `newer` keys."""
        if isinstance(stored, Mapping) and isinstance(found, Mapping):
            for key in (key for key in stored if key not in found):
                raise Differs(f"{where} has {_shown(key)}, which the flights do not give.")
            for key in (key for key in found if key not in stored and key not in newer):
                raise Differs(f"{where} lacks {_shown(key)}.")
            for key in stored:
                self.confirm(f"{where}, {key}", stored[key], found[key], newer)
        elif isinstance(stored, list | tuple) and isinstance(found, list | tuple):
            if len(stored) != len(found):
                raise Differs(f"{where} has {len(stored):,} entries, but the flights give {len(found):,}.")
            for n, (entry, again) in enumerate(zip(stored, found, strict=True)):
                self.confirm(f"{where} {n}", entry, again, newer)
        elif not agree(stored, found):
            raise Differs(f"{where} is {_shown(stored)}, but the flights give {_shown(found)}.")
        else:
            self.numbers += isinstance(stored, Real)


def agree(stored: Any, found: Any) -> bool:
    """Whole numbers exactly, and others within the tolerance. An empty cell is None or NaN."""
    stored, found = (None if isinstance(value, float) and math.isnan(value) else value for value in (stored, found))
    if isinstance(stored, Real) and isinstance(found, float):
        return math.isclose(stored, found, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return bool(stored == found)


def _shown(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else repr(value)[:80]


def read_rows(path: Path, texts: Collection[str]) -> list[dict[str, Any]]:
    """Read one of our CSV files. An empty cell is None, and the columns that are not `texts` hold JSON or words."""
    csv.field_size_limit(2**30)
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header, *lines = list(filter(None, csv.reader(stream))) or [[]]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from error
    names = list(map(_plain, header))
    if len(set(names)) < len(names) or any(len(cells) != len(names) for cells in lines):
        raise Differs(f"{path} has a heading twice, or a row of another length than its headings.")
    return [
        {
            name: (_plain(cell) or None) if name in texts else cell_value(cell)
            for name, cell in zip(names, cells, strict=True)
        }
        for cells in lines
    ]


def _plain(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip().startswith(("=", "+", "-", "@")) else text


def cell_value(cell: str) -> Any:
    """What a cell that holds no free text stands for."""
    try:
        return json.loads({"": "null", "True": "true", "False": "false"}.get(cell, cell))
    except ValueError:
        return _plain(cell)
