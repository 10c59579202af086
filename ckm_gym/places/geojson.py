"""Building footprints and their heights from GeoJSON."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ckm_gym.importers import columns
from ckm_gym.importers.numbers import BLANKS
from ckm_gym.importers.readers import json_files
from ckm_gym.importers.readers.formats import first_bytes, refuse_unread
from ckm_gym.importers.records import naming
from ckm_gym.maps.geo import from_crs
from ckm_gym.places.options import FootprintOptions
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

MAX_BUILDINGS, MAX_HEIGHT_M = 500_000, 1000.0
_MAX_BYTES = 500_000_000
_USUAL_HEIGHT_M, _FOOT_M = 10.0, 0.3048
_HEIGHT_WORDS = {"height", "hauteur", "hoehe", "höhe", "altura", "h"}
_STOREY_WORDS = {"levels", "floors", "storeys", "stories", "etages"}
_BESIDE = {"building", "bldg", "measured", "num", "number", "of", "nb", "m", "meters", "metres", "ft", "feet"}
_LENGTH = re.compile(
    r"""(\d+(?:[.,]\d+)?(?:e\+?\d)?)\s*(m|met(?:er|re)s?|ft|feet|foot|')?\.?\s*(?:(\d+(?:\.\d+)?)\s*(?:"|in))?"""
)


@dataclass
class Outlines:
    """Shapely polygons in longitude and latitude, their heights, and the account of the file."""

    shapes: Any
    heights_m: Floats
    account: str
    warnings: list[str]


def read_footprints(path: Path, options: FootprintOptions, crs: str | None) -> Outlines:
    """`crs` serves a file that names none and is not in degrees."""
    refuse_unread(path, first_bytes(path))
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} has over {_MAX_BYTES:,} bytes, which is the limit for footprints. Crop it to the place."
        )
    with naming(path):
        document = json_files.load(path)
        features = json_files.features_of(document)
        if len(features) > MAX_BUILDINGS:
            raise InputError(
                f"It has {len(features):,} features; the limit is {MAX_BUILDINGS:,}. Crop it to the place."
            )
        found, dropped = [], Counter[str]()
        for number, feature in enumerate(features, 1):
            geometry = feature.get("geometry") if isinstance(feature, dict) else None
            try:
                if polygons := _polygons(geometry):
                    found.append((shapely.MultiPolygon(polygons), *_height(feature.get("properties"), options)))
                else:
                    dropped[
                        f"not a polygon, but {geometry.get('type') if isinstance(geometry, dict) else 'empty'}"[:60]
                    ] += 1
            except (InputError, TypeError, ValueError, KeyError, IndexError, shapely.errors.ShapelyError) as error:
                name = f" ({str(feature['id'])[:60]})" if "id" in feature else ""
                cause = (
                    error
                    if isinstance(error, InputError)
                    else "its rings are not lists of three or more finite positions"
                )
                raise InputError(f"Feature {number:,}{name}: {cause}. Correct or remove it.") from error
        if not found:
            raise InputError("It has no Polygon or MultiPolygon. Export the buildings' outlines.")
        shapes, heights, sources = zip(*found, strict=True)
        if options.height_property and "a height" not in sources:
            raise InputError(f"No feature has a height in the property {options.height_property!r}. Check its name.")
        return _completed(
            path,
            _in_degrees(np.array(shapes, object), json_files.named_crs(document), crs),
            np.array(heights),
            Counter(sources),
            dropped,
            options,
        )


def _completed(
    path: Path, shapes: Any, heights_m: Floats, sources: Counter[str], dropped: Counter[str], options: FootprintOptions
) -> Outlines:
    unknown, warnings = np.isnan(heights_m), []
    assumed_m = options.assumed_height_m or (
        _USUAL_HEIGHT_M if unknown.all() else float(np.median(heights_m[~unknown]))
    )
    lines = [
        f"{path.name}: {len(shapes) + dropped.total():,} features read, {len(shapes):,} buildings used",
        f"heights: {sources['a height']:,} given, {sources['storeys']:,} from storeys of {options.storey_m:g} m, "
        f"{int(unknown.sum()):,} assumed to be {assumed_m:g} m",
        *(f"{count:,} dropped: {reason}" for reason, count in dropped.most_common()),
    ]
    if unknown.any():
        texts = f", {sources['text']:,} of them because it is no length," * bool(sources["text"])
        warnings.append(
            f"{int(unknown.sum()):,} buildings have no height{texts} and are taken as {assumed_m:g} m. A taller one "
            "would not block a plan. See --assumed-height-m and --height-property."
        )
    return Outlines(shapes, np.where(unknown, assumed_m, heights_m), "\n  ".join(lines), warnings)


def _polygons(geometry: Any) -> list[Any]:
    """A third coordinate is the ground's or the roof's elevation as often as a height, so it is not read."""
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    polygons = []
    for rings in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
        corners = [np.array([position[:2] for position in ring], float) for ring in rings]
        if not all(np.isfinite(ring).all() and len(ring) >= 3 for ring in corners):
            raise ValueError
        polygons += [shapely.Polygon(corners[0], corners[1:])] if corners else []
    return polygons


def _height(properties: Any, options: FootprintOptions) -> tuple[float, str]:
    """In metres, or NaN; and where it is from."""
    own = dict(properties) if isinstance(properties, dict) else {}
    own |= own["tags"] if isinstance(own.get("tags"), dict) else {}
    source = "nothing"
    for wanted in (_HEIGHT_WORDS, _STOREY_WORDS):
        for name, value in own.items():
            given = options.height_property if wanted is _HEIGHT_WORDS else None
            core = columns.words(name) - _BESIDE
            if not (columns.folded(name) == columns.folded(given) if given else core and core <= wanted):
                continue
            if (text := str(value).strip().lower()) in BLANKS:
                continue
            unit_m = _FOOT_M if options.height_unit == "ft" else columns.metres_per_unit(name)
            height_m = _length_m(text, unit_m if wanted is _HEIGHT_WORDS else options.storey_m)
            if height_m > MAX_HEIGHT_M:
                raise InputError(f"its {name} of {text[:40]!r} is over {MAX_HEIGHT_M:g} m")
            if height_m > 0:
                return height_m, "a height" if wanted is _HEIGHT_WORDS else "storeys"
            source = "text" if np.isnan(height_m) else source
    return np.nan, source


def _length_m(text: str, unit_m: float) -> float:
    """Of several values, as in `12;15`, the greatest."""
    matches = [_LENGTH.fullmatch(part.strip()) for part in text.split(";")]
    lengths_m = [
        float(match[1].replace(",", ".")) * (unit_m if not match[2] else 1 if match[2][0] == "m" else _FOOT_M)
        + float(match[3] or 0) * _FOOT_M / 12
        for match in matches
        if match
    ]
    return max(lengths_m, default=np.nan)


def _in_degrees(shapes: Any, own_crs: str | None, given_crs: str | None) -> Any:
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    on_earth = (np.abs(corners) <= (180, 90)).all(axis=1)
    if crs := own_crs or (None if on_earth.all() else given_crs):
        corners = np.column_stack(from_crs(crs, *corners.T)[::-1])
        on_earth = (np.abs(corners) <= (180, 90)).all(axis=1)
    if not on_earth.all():
        x, y = shapely.get_coordinates(shapes)[~on_earth][0]
        raise InputError(
            f"Building {owner[~on_earth][0] + 1:,} has the position ({x:g}, {y:g}), which is no place on Earth in "
            f"{crs or 'longitude and latitude'}. Name the file's coordinate system, as in --crs EPSG:2154."
        )
    return shapely.set_coordinates(shapes, corners)
