"""The zones of a file that lie near a map, in its metres. Each is used, counted as skipped, or refused."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from ckm_field.importers.records import naming
from ckm_field.places.lengths import metres_in, readings_m
from ckm_field.places.zone_files import volumes_in
from ckm_field.places.zone_limits import UNREADABLE, Limit, limits_of
from ckm_field.readers.vector_files import in_degrees
from ckm_gym import InputError
from ckm_gym.kit.basics import printable
from ckm_gym.kit.maps import to_degrees, to_metres

_CIRCLE_SIDES = 128
_LONGEST_SIDE_DEG = 0.002
_SAME_PLACE_DEG = 1e-7
_THIN_M = 1.0  # Of a point or a line that is taken for a zone.
_LEAST_BARE_RADIUS = 10.0  # A smaller one that names no unit is likelier in kilometres or miles.
_FAR = "far from the map"
_NO_SHAPE = "with no geometry"
_NO_AREA = "are points or open lines with no radius. Only what they span is closed"
_FAR_NO_AREA = "are points or open lines with no radius, far from the map, and are skipped"
_WARNED = (UNREADABLE, _NO_AREA, _FAR_NO_AREA, "have a limit that reads in two ways", "have no geometry")


class Zone(NamedTuple):
    """One volume of a zone, with its outline in metres from an anchor. A circle also keeps its x, y and radius."""

    name: str
    shape: Any
    lower: Limit
    upper: Limit
    only_informs: bool
    circle_m: tuple[float, float, float] | None = None


class ZoneFile(NamedTuple):
    """The `notes` account for the file, and say what was assumed where that calls for no warning."""

    zones: list[Zone]
    warnings: list[str]
    notes: list[str]


class _Area:
    """A box of metres from an anchor. `window` holds it in degrees, with longitudes that run on past the date line."""

    def __init__(self, anchor_deg: tuple[float, float], box_m: tuple[float, float, float, float]) -> None:
        self.anchor_deg = anchor_deg
        self.box = shapely.box(*box_m)
        rim_m = shapely.get_coordinates(self.box.segmentize(self.box.length / 64))
        latitude, longitude = to_degrees(anchor_deg, *rim_m.T)
        longitude = anchor_deg[1] + (longitude - anchor_deg[1] + 180) % 360 - 180
        self.window = shapely.box(longitude.min(), latitude.min(), longitude.max(), latitude.max())

    def in_metres(self, shape: Any) -> Any:
        return shapely.transform(shape, lambda corners: np.column_stack(to_metres(self.anchor_deg, *corners.T[::-1])))

    def clipped(self, polygon: Any) -> list[Any]:
        """The parts of a polygon in degrees that lie inside, in metres."""
        polygon = _the_short_way(polygon)
        west, south, east, north = self.window.bounds
        parts = []
        for shift in (0, 360, -360):
            window = shapely.box(west + shift, south, east + shift, north)
            if window.intersects(polygon.envelope):
                whole = polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure")
                inside = shapely.get_parts(whole.intersection(window))
                parts += [self.in_metres(part.segmentize(_LONGEST_SIDE_DEG)) for part in inside if part.area]
        return parts


def _the_short_way(polygon: Any) -> Any:
    """A side that spans over half of the Earth crosses the date line, unless it spans all of it."""
    west, _, east, _ = polygon.bounds
    if east - west <= 180:
        return polygon
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in rings:
        steps = np.diff(ring[:, 0])
        turns = np.where((np.abs(steps) > 180) & (np.abs(steps) < 360), -360 * np.sign(steps), 0)
        ring[1:, 0] += turns.cumsum() if turns.sum() == 0 else 0
        ring[:, 0] += 360 * np.round((rings[0][:, 0].mean() - ring[:, 0].mean()) / 360)
    return shapely.Polygon(rings[0], rings[1:])


def read_zones(path: Path, anchor_deg: tuple[float, float], box_m: tuple[float, float, float, float]) -> ZoneFile:
    """What lies in a box. Dates are not read: a zone counts as active."""
    area = _Area(anchor_deg, box_m)
    zones = list[Zone]()
    skipped = Counter[str]()
    assumed = defaultdict[str, list[str]](list)
    with naming(path):
        if not (volumes := volumes_in(path)):
            raise InputError("It holds no zone. Check the file, or leave --zones out.")
        shapes = in_degrees(volumes, None, "Export it in longitude and latitude, in that order.")
        for number, (shape, volume) in enumerate(zip(shapes, volumes, strict=True), 1):
            properties = {name.lower(): value for name, value in volume.properties.items()}
            name = _name(properties, number)
            if shape is None or shape.is_empty:
                skipped[_NO_SHAPE] += 1
                assumed["have no geometry, so no plan avoids them"].append(name)
                continue
            outline, circle_m, has_area = _outline(shape, _radius_m(properties, name), area)
            if outline.is_empty:
                skipped[_FAR] += 1
                assumed[_FAR_NO_AREA] += [] if has_area else [name]
                continue
            lower, upper, said = limits_of(properties)
            informs = "NO_RESTRICTION" in (str(properties.get(key)).upper() for key in ("restriction", "type"))
            zones.append(Zone(name, outline, lower, upper, informs, circle_m))
            for words in said if has_area else [*said, _NO_AREA]:
                assumed[words].append(name)
        if not zones and shapely.intersects(shapely.transform(shapes, np.fliplr), area.window).any():
            raise InputError("It has latitude before longitude: read so, it lies at the map. Export it the usual way.")
    reasons = "".join(f"; {count:,} skipped, {reason}" for reason, count in skipped.items())
    found = ZoneFile(zones, [], [f"{path.name}: {len(volumes):,} zones read, {len(zones):,} used{reasons}."])
    if not zones:
        found.warnings.append(f"No zone of {path.name} is near the map. Check that it is the right file.")
    for words, names in assumed.items():
        if names:
            note = f"{path.name}: {len(names):,} zones, such as {names[0]}, {words}."
            (found.warnings if words.startswith(_WARNED) else found.notes).append(note)
    return found


def _name(properties: dict[str, Any], number: int) -> str:
    name = properties.get("name") or properties.get("apt1_name")
    name = name[0].get("text") if isinstance(name, list) and name and isinstance(name[0], dict) else name
    words = " ".join(dict.fromkeys(str(word) for word in (properties.get("identifier"), name) if word))
    return printable(words)[:80] or f"number {number}"


def _radius_m(properties: dict[str, Any], name: str) -> float:
    """0 if it has none."""
    if (given := properties.get("radius")) is None:
        return 0.0
    unit_m = metres_in(properties.get("radius_in") or "m")
    is_bare = not readings_m(given, math.nan)
    radius_m = max(readings_m(given, unit_m), default=math.nan)
    if is_bare and 0 < radius_m < _LEAST_BARE_RADIUS and not properties.keys() & {"radius_in", "subtype"}:
        raise InputError(f"The zone {name} has a radius of {given}, in no unit. Write it as '{given} km' or the like.")
    if math.isnan(radius_m):
        raise InputError(f"The zone {name} has the radius {str(given)[:40]!r}, which is no length. Correct it.")
    return radius_m


def _is_wall_of(polygon: Any, part: Any) -> bool:
    """Whether a part with no area runs along a polygon's rim, as the wall of a solid does when seen from above."""
    return bool(polygon.boundary.buffer(_SAME_PLACE_DEG).covers(part.convex_hull))


