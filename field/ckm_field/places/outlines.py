"""Buildings and other obstacles from a file of footprints. Each feature is used, counted as dropped, or refused."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from ckm_field.importers.records import naming
from ckm_field.places.heights import MAX_HEIGHT_M, Height, height_of, tallest_m
from ckm_field.places.options import FootprintOptions
from ckm_field.places.osm_gaps import incomplete_features
from ckm_field.readers import vector_files
from ckm_field.readers.formats import first_bytes
from ckm_field.readers.vector_files import Feature
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats

USUAL_MAST_M = 60.0
POLE_RADIUS_M = 3.0
_USUAL_HEIGHT_M = 10.0
# About the largest that are built on land.
_USUAL_HUB_M = 160.0
_USUAL_ROTOR_M = 170.0
_FEET_A_STOREY = 8.0  # No storey is this many metres high, and hardly one fewer feet.
_HARDLY_METRES = 600.0
_HARDLY_MEDIAN_METRES = 100.0
_BUILT = {"building", "building:part", "building_part", "man_made"}
_OPEN_GROUND = {"leisure", "landuse", "natural", "amenity", "highway", "boundary", "place", "water", "waterway"}
_TALL = re.compile(r"mast|tower|chimney|antenna|crane|flagpole|lighthouse|silo|wind|\bline\b|cable_car|gondola|lift")
_NO_PLACE = "not a polygon, but empty"


class _Obstacle(NamedTuple):
    """Only a `building` matters to radio. The others reach `radius_m` beyond their shape."""

    feature: Feature
    height: Height
    kind: Literal["building", "thin", "turbine", "incomplete"]
    radius_m: float = POLE_RADIUS_M
    is_assumed: bool = False  # Whatever its height says.


@dataclass
class Outlines:
    """By obstacle: its Shapely shape in longitude and latitude, its height, its kind, and how far it reaches."""

    path: Path
    shapes: Any
    heights_m: Floats
    kinds: Any
    radii_m: Floats
    is_assumed: Bools
    account: str
    warnings: list[str]
    notes: list[str]  # Assumptions that call for no warning.


def read_footprints(path: Path, options: FootprintOptions, crs: str | None) -> Outlines:
    """`crs` serves a file that names none and is not in degrees."""
    with naming(path):
        start = first_bytes(path)
        kept = list[_Obstacle]()
        dropped = Counter[str]()
        warnings = list[str]()
        for number, feature in enumerate(features := vector_files.read_features(path, start), 1):
            try:
                found = _obstacle(feature, options)
            except InputError as error:
                raise InputError(f"Feature {number:,}: {error}. Correct or remove it.") from error
            if isinstance(found, str):
                dropped[found] += 1
            else:
                kept.append(found)
        if vector_files.driver_of(path, start) == "OSM":
            kept += _incomplete(path, start, options, warnings)
        if not kept:
            raise InputError("It has no Polygon or MultiPolygon that is a building. Export the buildings' outlines.")
        if options.height_property and all(feature.height.source != "a height" for feature in kept):
            raise InputError(f"No feature has a height in the property {options.height_property!r}. Check its name.")
        warnings += _about_the_unit([feature.height for feature in kept], options)
        if _NO_PLACE in dropped:
            warnings.append(f"{dropped[_NO_PLACE]:,} features have no geometry, so no plan avoids them.")
        shapes = vector_files.in_degrees([feature.feature for feature in kept], crs)
    heights_m, is_assumed, assumed_m = _heights_m(kept, options)
    kinds = np.array([feature.kind for feature in kept])
    radii_m = np.array([feature.radius_m for feature in kept])
    account = _account(f"{path.name}: {len(features):,} features read", kept, dropped, assumed_m, options)
    warnings = [f"{path.name}: {text}" for text in (*_assumptions(kept, assumed_m), *warnings)]
    notes = [f"{path.name}: {text}" for text in _usual_readings(kept, dropped, options)]
    return Outlines(path, shapes, heights_m, kinds, radii_m, is_assumed, account, warnings, notes)


def _obstacle(feature: Feature, options: FootprintOptions) -> _Obstacle | str:
    """Or why it is none. Whatever has a height is one."""
    if feature.shape is None or feature.shape.is_empty:
        return _NO_PLACE
    tags = feature.properties
    height = _with_thirds(height_of(feature.properties, options), feature, options)
    if "wind" in f"{tags.get('generator:source')} {tags.get('generator:method')}":
        return _turbine(feature, height)
    said = _said(tags)
    parts = shapely.get_parts(shapely.get_parts(feature.shape))
    polygons = [part for part in parts if part.geom_type == "Polygon"]
    if said & _BUILT:  # OpenStreetMap's closed ways.
        polygons += [shapely.Polygon(part) for part in parts if part.geom_type == "LineString" and part.is_ring]
    if polygons:
        is_open = not said & _BUILT and (said & _OPEN_GROUND or str(tags.get("building")).lower() == "no")
        if is_open and np.isnan(height.metres):
            return "no building, by its tags"
        if shapely.area(shapely.convex_hull(polygons)).any():
            return _Obstacle(feature._replace(shape=shapely.MultiPolygon(polygons)), height, "building")
    if polygons or _is_tall(tags) or not np.isnan(height.metres):
        return _Obstacle(feature, height, "thin")
    return f"not a polygon, but {feature.shape.geom_type}"


def _said(tags: dict[str, Any]) -> set[str]:
    return {name.lower() for name, value in tags.items() if str(value).strip().lower() not in ("", "no")}


def _is_tall(tags: dict[str, Any]) -> bool:
    return bool(
        _TALL.search(" ".join(str(tags.get(key, "")) for key in ("man_made", "power", "aerialway", "building")))
    )


def _with_thirds(height: Height, feature: Feature, options: FootprintOptions) -> Height:
    """KML says what its third coordinates are above. Elsewhere only their range counts, as a least height."""
    _, high = feature.thirds or (0.0, 0.0)
    mode = str(feature.properties.get("altitudeMode"))
    if mode.startswith("relativeTo") and high > 0:
        if high > MAX_HEIGHT_M:
            raise InputError(f"its altitude of {high:g} m above the ground is over {MAX_HEIGHT_M:g} m")
        return height._replace(metres=float(np.fmax(height.metres, high)), source="a height")
    if mode == "absolute" and high and np.isnan(height.metres) and options.assumed_height_m is None:
        raise InputError(
            "its altitude is above sea level, so its height is unknown. Export it as relativeToGround, or add "
            "--assumed-height-m"
        )
    return height


def _turbine(feature: Feature, height: Height) -> _Obstacle:
    """An upright cylinder that holds the rotor, whichever way it faces. A lone height may be the hub's."""
    hub_m, rotor_m = (tallest_m(key, feature.properties.get(key), 1.0)[0] for key in ("height:hub", "rotor:diameter"))
    mast_m = hub_m if hub_m > 0 else height.metres if height.metres > 0 else _USUAL_HUB_M
    radius_m = (rotor_m if rotor_m > 0 else min(_USUAL_ROTOR_M, 1.5 * mast_m)) / 2
    top = height._replace(metres=float(np.fmax(height.metres, mast_m + radius_m)), source="a height")
    return _Obstacle(feature, top, "turbine", max(radius_m, POLE_RADIUS_M), not (hub_m > 0 and rotor_m > 0))


