"""Finding a log's columns by their usual names."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ckm_gym.importers.options import LogOptions
from ckm_gym.support.errors import InputError

ROLES = ("sinr", "latitude", "longitude", "x", "y", "height")
_NAMES = {
    "latitude": {"lat", "latitude"},
    "longitude": {"lon", "long", "lng", "longitude"},
    "height": {"alt", "altitude", "height", "agl"},
}
# Short names count only when nothing but such words stands beside them: `pos_x` is a position and `accel_x` is not.
_SHORT_NAMES = {
    "x": {"x", "east", "easting"},
    "y": {"y", "north", "northing"},
    "height": {"z", "h", "up", "elevation", "ele"},
}
_METRES = {"ft": 0.3048, "feet": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}
_FILLER = {
    "m",
    "meter",
    "meters",
    "metre",
    "metres",
    "pos",
    "position",
    "local",
    "utm",
    "enu",
    "coord",
    "uav",
    "rx",
    "gps",
    *_METRES,
}
_NOT_A_READING = {"acc", "accuracy", "err", "error", "std", "sigma", "rate", "speed", "threshold"}


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """The lower-case words of a name in any style: `RS SNR`, `gpsLat`, `alt_m`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name).replace("dB", "db"))
    return frozenset(re.findall(r"[^\W\d_]+", spaced.lower()))


def fits(role: str, name: str) -> bool:
    """Whether a column's name is a usual one for the role."""
    found = words(name)
    if found & _NOT_A_READING:
        return False
    if role == "sinr":
        return any(re.fullmatch(r"\w{0,5}(sinr|snr|cinr|snir)(db)?", word) for word in found)
    core = found - _FILLER
    return bool(found & _NAMES.get(role, set())) or (bool(core) and core <= _SHORT_NAMES.get(role, set()))


def metres_per_unit(name: str) -> float:
    """The unit that a heading names, such as `Altitude (ft)`; metres if it names none."""
    return next((factor for unit, factor in _METRES.items() if unit in words(name)), 1.0)


def candidates(header: Sequence[str], role: str, options: LogOptions) -> list[int]:
    """The columns that fit a role: those of the name that the user gave, or else of a usual name."""
    given = getattr(options, f"{role}_column")
    if given is None:
        return [index for index, name in enumerate(header) if len(name) < 200 and fits(role, name)]
    exact = [index for index, name in enumerate(header) if name == given]
    return exact or [index for index, name in enumerate(header) if _folded(name) == _folded(given)]


def header_score(row: Sequence[str], options: LogOptions) -> int:
    """How many roles a row fills with cells of their own, if it is taken as the header."""
    return len({found[0] for role in ROLES if (found := candidates(row, role, options))})


def choose_columns(
    header: Sequence[str], options: LogOptions, want_height: bool, prefer_metres: bool
) -> dict[str, int]:
    """The column of each role: sinr, either latitude and longitude or x and y, and height if there is one."""
    found = {role: candidates(header, role, options) for role in ROLES}
    metres = bool(options.x_column or options.y_column) or (
        bool(found["x"] and found["y"])
        and not (options.latitude_column or options.longitude_column)
        and (prefer_metres or not (found["latitude"] and found["longitude"]))
    )
    roles = ["sinr", *(("x", "y") if metres else ("latitude", "longitude"))]
    if want_height and (found["height"] or options.height_column):
        roles.append("height")
    for role in roles:
        if len(found[role]) > 1:
            listed = ", ".join(repr(header[index]) for index in found[role])
            raise InputError(
                f"Several columns could be the {role}: {listed}. Choose one with --{role}-column; "
                "its name must be unique."
            )
        if not found[role]:
            given, listed = (
                getattr(options, f"{role}_column"),
                ", ".join(repr(name[:60]) for name in header[:80] if name.strip()),
            )
            problem = f"No column is named {given!r}" if given else f"No column looks like the {role}"
            other = ", or use --x-column and --y-column for metres" if role in ("latitude", "longitude") else ""
            raise InputError(f"{problem}. The columns are: {listed}. Name it with --{role}-column{other}.")
    chosen = {role: found[role][0] for role in roles}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("One column is taken for two roles. Check the separator and the --*-column flags.")
    return chosen


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
