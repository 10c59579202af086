"""Lengths as people write them in a feature's properties."""

import math
import re
import unicodedata
from typing import Any

FOOT_M = 0.3048
_UNITS_M = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"cm": 0.01, "dm": 0.1, "mm": 0.001}
_UNITS_M |= dict.fromkeys(("ft", "f", "feet", "foot", "'", "us survey foot", "us-ft", "ftus", "foot_us"), FOOT_M)
_UNITS_M |= dict.fromkeys(("centimeter", "centimetre", "centimeters", "centimetres"), 0.01)
_UNITS_M |= {"km": 1000.0, "nm": 1852.0, "mi": 1609.344}
_LENGTH = re.compile(
    r"(?:(?P<grouped>[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*)(?P<rest>(?!(?P=mark))[.,]\d+)?"
    r"|(?P<plain>\d+(?:[.,]\d+)?(?:e\+?\d)?))"
    r"""\s*(?P<unit>[a-z]+|')?\.?\s*(?:(?P<inches>\d+(?:\.\d+)?)\s*(?:"|in))?"""
)


def metres_in(unit: Any) -> float:
    """NaN for what is no unit of length."""
    return _UNITS_M.get(str(unit).strip().lower(), math.nan)


def readings_m(value: Any, unit_m: float) -> list[float]:
    """All that a value could mean, least first; nothing if it is no length. `unit_m` is for one that names no unit.

    The text `1,250` is 1.25 or 1250, and `12;15` is 12 or 15. A number has one reading.
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        found = [float(min(value, 1e300)) * unit_m] if value >= 0 else []
    else:
        parts = unicodedata.normalize("NFKC", str(value)).lower().replace("\u2019", "'").split(";")
        found = [reading for part in parts for reading in _readings_m(part.strip(), unit_m)]
    return sorted({reading for reading in found if math.isfinite(reading)})


def _readings_m(text: str, unit_m: float) -> list[float]:
    if not (match := _LENGTH.fullmatch(text)):
        return []
    numbers = [match["plain"] or re.sub(r"\D", "", match["grouped"]) + (match["rest"] or "")]
    if match["mark"] in (".", ",") and match["grouped"].count(match["mark"]) == 1 and not match["rest"]:
        numbers.append(match["grouped"])
    unit_m = metres_in(match["unit"]) if match["unit"] else unit_m
    return [float(number.replace(",", ".")) * unit_m + float(match["inches"] or 0) * FOOT_M / 12 for number in numbers]
