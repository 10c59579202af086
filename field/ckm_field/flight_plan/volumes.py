"""What a flight must keep away from, as upright prisms: buildings, masts, blocked cells and zones."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ckm_field.flight_plan.ground import Ground
from ckm_field.places.footprints import Footprints
from ckm_field.places.zone_limits import NO_FLOOR, NO_TOP, Limit
from ckm_field.places.zones import Zone
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import reached

BUILDING = "building"
BLOCKED = "blocked cell"
MAST = "mast"
ZONE = "zone"
REACH_M = 200.0  # Obstacles farther from the grid than this and the clearance are left out.
_ROOF_DOUBT_M = 2.0
_BEYOND_M = 5.0  # The aircraft may stand a little outside the grid.


class Volumes(NamedTuple):
    """By prism. Each limit is above sea level where its flag says so, and otherwise above the ground."""

    shapes: Any  # Shapely geometries in the map's metres.
    bottom_m: Floats
    top_m: Floats
    bottom_is_sea: Bools
    top_is_sea: Bools
    kinds: Any
    names: Any
    height_m: Floats  # Of the top, as the map counts heights,
    doubt_m: Floats  # and by how much a roof may be lower than that.

    def describe(self, index: int) -> str:
        """Describe one volume in words."""
        if self.kinds[index] == ZONE:
            return f"the zone {self.names[index]}"
        middle = self.shapes[index].centroid
        size = "up to" if self.kinds[index] == BLOCKED else "of"
        return f"the {self.kinds[index]} {size} {self.height_m[index]:.4g} m at ({middle.x:z.0f}, {middle.y:z.0f}) m"

    def can_be_stood_on(self, height_m: float) -> Bools:
        """The volumes that are no obstacle to an aircraft which stands at a height of the map."""
        return np.asarray(np.isin(self.kinds, (BUILDING, BLOCKED)) & (self.height_m - self.doubt_m <= height_m))


def box_of(grid: ChannelMap, margin_m: float = 0.0) -> tuple[float, float, float, float]:
    """West, south, east and north."""
    west, south, _ = grid.origin_m
    nx, ny, _ = grid.shape
    return west - margin_m, south - margin_m, west + nx * grid.cell_m + margin_m, south + ny * grid.cell_m + margin_m


def volumes_of(
    grid: ChannelMap, ground: Ground, zones: Sequence[Zone], clearance_m: float
) -> tuple[Volumes, list[str]]:
    """A map's obstacles and the zones that restrict flight near it, with warnings about their limits."""
    parts = []
    blocked = grid.blocked
    unplaced = list[str]()
    if grid.footprints is not None:
        if len(grid.footprints):
            built = Footprints.from_rows(grid.footprints).near(box_of(grid), clearance_m + _BEYOND_M)
            parts.append(_standing(BUILDING, built.polygons, built.heights_m, ground))
        if grid.roof_m is not None:  # The cells that those buildings block are no obstacles of their own.
            blocked = blocked & ~reached(
                grid.roof_m, np.array(list(map(grid.height_m, range(grid.shape[2])))), grid.cell_m
            )
    elif grid.roof_m is not None:
        parts.append(
            _standing(BUILDING, _squares(grid, *np.nonzero(grid.roof_m)), grid.roof_m[grid.roof_m != 0], ground)
        )
    if grid.masts is not None:
        x_m, y_m, height_m = np.unique(grid.masts[:, :3], axis=0).T
        parts.append(_standing(MAST, shapely.points(x_m, y_m), height_m, ground))
    parts.append(_blocked_runs(grid, blocked, ground))
    for zone in zones:
        if not zone.only_informs and zone.shape.intersects(shapely.box(*box_of(grid, REACH_M + clearance_m))):
            lower = zone.lower if _can_be_placed(zone.lower, ground) else NO_FLOOR
            upper = zone.upper if _can_be_placed(zone.upper, ground) else NO_TOP
            unplaced += [zone.name] if (lower, upper) != (zone.lower, zone.upper) else []
            limits = lower.metres, upper.metres, lower.above == "sea-level", upper.above == "sea-level"
            parts.append(
                Volumes._make(np.array([value]) for value in (zone.shape, *limits, ZONE, zone.name, math.inf, 0.0))
            )
    warnings = [
        f"A limit of {len(unplaced):,} zones, such as {name}, cannot be placed among the map's heights, so they are "
        "closed at all heights beyond their other limit. Give --ground-m or --terrain."
        for name in unplaced[:1]
    ]
    return Volumes._make(map(np.concatenate, zip(*parts, strict=True))), warnings


def _can_be_placed(limit: Limit, ground: Ground) -> bool:
    is_own = (limit.above == "sea-level") == ground.is_sea_level
    return is_own or ground.has_elevation or math.isinf(limit.metres)


def _in_datum(kind: str, shapes: Any, bottom_m: Floats, top_m: Floats, ground: Ground, doubt_m: float) -> Volumes:
    is_sea = np.full(len(shapes), ground.is_sea_level)
    count = len(shapes)
    return Volumes(
        shapes,
        bottom_m,
        top_m,
        is_sea,
        is_sea,
        np.full(count, kind),
        np.full(count, ""),
        top_m,
        np.full(count, doubt_m),
    )


def _standing(kind: str, shapes: Any, heights_m: Floats, ground: Ground) -> Volumes:
    """On a slope, a height counts from the highest ground under the outline."""
    volumes = _in_datum(kind, shapes, np.full(len(shapes), -math.inf), heights_m, ground, _ROOF_DOUBT_M)
    if ground.terrain is None or ground.is_sea_level:
        return volumes
    corners, owner = shapely.get_coordinates(
        shapely.segmentize(shapes, max(ground.terrain.pixel_m, 2)), return_index=True
    )
    base_m = np.full(len(shapes), -math.inf)
    np.maximum.at(base_m, owner, ground.elevation_m(*corners.T))
    return volumes._replace(top_m=base_m + heights_m, top_is_sea=np.ones(len(shapes), bool))


def _squares(grid: ChannelMap, i: Any, j: Any) -> Any:
    west_m = grid.origin_m[0] + i * grid.cell_m
    south_m = grid.origin_m[1] + j * grid.cell_m
    return shapely.box(west_m, south_m, west_m + grid.cell_m, south_m + grid.cell_m)


def _blocked_runs(grid: ChannelMap, blocked: Bools, ground: Ground) -> Volumes:
    """A prism for each run of blocked cells in a column. One that begins in the lowest layer reaches the ground."""
    edges = np.diff(blocked.astype(np.int8), axis=2, prepend=0, append=0)
    i, j, first = np.nonzero(edges > 0)
    _, _, past = np.nonzero(edges < 0)
    bottom_m = np.where(first > 0, grid.origin_m[2] + first * grid.cell_m, -math.inf)
    return _in_datum(
        BLOCKED, _squares(grid, i, j), bottom_m, grid.origin_m[2] + past * grid.cell_m, ground, grid.cell_m
    )
