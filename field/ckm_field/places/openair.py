"""Zones in the OpenAir text format."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from pyproj import Geod

from ckm_field.readers.vector_files import Feature
from ckm_gym import InputError

_ANGLE = r"(\d+(?:\.\d+)?(?:\s*:\s*\d+(?:\.\d+)?){0,2})"
_POSITION = re.compile(rf"{_ANGLE}\s*([NS])[\s,]*{_ANGLE}\s*([EW])", re.I)
_WITHOUT_SHAPE = {"AT", "AY", "AF", "AG", "AI", "AR", "AA", "AX", "SP", "SB"}  # Labels, radio, times and pens.
_NAUTICAL_MILE_M = 1852.0
_SAG_M = 0.05
_EARTH = Geod(ellps="WGS84")
_Position = tuple[float, float]  # Longitude and latitude.


def is_openair(opening: str) -> bool:
    """Whether a file is OpenAir, by the start of its text."""
    first = next((line for line in map(str.strip, opening.splitlines()) if line and not line.startswith("*")), "")
    return bool(re.match(r"AC\s", first, re.I)) or (not first and opening.lstrip().startswith("*"))


@dataclass
class _Airspace:
    """One, as far as it has been read. Unless a limit says otherwise, it is in feet above sea level."""

    properties: dict[str, Any] = field(
        default_factory=lambda: {"uom": "ft", "lowerReference": "MSL", "upperReference": "MSL"}
    )
    corners: list[_Position] = field(default_factory=list)
    circles: list[tuple[_Position, float]] = field(default_factory=list)
    airway: list[_Position] = field(default_factory=list)
    airway_width_m: float = 0.0
    centre: _Position | None = None
    is_clockwise: bool = True

    def take(self, kind: str, text: str) -> None:
        name, _, value = (part.strip() for part in text.partition("="))
        if kind in ("AN", "AL", "AH"):
            self.properties[{"AN": "name", "AL": "lower", "AH": "upper"}[kind]] = text
        elif kind == "V" and name.upper() == "X":
            (self.centre,) = _positions(value)
        elif kind == "V" and name.upper() == "D":
            self.is_clockwise = {"+": True, "-": False}[value]
        elif kind == "V" and name.upper() == "W" and 0 < float(value) < math.inf:
            self.airway_width_m = max(self.airway_width_m, float(value) * _NAUTICAL_MILE_M)
        elif kind == "DY":
            (point,) = _positions(text)
            self.airway.append(point)
        elif kind == "DP":
            (corner,) = _positions(text)
            self.corners.append(corner)
        elif kind == "DC" and self.centre:
            self.circles.append((self.centre, float(text) * _NAUTICAL_MILE_M))
        elif kind == "DA" and self.centre:
            radius, first, last = map(float, text.split(","))
            self._arc((first, last), (radius * _NAUTICAL_MILE_M,) * 2)
        elif kind == "DB" and self.centre:
            bearings, _, radii_m = zip(*(_EARTH.inv(*self.centre, *end) for end in _positions(text)), strict=True)
            self._arc(bearings, radii_m)
        elif kind not in _WITHOUT_SHAPE and (kind, name.upper()) != ("V", "Z"):
            raise ValueError

    def features(self) -> Iterator[Feature]:
        for centre, radius_m in self.circles:
            yield Feature(shapely.Point(centre), self.properties | {"radius": radius_m, "radius_in": "m"}, None)
        width = {"radius": self.airway_width_m / 2, "radius_in": "m"} if self.airway_width_m else {}
        for ends in pairwise(self.airway * 2 if len(self.airway) == 1 else self.airway):
            yield Feature(shapely.LineString(ends), self.properties | width, None)
        if self.corners or not (self.circles or self.airway):
            shape = shapely.Polygon(self.corners) if len(self.corners) > 2 else shapely.MultiPoint(self.corners)
            yield Feature(shape, self.properties, None)

    def _arc(self, bearings_deg: tuple[float, ...], radii_m: tuple[float, ...]) -> None:
        first, last = bearings_deg
        sign = 1 if self.is_clockwise else -1
        turn = sign * (sign * (last - first) % 360 or 360)
        count = 2 + int(math.radians(abs(turn)) * math.sqrt(min(max(radii_m), 1e6) / (8 * _SAG_M)))
        east, north = np.tile(self.centre or (), (count, 1)).T
        ends = _EARTH.fwd(
            east, north, np.linspace(first, first + turn, count), np.linspace(radii_m[0], radii_m[1], count)
        )
        self.corners += zip(*ends[:2], strict=True)


def _positions(text: str) -> list[_Position]:
    def degrees(angle: str, side: str) -> float:
        size = sum(float(part) / 60**n for n, part in enumerate(angle.split(":")))
        return -size if side.upper() in "SW" else size

    if _POSITION.sub("", text).strip(" ,"):
        raise ValueError
    return [(degrees(*found[2:]), degrees(*found[:2])) for found in _POSITION.findall(text)]


def openair_features(lines: Iterable[str]) -> list[Feature]:
    """A feature for each outline, circle and leg of an airway. A line that is not understood refuses the file."""
    airspaces: list[_Airspace] = []
    for number, line in enumerate(lines, 1):
        kind, text = [*line.partition("*")[0].strip().split(None, 1), "", ""][:2]
        try:
            if kind.upper() == "AC":
                airspaces.append(_Airspace())
            elif kind:
                airspaces[-1].take(kind.upper(), text)
        except (ValueError, LookupError, OverflowError) as error:
            raise InputError(
                f"Line {number:,}, {line.strip()[:60]!r}, is no OpenAir that ckm-gym reads. Correct or remove it."
            ) from error
    return [feature for airspace in airspaces for feature in airspace.features()]