def _outline(shape: Any, radius_m: float, area: _Area) -> tuple[Any, tuple[float, float, float] | None, bool]:
    """Its part of the area; the circle, if it is one; and whether the file gave it an area at all."""
    parts = []
    circles = []
    has_area = True
    polygons = []
    thin_parts = []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        is_ring = part.geom_type.startswith("Line") and part.is_closed and len(part.coords) >= 4
        polygon = shapely.Polygon(part) if is_ring else part
        if polygon.geom_type == "Polygon" and (polygon.area or polygon.convex_hull.area):
            polygons.append(polygon)
            parts += area.clipped(polygon)
        else:
            thin_parts.append(part)
    for part in thin_parts:
        if not radius_m and any(_is_wall_of(polygon, part) for polygon in polygons):
            continue
        thin = area.in_metres(part).convex_hull
        has_area = has_area and radius_m > 0
        # The polygon lies round the circle, and not inside it.
        wide = thin.buffer((radius_m or _THIN_M) / math.cos(math.pi / _CIRCLE_SIDES), quad_segs=_CIRCLE_SIDES // 4)
        parts.append(wide.intersection(area.box))
        circles += [(thin.x, thin.y, radius_m)] if thin.geom_type == "Point" and radius_m else []
    return shapely.union_all(parts), circles[0] if len(circles) == len(parts) == 1 else None, has_area
