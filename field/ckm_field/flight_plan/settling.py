"""From the ends that were asked for to ones that can be flown; or, if they cannot, to the nearest that can."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ckm_field.flight_plan.airspace import Airspace
from ckm_field.flight_plan.ends import End, UnusableEnd, Way, join
from ckm_field.flight_plan.heights import SLACK_M, band_for
from ckm_field.flight_plan.site import Site
from ckm_field.flight_plan.volumes import Volumes
from ckm_gym import InputError

_RADII_M = np.r_[np.arange(0.5, 10, 0.5), np.arange(10, 30, 2), np.arange(30, 200, 5), np.arange(200, 1001, 25)]
_ROOM_M = 0.5  # A point that we name has at least this to spare.
_FARTHEST_OFF_M = 1000.0  # A point that is farther off the map is a mistake of another kind.


class Settled(NamedTuple):
    """Each end has its height now, and its way to the grid."""

    airspace: Airspace
    start: End
    goal: End
    ways: tuple[Way, Way]
    warnings: list[str]


def settle(site: Site, start: End, goal: End) -> Settled:
    """Raises `UnusableEnd` with what is wrong at either end."""
    for end in (start, goal):
        end.check_inside(site.grid)
    airspace = _airspace(site, start, goal)
    faults = []
    warnings = []
    start = start.at_its_lowest(airspace)
    goal = goal.at_its_lowest(airspace)
    for end in (start, goal):
        try:
            warnings += _check(end, airspace, site)
        except UnusableEnd as fault:
            faults.append(str(fault))
    if faults:
        raise UnusableEnd(" ".join(faults))
    ways = join(airspace, start, goal)
    start, goal = (replace(end, point_m=way.points_m[0]) for end, way in zip((start, goal), ways, strict=True))
    climb = replace(start, point_m=np.r_[start.point_m[:2], max(point[2] for point in ways[0].points_m[:-1])])
    return Settled(airspace, replace(start, within_m=climb.standing_room_m(airspace)), goal, ways, warnings)


def _airspace(site: Site, start: End, goal: End) -> Airspace:
    ends_m = np.array(
        [np.r_[end.point_m[:2], site.grid.height_m(0)] if end.is_free else end.point_m for end in (start, goal)]
    )
    return Airspace(
        site.grid, site.ground, site.volumes, band_for(site.grid, site.ground, site.heights, ends_m), site.clearance_m
    )


def _check(end: End, airspace: Airspace, site: Site) -> list[str]:
    highest_m = min(airspace.band.ceiling_m, site.ground.level_m(end.point_m) + airspace.band.most_above_m)
    if end.point_m[2] > highest_m + SLACK_M:
        raise UnusableEnd(
            f"The {end.name}, at {end.point_m[2]:g} m, is above --max-height-m {site.heights.max_height_m:g}."
        )
    return end.check(airspace)


def nearest_usable(site: Site, start: End, goal: End) -> tuple[End, End] | None:
    """Ends that do settle: at the heights that were given if that will do, and otherwise at ones that we choose."""
    grid = site.grid
    low_m = np.add(grid.origin_m[:2], _ROOM_M)
    high_m = low_m + np.multiply(grid.shape[:2], grid.cell_m) - 2 * _ROOM_M
    inside = []
    for end in (start, goal):
        place_m = end.point_m[:2].clip(low_m, high_m)
        if math.dist(place_m, end.point_m[:2]) > _FARTHEST_OFF_M:
            return None
        is_off = math.dist(place_m, end.point_m[:2]) > _ROOM_M
        inside.append(replace(end, point_m=np.r_[place_m.round(1), end.point_m[2]]) if is_off else end)
    freed = [replace(end, point_m=np.r_[end.point_m[:2], grid.height_m(0)], is_free=True) for end in inside]
    kept = [free if _is_out_of_band(end, site) else end for end, free in zip(inside, freed, strict=True)]
    for ends, must_join in ((kept, False), (freed, False), (freed, True)):
        try:
            airspace = _airspace(site, *ends)
            first, last = (_nearest(end, airspace, site, must_join) for end in ends)
            settle(site, first, last)
        except InputError:
            continue
        return first, last
    return None


def _is_out_of_band(end: End, site: Site) -> bool:
    """Whether it is its height that is at fault, wherever it is."""
    try:
        end.check_inside(site.grid)
        nothing = Volumes._make(column[:0] for column in site.volumes)
        _check(end, _airspace(replace(site, volumes=nothing), end, end), site)
    except InputError:
        return True
    return False


def _nearest(end: End, airspace: Airspace, site: Site, must_join: bool) -> End:
    """Find the nearest end that serves; with `must_join`, one with a way into the largest region of open cells."""
    largest = 1 + np.bincount(airspace.regions.reshape(-1), minlength=2)[1:].argmax() if must_join else 0

    def is_usable(candidate: End, room_m: float) -> bool:
        try:
            candidate.check_inside(site.grid)
            if (candidate := candidate.at_its_lowest(airspace)).trouble(airspace, room_m):
                return False
            _check(candidate, airspace, site)
        except UnusableEnd:
            return False
        return not must_join or largest in candidate.ways(airspace)

    if is_usable(end, 0.0):
        return end
    for moved in _around(replace(end, stands_m=end.stands_m and 0.0)):
        if is_usable(moved, _ROOM_M - 0.01):
            return moved
    raise UnusableEnd("No point near it is clear.")


def _around(end: End) -> Iterator[End]:
    for radius_m in np.r_[0, _RADII_M]:
        for turn in np.linspace(0, 2 * math.pi, 24 if radius_m else 1, endpoint=False):
            place_m = end.point_m[:2] + radius_m * np.array([math.cos(turn), math.sin(turn)])
            yield replace(end, point_m=np.r_[place_m.round(1), end.point_m[2]])