def _incomplete(path: Path, start: bytes, options: FootprintOptions, warnings: list[str]) -> list[_Obstacle]:
    if b"OSMHeader" in start[:32]:
        warnings.append("A .pbf file is not checked for buildings that its edge has cut. Convert it to .osm for that.")
        return []
    built = [feature for feature in incomplete_features(path) if _said(feature.properties) & (_BUILT | {"height"})]
    kept = [feature for feature in built if feature.shape is not None]
    if built:
        lost = f" {len(built) - len(kept):,} of them have no node at all, so no plan avoids them."
        warnings.append(
            f"{len(built):,} buildings are incomplete: some of their nodes or ways are missing. Plans avoid a circle "
            f"round what is there, but they may reach farther.{lost if len(kept) < len(built) else ''} Export the "
            "area with complete ways."
        )
    return [
        _Obstacle(feature, height_of(feature.properties, options), "incomplete", is_assumed=True) for feature in kept
    ]


def _about_the_unit(heights: list[Height], options: FootprintOptions) -> list[str]:
    per_storey = [height.per_storey for height in heights if height.per_storey > 0]
    bare_m = [height.bare_m for height in heights]
    if options.height_unit is not None or not (bare_m := list(filter(None, bare_m))):
        return []
    if len(per_storey) >= 3 and (median := np.median(per_storey)) > _FEET_A_STOREY:
        raise InputError(
            f"Its heights name no unit, and at {median:.1f} a storey they look like feet. Add --height-unit ft, or "
            "--height-unit m if they are metres."
        )
    if max(bare_m) > _HARDLY_METRES or (len(bare_m) >= 5 and np.median(bare_m) > _HARDLY_MEDIAN_METRES):
        return [
            f"Its heights of {min(bare_m):g} to {max(bare_m):g} name no unit, and may be feet. They are taken as "
            "metres, which is safer for a plan. Say which with --height-unit."
        ]
    return []


