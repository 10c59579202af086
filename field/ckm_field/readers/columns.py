"""Finding a table's columns by their usual names."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ckm_field.readers.options import TableOptions
from ckm_field.readers.table import RawTable
from ckm_gym import InputError

POSITION_ROLES = ("latitude", "longitude", "x", "y")
GEOMETRY_HEIGHT = "altitude (of the geometry)"  # By GeoJSON's standard it is above the ellipsoid.
_NAMES = {
    "latitude": "lat latitude",
    "longitude": "lon long lng longitude",
    "height": "alt altitude height agl msl amsl asl",
    "time": "time timestamp datetime utc epoch",
    "cell_id": "pci cellid cid eci nci pcid",
    "serving": "serving isserving servingcell registered isregistered",
    "azimuth": "azimuth azimut azimute bearing",
    "tilt": "tilt downtilt",
    "power": "power txpower",
    "frequency": "frequency freq",
}
# Short names count only when nothing but such words stands beside them: `pos_x` is a position and `accel_x` is not.
_SHORT_NAMES = {"x": "x east easting", "y": "y north northing", "height": "z h up elevation ele", "time": "t ts date"}
_SHORT_NAMES |= {"azimuth": "az azi direction", "power": "tx p", "frequency": "f carrier", "serving": "cell type role"}
_METRES = {"ft": 0.3048, "feet": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}
_FILLER = {*"m meter meters metre metres pos position local utm enu coord uav rx gps".split(), *_METRES}  # noqa: SIM905
_FILLER |= {"s", "ms", "deg", "dbm", "w", "mhz", "ghz"}
_NOT_A_READING = {"acc", "accuracy", "err", "error", "std", "sigma", "rate", "speed", "threshold"}
_NOT_THE_SERVER = {"neighbour", "neighbor", "detected", "scell", "n", "nbr"}
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """The lower-case words of a name in any style: `RS SNR`, `gpsLat`, `alt_m`."""
    whole = re.sub(r"dB|[kMG]Hz", lambda unit: f" {unit[0].lower()}", unicodedata.normalize("NFKC", name))
    return frozenset(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", whole).lower()))


@lru_cache(maxsize=4096)
def fits(role: str, name: str) -> bool:
    """Whether a column's name is a usual one for the role."""
    found = words(name) if len(name) < _LONGEST_NAME else frozenset()
    if found & _NOT_A_READING or (role in ("cell_id", "serving") and found & _NOT_THE_SERVER):
        return False
    if role == "sinr":
        return any(re.fullmatch(r"\w{0,5}(sinr|snr|cinr|snir)(db)?", word) for word in found)
    if role == "cell_id" and "cell" in found and found & {"id", "identity"}:
        return True
    core = found - _FILLER
    short = set(_SHORT_NAMES.get(role, "").split())
    return bool(found & set(_NAMES.get(role, "").split())) or (bool(core) and core <= short)


def metres_per_unit(name: str) -> float:
    """The unit that a heading names, such as `Altitude (ft)`; metres if it names none."""
    return next((factor for unit, factor in _METRES.items() if unit in words(name)), 1.0)


def folded(name: str) -> str:
    """A text without its case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def named(header: Sequence[str], given: str, by_number: bool = True) -> list[int]:
    """The columns of a name; or else the one of that number; or else those that have the name before a unit."""
    same = [index for index, name in enumerate(header) if name == given]
    same = same or [index for index, name in enumerate(header) if folded(name) == folded(given)]
    if not same and given.isdecimal():
        return [int(given) - 1] if by_number and 0 < int(given) <= len(header) else []
    return same or [
        index for index, name in enumerate(header) if folded(re.split(r"[(\[]", name)[0].lstrip("<")) == folded(given)
    ]


def candidates(header: Sequence[str], role: str, options: TableOptions, by_number: bool = True) -> list[int]:
    """The columns that fit a role: those that the user gave, or else those of a usual name."""
    if given := getattr(options, f"{role}_column"):
        several = [given] if isinstance(given, str) else given
        by_name = [index for found_at in several if not found_at.isdecimal() for index in named(header, found_at)]
        return by_name or [index for found_at in several for index in named(header, found_at, by_number)]
    found = [index for index, name in enumerate(header) if fits(role, name)]
    bare = [index for index in found if len(words(header[index]) - {"deg"}) == 1]
    return bare if role in ("latitude", "longitude", "time") and bare else found


def header_score(roles: Sequence[str], options: TableOptions, row: Sequence[str]) -> int:
    """How many roles a row fills with cells of their own, if it is taken as the header."""
    return len({found[0] for role in roles if (found := candidates(row, role, options, by_number=False))})


def position_roles(header: Sequence[str], options: TableOptions, prefer_metres: bool = False) -> tuple[str, str]:
    """x and y, or latitude and longitude."""
    found = {role: candidates(header, role, options) for role in POSITION_ROLES}
    metres = bool(options.x_column or options.y_column) or (
        bool(found["x"] and found["y"])
        and not (options.latitude_column or options.longitude_column)
        and (prefer_metres or not (found["latitude"] and found["longitude"]))
    )
    return ("x", "y") if metres else ("latitude", "longitude")


def choose(
    table: RawTable, options: TableOptions, needed: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, int]:
    """The column of each role. An optional one is left out unless a column fits or the user has named one."""
    chosen = {}
    for role in (*needed, *optional):
        found = candidates(table.header, role, options)
        flag = f"--{role.replace('_', '-')}-column"
        if len(found) > 1:
            listed = ", ".join(repr(table.header[index]) for index in found)
            raise InputError(
                f"Several columns could be the {role}: {listed}. Choose one with {flag}, by its name or its number "
                "from 1."
            )
        if found:
            chosen[role] = found[0]
        elif role in needed or getattr(options, f"{role}_column"):
            raise InputError(_missing(table, role, getattr(options, f"{role}_column"), flag))
    if len(set(chosen.values())) < len(chosen):
        raise InputError("One column is taken for two roles. Check the separator and the --*-column flags.")
    return chosen


def listing(table: RawTable) -> str:
    """A table's columns, for a message."""
    if not table.has_heading:
        return f"It has no heading that fits its rows, and {len(table.header)} columns."
    return f"The columns are: {', '.join(repr(name[:60]) for name in table.header[:80] if name.strip())}."


def _missing(table: RawTable, role: str, given: object, flag: str) -> str:
    if not table.has_heading:
        first = ", ".join(f"{number}: {cell[:24]}" for number, cell in enumerate(next(table.rows, [])[:20], 1))
        return (
            f"{listing(table)} Its first row is {first}. Give each column by its number from 1, as in "
            f"--latitude-column 2 --longitude-column 1; {flag} is missing or out of range. If it is a grid of "
            "values, add --axes xy."
        )
    problem = f"No column is named {given!r}" if given else f"No column looks like the {role}"
    other = ", or use --x-column and --y-column for metres" if role in ("latitude", "longitude") else ""
    return f"{problem}. {listing(table)} Name it with {flag}{other}."
