"""Comparing a stored number with the one that was worked out again."""

import csv
import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from ckm_gym import InputError

# Maps differ in their last bits between CPUs, and a network's forecasts too.
RELATIVE = 1e-4
ABSOLUTE = 1e-3


class Differs(Exception):
    """The first number that is not confirmed."""


@dataclass
class Tally:
    """What was confirmed, and what could not be."""

    rounds: int = 0
    numbers: int = 0
    unconfirmed: dict[str, None] = field(default_factory=dict)  # In the order in which they were met.

    def cannot(self, *what: str) -> None:
        """Note some things that no replay shows."""
        self.unconfirmed |= dict.fromkeys(what)

    def confirm(self, where: str, stored: Any, found: Any) -> None:
        """Raise unless two values agree. Tables are compared in the keys that are stored, and lists item by item."""
        if isinstance(stored, Mapping) and isinstance(found, Mapping):
            for key in (key for key in stored if key in found):
                self.confirm(f"{where}, {key}", stored[key], found[key])
        elif isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
            for n, pair in enumerate(zip(stored, found, strict=True)):
                self.confirm(f"{where} {n}", *pair)
        elif not agree(stored, found):
            raise Differs(f"{where} is {_shown(stored)}, but the flights give {_shown(found)}.")
        else:
            self.numbers += isinstance(stored, Real)


def agree(stored: Any, found: Any) -> bool:
    """Within the tolerance. An empty cell is None or NaN."""
    stored, found = (None if isinstance(value, float) and math.isnan(value) else value for value in (stored, found))
    if isinstance(stored, Real) and isinstance(found, Real):
        return math.isclose(stored, found, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return bool(stored == found)


def _shown(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else repr(value)[:80]


def read_rows(path: Path, texts: Collection[str]) -> Iterator[dict[str, Any]]:
    """Read one of our CSV files. The columns that are not `texts` hold JSON, or nothing."""
    csv.field_size_limit(2**30)
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            for row in csv.DictReader(stream):
                yield {_plain(name): _plain(cell) if name in texts else _value(cell) for name, cell in row.items()}
    except (OSError, ValueError, csv.Error, AttributeError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy.") from error


def _plain(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip().startswith(("=", "+", "-", "@")) else text


def _value(cell: str) -> Any:
    try:
        return json.loads({"": "null", "True": "true", "False": "false"}.get(cell, cell))
    except ValueError:
        return _plain(cell)