def _heights_m(kept: list[_Obstacle], options: FootprintOptions) -> tuple[Floats, Bools, float]:
    """Each one's, whether it is assumed, and the height that a building is assumed to have."""
    given_m = np.array([feature.height.metres for feature in kept])
    is_thin = np.array([feature.kind == "thin" for feature in kept])
    known_m = given_m[~np.isnan(given_m) & [feature.kind == "building" for feature in kept]]
    assumed_m = options.assumed_height_m or (float(np.median(known_m)) if len(known_m) else _USUAL_HEIGHT_M)
    guessed_m = np.where(is_thin, max(USUAL_MAST_M, assumed_m), assumed_m) + [feature.height.roof_m for feature in kept]
    least_m = np.minimum([np.ptp(feature.feature.thirds or 0.0) for feature in kept], MAX_HEIGHT_M)
    heights_m = np.where(np.isnan(given_m), np.maximum(guessed_m, least_m), given_m)
    return heights_m, np.isnan(given_m) | [feature.is_assumed for feature in kept], assumed_m


def _account(
    head: str, kept: list[_Obstacle], dropped: Counter[str], assumed_m: float, options: FootprintOptions
) -> str:
    sources = Counter(feature.height.source for feature in kept)
    buildings = [feature for feature in kept if feature.kind == "building"]
    others = sum(feature.kind in ("thin", "turbine") for feature in kept)
    lines = [
        f"{head}, {len(buildings):,} buildings used"
        + (f", and {others:,} masts, towers and the like" if others else ""),
        f"heights: {sources['a height']:,} given, {sources['storeys']:,} from storeys of {options.storey_m:g} m, "
        f"{sum(np.isnan(feature.height.metres) for feature in buildings):,} assumed to be {assumed_m:g} m",
        *(f"{count:,} dropped: {reason}" for reason, count in dropped.most_common()),
    ]
    return "\n  ".join(lines)


def _assumptions(kept: list[_Obstacle], assumed_m: float) -> Iterator[str]:
    unknown = [feature for feature in kept if np.isnan(feature.height.metres)]
    if count := sum(feature.kind != "thin" for feature in unknown):
        texts = sum(feature.height.source == "text" for feature in unknown)
        why = f", {texts:,} of them because it is no length," if texts else ""
        yield (
            f"{count:,} buildings have no height{why} and are taken as {assumed_m:g} m. A taller one would not block a "
            "plan. See --assumed-height-m and --height-property."
        )
    if count := sum(feature.kind == "thin" for feature in unknown):
        yield f"{count:,} masts or towers have no height, and are taken as {max(USUAL_MAST_M, assumed_m):g} m."
    if count := sum(feature.kind == "turbine" and feature.is_assumed for feature in kept):
        yield f"{count:,} wind turbines lack height:hub or rotor:diameter, and are taken to be of a large kind."
    if count := sum(feature.height.is_in_doubt for feature in kept):
        yield f"{count:,} buildings have heights that disagree, or read in two ways. The taller reading counts."


def _usual_readings(kept: list[_Obstacle], dropped: Counter[str], options: FootprintOptions) -> Iterator[str]:
    if count := sum(bool(feature.height.bare_m) for feature in kept):
        yield f"{count:,} heights name no unit, and are read as {'feet' if options.height_unit == 'ft' else 'metres'}."
    if count := sum(feature.height.source == "storeys" for feature in kept):
        yield f"{count:,} heights are from storeys, at {options.storey_m:g} m each."
    if dropped:
        yield "Skipped: " + "; ".join(f"{count:,} {reason}" for reason, count in dropped.most_common()) + "."
