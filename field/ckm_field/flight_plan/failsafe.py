"""The way home when the link is lost: straight up to the return height, straight home, and straight down."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from ckm_field.flight_plan.airspace import Airspace
from ckm_field.flight_plan.autopilots import return_heights_m
from ckm_field.flight_plan.heights import LEAST_HEIGHT_M, USUAL_CEILING_M
from ckm_field.flight_plan.itinerary import Itinerary
from ckm_field.flight_plan.volumes import BLOCKED, BUILDING, ZONE
from ckm_gym.kit.basics import Floats

_TOLERANCE_M = 0.01
_MOST_SAMPLES = 1_000_000


class Failsafe(NamedTuple):
    """The lowest return that keeps the clearance from every point of a route, and what is wrong with it."""

    clear_m: float | None  # Above take-off, in whole metres; None if it is unknown where the ground is.
    has_obstacles: bool  # If not, that height rests on no data.
    swept: Any  # The ground that any return passes over.
    warnings: list[str]


def failsafe_of(itinerary: Itinerary, airspace: Airspace) -> Failsafe:
    """Check the returns at the heights that are advised. An aircraft that is higher already stays so."""
    points_m = itinerary.waypoints_m
    volumes = airspace.volumes
    ground = airspace.ground
    legs_m = np.array([(points_m[0], *ends) for ends in pairwise(points_m)])
    fans = shapely.convex_hull(shapely.multipoints(legs_m[..., :2]))  # What the returns from each leg pass over.
    swept = shapely.union_all(shapely.buffer(fans, _TOLERANCE_M / 10))
    x_m, y_m = _samples(swept, airspace)
    ground_m = ground.elevation_m(x_m, y_m)
    reach_m = airspace.clearance_m - _TOLERANCE_M
    fan, volume = shapely.STRtree(volumes.shapes).query(fans, "dwithin", max(reach_m, 0))
    is_solid = volumes.kinds[volume] != ZONE
    across_m = shapely.distance(fans[fan[is_solid]], volumes.shapes[volume[is_solid]])
    over_m = np.sqrt((airspace.clearance_m**2 - across_m**2).clip(0))
    least_m = ground_m.max() + LEAST_HEIGHT_M if ground.is_located else points_m[:, 2].min()
    altitude_m = float(np.max(_tops_m(airspace, volume[is_solid]) + over_m, initial=least_m))
    clear_m = None
    if itinerary.home_m is None:
        low_return_m = high_return_m = altitude_m
        warnings = [
            f"A return after a lost link must be at least at {altitude_m:.0f} m above sea level, and no lower than the "
            "autopilot's default. For that as a height above take-off, give --ground-m or --terrain."
        ]
    else:
        clear_m = float(max(math.ceil(altitude_m - itinerary.home_m - _TOLERANCE_M), 1))
        heights_m = return_heights_m(clear_m)
        low_return_m, high_return_m = (itinerary.home_m + height_m for height_m in sorted(heights_m))
        warnings = _over_the_ceiling(itinerary.home_m, heights_m, ground_m, airspace)
    if ground.terrain is not None and not ground.terrain.is_known(x_m, y_m).all():
        warnings.append(f"{ground.terrain.name} lacks some ground under the way home, so the return may be too low.")
    # What does not stand on the ground is met on the way up, on the way home, or on the way down.
    ends_m = legs_m[fan, 1:]
    is_aloft = ~is_solid | np.isfinite(volumes.bottom_m[volume])
    bottom_m = volumes.bottom_m[volume] + np.where(volumes.bottom_is_sea[volume], 0, ground_m.min()) - reach_m
    top_m = volumes.top_m[volume] + np.where(volumes.top_is_sea[volume], 0, ground_m.max()) + reach_m
    lowest_m = ends_m[..., 2].min(axis=1)
    highest_m = np.maximum(ends_m[..., 2].max(axis=1), high_return_m)
    is_above_leg = shapely.dwithin(shapely.linestrings(ends_m[..., :2]), volumes.shapes[volume], max(reach_m, 0))
    is_above_home = shapely.dwithin(shapely.Point(points_m[0, :2]), volumes.shapes[volume], max(reach_m, 0))
    lowest_m = np.select([is_above_home, is_above_leg], [points_m[0, 2], lowest_m], np.maximum(lowest_m, low_return_m))
    met = list(dict.fromkeys(map(volumes.describe, volume[is_aloft & (bottom_m < highest_m) & (top_m > lowest_m)])))
    if met:
        more = f" and {len(met) - 3} more" if len(met) > 3 else ""
        warnings.append(
            f"After a lost link, the straight return from part of the route crosses {', '.join(met[:3])}{more}. Set a "
            "failsafe that continues the mission or retraces it, or lands."
        )
    return Failsafe(clear_m, bool(np.isin(volumes.kinds, (BUILDING, BLOCKED)).any()), swept, warnings)


def _samples(swept: Any, airspace: Airspace) -> Floats:
    """x and y of points on the ground, near enough together to find a ridge."""
    terrain = airspace.ground.terrain
    west, south, east, north = swept.bounds
    if terrain is None:
        return np.array([[west], [south]])
    step_m = max(terrain.pixel_m / 4, math.sqrt((east - west) * (north - south) / _MOST_SAMPLES))
    inner = np.reshape(np.meshgrid(np.arange(west, east, step_m), np.arange(south, north, step_m)), (2, -1))
    rim = shapely.get_coordinates(shapely.segmentize(swept, step_m)).T
    return np.hstack([inner[:, shapely.contains_xy(swept, *inner)], rim])


def _tops_m(airspace: Airspace, chosen: Any) -> Floats:
    """The altitudes of some volumes' tops."""
    volumes = airspace.volumes
    corners, owner = shapely.get_coordinates(volumes.shapes[chosen], return_index=True)
    base_m = np.full(len(chosen), -np.inf)
    np.maximum.at(base_m, owner, airspace.ground.elevation_m(*corners.T))
    return np.asarray(volumes.top_m[chosen] + np.where(volumes.top_is_sea[chosen], 0, base_m))


def _over_the_ceiling(home_m: float, heights_m: tuple[int, int], ground_m: Floats, airspace: Airspace) -> list[str]:
    band = airspace.band
    for height_m in sorted(heights_m):
        above_ground_m = home_m + height_m - ground_m.min()
        in_datum_m = home_m + height_m if airspace.ground.is_sea_level else above_ground_m
        limits = (in_datum_m, band.ceiling_m), (above_ground_m, min(band.most_above_m, USUAL_CEILING_M))
        for reached_m, limit_m in limits:
            if reached_m > limit_m + 0.05:
                whose = "The" if height_m == min(heights_m) else "PX4's"
                return [
                    f"{whose} return height of {height_m:g} m takes the aircraft to {reached_m:.0f} m, over the "
                    f"ceiling of {limit_m:g} m. Fly where the way home is open, or set a failsafe that continues the "
                    "mission or retraces it."
                ]
    return []
