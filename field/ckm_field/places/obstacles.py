"""What a flight must keep away from in a built place: the buildings, which also shadow radio, and thinner things."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from ckm_field.importers.records import Records
from ckm_field.places.footprints import Footprints
from ckm_field.places.heights import MAX_HEIGHT_M
from ckm_field.places.outlines import POLE_RADIUS_M, USUAL_MAST_M, Outlines
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import to_metres

HORIZON_M = 50_000.0  # Masts farther from the centre are left out.
_ON_A_ROOF_M = 15.0  # The least that a mast of unknown height is taken to rise above a roof.


class Obstacles(NamedTuple):
    """Buildings and other obstacles, in metres."""

    shapes: Any
    heights_m: Floats
    is_building: Bools
    is_assumed: Bools

    def footprints(self, chosen: Bools | slice = slice(None)) -> Footprints:
        """The footprints of some obstacles, or of all."""
        return Footprints(self.shapes[chosen], self.heights_m[chosen])


def from_outlines(outlines: Outlines, centre: tuple[float, float]) -> Obstacles:
    """Take the obstacles of a file."""
    shapes = shapely.transform(outlines.shapes, lambda degrees: np.column_stack(to_metres(centre, *degrees.T[::-1])))
    if (away_m := np.hypot(*shapely.get_coordinates(shapes).T).min()) > HORIZON_M:
        raise InputError(
            f"{outlines.path}: the nearest building is {away_m / 1000:,.0f} km from --centre. Give latitude, then "
            "longitude, and check --crs."
        )
    is_building = outlines.kinds == "building"
    is_cut = outlines.kinds == "incomplete"
    shapes[is_cut] = shapely.minimum_bounding_circle(shapes[is_cut])
    shapes[~is_building] = _widened(shapely.make_valid(shapes[~is_building]), outlines.radii_m[~is_building])
    return Obstacles(shapes, outlines.heights_m, is_building, outlines.is_assumed)


def from_arrays(arrays: Mapping[str, Any]) -> Obstacles:
    """Take the obstacles that `build_map` was given."""
    try:
        shapes = [
            footprint
            if isinstance(footprint, shapely.Geometry)
            else shapely.Polygon(np.asarray(footprint, float)[:, :2])
            for footprint in arrays.get("footprints", [])
        ]
        heights_m = np.broadcast_to(np.asarray(arrays.get("heights_m"), float), len(shapes))
    except (TypeError, ValueError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(
            "footprints is a list of (n, 2) arrays of three or more corners, and heights_m has a number for each."
        ) from error
    if (bad := ~((heights_m > 0) & (heights_m <= MAX_HEIGHT_M) & np.isfinite(shapely.length(shapes)))).any():
        raise InputError(
            f"Building {bad.argmax()} needs finite corners, and in heights_m a height above 0 and up to "
            f"{MAX_HEIGHT_M:g} m."
        )
    solid = np.array(shapes, object)
    is_building = shapely.area(shapely.convex_hull(solid)) > 0
    is_building &= shapely.get_dimensions(solid) == 2
    solid[~is_building] = _widened(shapely.make_valid(solid[~is_building]), POLE_RADIUS_M)
    return Obstacles(solid, heights_m, is_building, np.zeros(len(solid), bool))


def with_masts(
    obstacles: Obstacles, standing: Records, sending: Records, centre: tuple[float, float] | None
) -> tuple[Obstacles, list[str]]:
    """Add a pole for each mast that the radio model lacks, or may have too low; and say what that assumes.

    The model keeps the scenario's height for a mast that gives none, and puts one inside a building just over its roof.
    """
    x_m, y_m = standing["x"], standing["y"]
    x_m, y_m = to_metres(centre, y_m, x_m) if centre and standing.geographic else (x_m, y_m)
    given_m = standing["height"]
    roofs_m = obstacles.footprints(obstacles.is_building).roof_m(x_m, y_m)
    unknown = np.isnan(given_m)
    is_buried = given_m <= roofs_m
    usual_m = np.fmax.reduce(given_m, initial=USUAL_MAST_M)
    heights_m = np.where(
        unknown, np.maximum(usual_m, roofs_m + _ON_A_ROOF_M), given_m + np.where(is_buried, roofs_m, 0)
    )
    modelled_m = dict(zip(sending["row"].tolist(), sending["height"].tolist(), strict=True))
    needs_pole = unknown | (heights_m > [modelled_m.get(row, 0.0) for row in standing["row"].tolist()])
    x_m, y_m, heights_m, is_assumed = np.unique(np.array([x_m, y_m, heights_m, unknown])[:, needs_pole], axis=1)
    poles = _widened(shapely.points(x_m, y_m), POLE_RADIUS_M), heights_m, np.zeros(len(x_m), bool), is_assumed > 0
    found = [*standing.warnings]
    if unknown.any():
        found.append(
            f"{unknown.sum():,} masts have no usable height. Plans avoid them as {usual_m:g} m tall or more, but a "
            "taller one would not block a plan. See --height-column."
        )
    if is_buried.any():
        found.append(
            f"{is_buried.sum():,} masts are lower than their building. Plans count their height from its roof."
        )
    joined = Obstacles._make(map(np.concatenate, zip(obstacles, poles, strict=True)))
    return joined, [f"{standing.path.name}: {text}" for text in found]


def _widened(shapes: Any, radii_m: Any) -> Any:
    """The polygon lies round each circle, and not inside it."""
    quarter = 3 if np.max(radii_m, initial=0) <= POLE_RADIUS_M else 8
    return shapely.buffer(shapes, radii_m / math.cos(math.pi / (4 * quarter)), quad_segs=quarter)
