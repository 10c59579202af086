"""A flight from take-off to its ending, in one datum. It knows no file format."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ckm_field.flight_plan.airspace import Airspace
from ckm_field.flight_plan.autopilots import WAYPOINT_RADIUS_M
from ckm_field.flight_plan.ends import End
from ckm_field.flight_plan.ground import STRAY_M
from ckm_field.flight_plan.heights import LEAST_HEIGHT_M
from ckm_gym.kit.basics import Bools, Floats

Ending = Literal["hover", "land", "return"]
_SAMPLE_M = 0.5
_INSIDE_M = 0.5  # Over terrain, legs keep this far inside a floor or a ceiling, so that they can be straight.


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Altitudes are above sea level, with the ground at 0 where its elevation is unknown.

    Attributes:
        route_m: (n, 3): from the start as it was given to the last point, in the map's heights.
        waypoints_m: The same points as they are flown: x, y and altitude. It hovers above an end on the ground.
        stops: Whether it waits at each: at the first, before landing, and wherever
            cutting the corner would take it too near or low.
        home_m: The altitude at which it stands before take-off; None if the ground is unknown.
        landing_m: That at which it lands, under the last point; None if it stays aloft.
    """

    route_m: Floats
    waypoints_m: Floats
    stops: Bools
    home_m: float | None
    landing_m: float | None
    ending: Ending
    speed_m_s: float

    @property
    def path_m(self) -> Floats:
        """All that is flown, with take-off and landing."""
        first, last = self.waypoints_m[[0, -1], :2]
        take_off = [] if self.home_m is None else [np.r_[first, self.home_m]]
        return np.vstack(
            [*take_off, self.waypoints_m, *([] if self.landing_m is None else [np.r_[last, self.landing_m]])]
        )


def itinerary_of(route_m: Floats, airspace: Airspace, start: End, ending: Ending, speed_m_s: float) -> Itinerary:
    """Keep a route's turning points, and over terrain the points that keep the height above it."""
    ground = airspace.ground
    route_m = turning_points(route_m)
    if ground.is_followed:
        route_m = _following(route_m, airspace)
    flown_m = route_m.copy()
    least_m = min(airspace.band.least_above_m, LEAST_HEIGHT_M)
    for end, beside in ((0, 1), (-1, -2)):
        on_roof_m = (
            (start.stands_m or 0) + airspace.clearance_m if start.stands_m and (end == 0 or ending == "return") else 0
        )
        if ground.is_located and np.array_equal(route_m[end, :2], route_m[beside, :2]):
            hover_m = min(ground.level_m(route_m[end]) + max(least_m, on_roof_m), route_m[beside, 2])
            flown_m[end, 2] = max(flown_m[end, 2], hover_m)
    home_m, landing_m = ground.elevation_m(*route_m[[0, -1], :2].T).tolist()
    home_m += start.stands_m or 0
    waypoints_m = np.column_stack([flown_m[:, :2], ground.altitudes_m(flown_m)])
    corners = range(1, len(waypoints_m) - 1)
    return Itinerary(
        route_m=route_m,
        waypoints_m=waypoints_m,
        stops=np.array(
            [True, *(not _can_be_cut(waypoints_m[n - 1 : n + 2], airspace) for n in corners), ending != "hover"]
        ),
        home_m=home_m if ground.is_located else None,
        landing_m=(home_m if ending == "return" else landing_m) if ground.is_located and ending != "hover" else None,
        ending=ending,
        speed_m_s=speed_m_s,
    )


def _can_be_cut(corner_m: Floats, airspace: Airspace) -> bool:
    """Whether the corner of three waypoints can be cut. The cuts at both ends of a short leg would run together."""
    arms_m = corner_m[::2] - corner_m[1]
    if (lengths_m := np.linalg.norm(arms_m, axis=1, keepdims=True)).min() < 2 * WAYPOINT_RADIUS_M:
        return False
    first_m, last_m = corner_m[1] + WAYPOINT_RADIUS_M * arms_m / lengths_m
    cut_m = np.linspace(first_m, last_m, 9 if airspace.ground.is_followed else 2)
    cut_m[:, 2] += cut_m[:, 2] - airspace.ground.altitudes_m(cut_m)  # As the map counts heights.
    return all(airspace.allows(*ends) for ends in pairwise(cut_m))


def turning_points(points_m: Floats) -> Floats:
    """The path without repeated points, and without those that lie on a straight stretch."""
    points_m = points_m[np.r_[True, np.linalg.norm(np.diff(points_m, axis=0), axis=1) > 1e-9]]
    steps = np.diff(points_m, axis=0)
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    return np.asarray(points_m[np.r_[True, np.linalg.norm(steps[1:] - steps[:-1], axis=1) > 1e-9, True]])


def _following(route_m: Floats, airspace: Airspace) -> Floats:
    """Split each leg where a straight line would stray too far from its height above ground, or leave the band."""
    least_m = airspace.band.least_above_m
    most_m = airspace.band.most_above_m
    inside_m = min(_INSIDE_M, (most_m - least_m) / 2)
    route_m = route_m.copy()
    route_m[1:-1, 2] = route_m[1:-1, 2].clip(least_m + inside_m, most_m - inside_m)
    points_m = [route_m[0]]
    for start_m, end_m in pairwise(route_m):
        line_m = np.linspace(start_m, end_m, int(np.hypot(*(end_m - start_m)[:2]) / _SAMPLE_M) + 2)
        altitudes_m = airspace.ground.altitudes_m(line_m)
        room_m = STRAY_M - 2 * _INSIDE_M
        down_m, up_m = (np.clip(0.8 * room, 0.01, room_m) for room in (line_m[:, 2] - least_m, most_m - line_m[:, 2]))
        kept = [0]
        waiting = [len(line_m) - 1]
        while waiting:
            span = np.s_[kept[-1] : waiting[-1] + 1]
            off_m = np.linspace(altitudes_m[kept[-1]], altitudes_m[waiting[-1]], len(line_m[span])) - altitudes_m[span]
            if (np.maximum(off_m - up_m[span], -off_m - down_m[span]) > 0).any():
                waiting.append(kept[-1] + int(np.where(off_m > 0, off_m / up_m[span], -off_m / down_m[span]).argmax()))
            else:
                kept.append(waiting.pop())
        points_m += list(line_m[kept[1:]])
    return np.array(points_m)
