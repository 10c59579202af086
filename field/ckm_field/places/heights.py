"""An obstacle's height from its properties, with OpenStreetMap's meanings. In doubt, the taller reading counts."""

import re
from typing import Any, NamedTuple

import numpy as np

from ckm_field.importers.numbers import BLANKS
from ckm_field.places.lengths import FOOT_M, readings_m
from ckm_field.places.options import FootprintOptions
from ckm_field.readers import columns
from ckm_gym import InputError

MAX_HEIGHT_M = 1000.0
_LEAST_STOREY_M = 2.0
_HEIGHT_WORDS = {"height", "hauteur", "hoehe", "höhe", "altura", "h", "hgt", "heightroof"}
_HEIGHT_WORDS |= {"ht", "agl"}
_STOREY_WORDS = {"levels", "floors", "storeys", "stories", "etages", "numfloors"}
_BESIDE = {"building", "bldg", "measured", "num", "number", "of", "nb", "est", "max", "total"}
_BESIDE |= {"m", "meters", "metres", "ft", "feet"}


class Height(NamedTuple):
    """Metres, NaN if nothing gives them; where they are from; and what else the properties say."""

    metres: float
    source: str
    roof_m: float  # To add to a height that is assumed.
    per_storey: float  # A height that names no unit, over the storeys; else NaN.
    is_in_doubt: bool  # Several readings disagree.
    bare_m: float = 0.0  # A height that names no unit.


def height_of(properties: dict[str, Any], options: FootprintOptions) -> Height:
    """A given height includes the roof, and storeys do not."""
    found: dict[str, list[float]] = {"height": [], "storeys": [], "roof": [], "bare": []}
    has_text = is_in_doubt = False
    for name, value in properties.items():
        words = columns.words(name)
        core = words - _BESIDE - {"roof"}
        text = str(value).strip().lower()
        is_named = options.height_property is not None and columns.folded(name) == columns.folded(
            options.height_property
        )
        is_height = is_named or (bool(core) and core <= _HEIGHT_WORDS)
        is_storeys = bool(core) and core <= _STOREY_WORDS
        is_roof = name.lower().startswith("roof") and not is_named
        if not (is_height or is_storeys) or text in BLANKS or (options.height_property and is_height and not is_named):
            continue
        unit_m = FOOT_M if options.height_unit == "ft" else columns.metres_per_unit(name)
        length_m, has_readings = tallest_m(name, value, unit_m if is_height else options.storey_m)
        has_text = has_text or bool(np.isnan(length_m))
        is_in_doubt = is_in_doubt or has_readings
        if length_m > 0:
            found["roof" if is_roof else "height" if is_height else "storeys"].append(length_m)
            is_bare = is_height and not is_roof and not re.search("[a-z']", text) and not words & {"m", "ft", "feet"}
            found["bare"] += [length_m] if is_bare else []
    given_m, walls_m, roof_m, bare_m = (max(found[kind], default=0.0) for kind in found)
    storeys = walls_m / options.storey_m
    per_storey = bare_m / storeys if bare_m and storeys else np.nan
    if given_m and (options.height_property or given_m >= storeys * _LEAST_STOREY_M):
        is_in_doubt |= min(found["height"]) < given_m - 1
        return Height(max(given_m, roof_m), "a height", 0.0, per_storey, is_in_doubt, bare_m)
    if walls_m:
        return Height(max(given_m, walls_m + roof_m), "storeys", 0.0, per_storey, is_in_doubt or bool(given_m))
    return Height(np.nan, "text" if has_text else "nothing", roof_m, np.nan, False)


def tallest_m(name: str, value: Any, unit_m: float) -> tuple[float, bool]:
    """The tallest reading that is possible, or NaN; and whether another is possible too."""
    readings = readings_m(value, unit_m)
    if len(readings) > 1:
        readings = [reading for reading in readings if _LEAST_STOREY_M <= reading <= MAX_HEIGHT_M] or readings
    if readings and readings[-1] > MAX_HEIGHT_M:
        raise InputError(f"its {name} of {str(value)[:40]!r} is over {MAX_HEIGHT_M:g} m")
    return readings[-1] if readings else np.nan, len(readings) > 1
