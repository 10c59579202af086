"""The floor and the top of a zone. Where a number reads in two ways, the reading that closes more air counts."""

import math
import re
from typing import Any, NamedTuple

from ckm_field.places.lengths import FOOT_M, metres_in, readings_m

_REFERENCES = dict.fromkeys(("AGL", "GND", "SFC", "ASFC", "AGND"), "ground")
_REFERENCES |= dict.fromkeys(("AMSL", "MSL", "ALT", "QNH"), "sea-level") | {"STD": "pressure"}
_OPENAIP_UNITS = {"0": "m", "1": "ft", "6": "fl"}
_OPENAIP_DATUMS = {"0": "GND", "1": "MSL", "2": "STD"}
_FACILITY_MAP = {"apt1_faaid", "apt1_icao", "apt1_name", "map_eff", "arpt_count"}  # The FAA's own columns.
_IN_WORDS = re.compile(rf"(fl)?\s*(.*?)\s*({'|'.join(_REFERENCES)})?", re.I)
# How far a flight level may lie from its nominal altitude.
_PRESSURE_DOUBT_M = 500.0
_COLD_SHARE = 0.15


class Limit(NamedTuple):
    """A height, and what it is above: `ground` or `sea-level`."""

    metres: float
    above: str


NO_FLOOR = Limit(-math.inf, "ground")
NO_TOP = Limit(math.inf, "ground")


class Limits(NamedTuple):
    """A zone's limits, with what was assumed in words that follow `N zones`."""

    lower: Limit
    upper: Limit
    assumed: list[str]


UNREADABLE = "have a limit that cannot be read, so they are closed at all heights"


def limits_of(properties: dict[str, Any]) -> Limits:
    """Read limits from properties in lower case: ED-318's, ED-269's, OpenAIP's, OpenAir's, or the FAA's."""
    assumed: list[str] = []
    if "ceiling" in properties and properties.keys() & _FACILITY_MAP and "floor" not in properties:
        assumed.append("are squares of a facility map: closed above their ceiling, and under it open with approval")
        ends = [_limit(properties["ceiling"], properties.get("unit", "ft"), "AGL", -1, assumed), NO_TOP]
    else:
        ends = [_end(properties, name, sign, assumed) for name, sign in (("lower", -1), ("upper", 1))]
    lower, upper = ends
    if lower is None or upper is None or (lower.above == upper.above and max(lower.metres, 0) >= upper.metres):
        return Limits(NO_FLOOR, NO_TOP, [UNREADABLE])
    if not assumed and not any(name.startswith(("lower", "upper")) for name in properties):
        assumed.append("give no heights that ckm-gym reads, so they are closed at all heights")
    return Limits(lower, upper, list(dict.fromkeys(assumed)))


def _end(properties: dict[str, Any], end: str, sign: int, assumed: list[str]) -> Limit | None:
    value = next(
        (properties[name] for name in (end, f"{end}limit", f"{end}ceiling") if properties.get(name) is not None), None
    )
    if value is None:
        return NO_FLOOR if sign < 0 else NO_TOP
    if isinstance(value, dict):
        unit_code, datum_code = (str(value.get(name)).removesuffix(".0") for name in ("unit", "referenceDatum"))
        datum = _OPENAIP_DATUMS.get(datum_code, datum_code)
        return _limit(value.get("value"), _OPENAIP_UNITS.get(unit_code, unit_code), datum, sign, assumed)
    unit = properties.get("uom", properties.get("uomdimensions"))
    if unit is None and end in properties and f"{end}reference" in properties:
        assumed.append("name no unit for their limits, which are read as metres, as ED-318 has it")
        unit = "m"
    return _limit(
        value, unit, properties.get(f"{end}reference", properties.get(f"{end}verticalreference")), sign, assumed
    )


def _limit(value: Any, unit: Any, datum: Any, sign: int, assumed: list[str]) -> Limit | None:
    """None if it cannot be read. A text may name its own unit and datum. `sign` is -1 for a floor."""
    if isinstance(value, str) and (words := _IN_WORDS.fullmatch(value.strip())):
        value = words[2] or (0 if words[3] else None)
        unit = words[1] or unit
        datum = words[3] or datum
        if str(value).lower().startswith("unl"):
            return NO_TOP if sign > 0 else None
    is_level = str(unit).lower() == "fl"
    is_negative = str(value).startswith("-")
    size = (
        abs(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value).removeprefix("-")
    )
    if sign < 0 and (is_negative or size in (0, "0")) and readings_m(size, 1.0):
        return NO_FLOOR
    readings = readings_m(size, 100 * FOOT_M if is_level else metres_in(unit))
    above = "pressure" if is_level else _REFERENCES.get(str(datum).upper())
    if not readings or above is None or is_negative:
        return None
    if len(readings) > 1:
        assumed.append("have a limit that reads in two ways, of which the one that closes more air is taken")
    metres = readings[0] if sign < 0 else readings[-1]
    if above != "pressure":
        return Limit(metres, above)
    assumed.append(
        f"have a flight level for a limit, which is widened by {_PRESSURE_DOUBT_M:g} m or more for the weather"
    )
    return Limit(metres + sign * (_PRESSURE_DOUBT_M + _COLD_SHARE * metres), "sea-level")
