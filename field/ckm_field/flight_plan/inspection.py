"""The last word on a plan: fly its mission items as an autopilot would, and measure against the source geometry.

It shares the obstacles, the ground and the band with the search, but measures by code of its own: it never sees the
grid, works in altitudes, and samples where the search cuts legs.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from ckm_field.flight_plan.autopilots import WAYPOINT_RADIUS_M
from ckm_field.flight_plan.ends import End
from ckm_field.flight_plan.ground import Ground
from ckm_field.flight_plan.heights import Band
from ckm_field.flight_plan.mission import FRAME_RELATIVE, LAND, TAKE_OFF, WAYPOINT, AutopilotMission
from ckm_field.flight_plan.volumes import Volumes
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import to_metres

_STEP_M = 0.2
_TOLERANCE_M = 0.01
_BAND_TOLERANCE_M = 0.05
_MOST_SAMPLES = 2_000_000
_DEEP_M = 1000.0  # How far below the waypoints the ground is taken to be, where it is unknown.


class Track(NamedTuple):
    """Points along the flight."""

    x_m: Floats
    y_m: Floats
    altitude_m: Floats
    ground_m: Floats  # The elevation below.
    moves_sideways: Bools
    spread_m: Floats  # How far to any side of the point the aircraft may be.
    is_cut: Bools  # The point is on a cut corner. Those come last.

    def place(self, index: int) -> str:
        """Describe one of the points in words."""
        return f"({self.x_m[index]:z.1f}, {self.y_m[index]:z.1f}) m"


class Demands(NamedTuple):
    """What a flight is held to. `stands_m` is the height above ground of the spot that it takes off from."""

    ground: Ground
    volumes: Volumes
    band: Band
    clearance_m: float
    stands_m: float


def fly(mission: AutopilotMission, anchor_deg: tuple[float, float], ground: Ground, start: End) -> Track:
    """Straight up from where the aircraft stands, straight from item to item, and straight down to land.

    Where it does not stop, it also cuts the corner. An autopilot sets its home where it arms, so the mission's own
    figure for that is not used.
    """
    items = [item for item in mission.items if item.command in (TAKE_OFF, WAYPOINT, LAND)]
    x_m, y_m = to_metres(anchor_deg, [item.latitude for item in items], [item.longitude for item in items])
    below_m = ground.elevation_m(x_m, y_m)
    if not ground.is_located:
        below_m = below_m + min(item.altitude_m for item in items) - _DEEP_M
    corners = [(x_m[0], y_m[0], home_m := below_m[0] + (start.stands_m or 0.0))]
    for item, x, y, ground_m in zip(items, x_m, y_m, below_m, strict=True):
        is_home = np.hypot(x - x_m[0], y - y_m[0]) < _TOLERANCE_M
        aloft_m = item.altitude_m + (home_m if item.frame == FRAME_RELATIVE else 0)
        aloft_m = corners[-1][2] if abs(item.altitude_m) < 0.01 else aloft_m  # As ArduCopter takes it.
        corners.append((x, y, aloft_m if item.command != LAND else home_m if is_home else ground_m))
    ends = np.array(list(pairwise(corners)))
    ends = np.concatenate([ends, _cuts(ends, [item.command == WAYPOINT and not item.parameters[0] for item in items])])
    legs = ends[:, 1] - ends[:, 0]
    lengths_m = np.linalg.norm(legs, axis=1)
    counts = (lengths_m / max(_STEP_M, lengths_m.sum() / _MOST_SAMPLES)).astype(int) + 2
    points = np.concatenate(
        [np.linspace(first, last, count) for (first, last), count in zip(ends, counts, strict=True)]
    )
    sideways = (np.hypot(legs[:, 0], legs[:, 1]) > _TOLERANCE_M).repeat(counts)
    leg = np.arange(len(legs)).repeat(counts)
    spread_m = np.where(leg == 0, start.within_m, 0.0)
    return Track(*points.T, ground.elevation_m(*points[:, :2].T), sideways, spread_m, leg >= len(items))  # type: ignore[call-arg]


def _cuts(legs: Floats, ends_in_a_cut: list[bool]) -> Floats:
    """[cut, its two ends, xyz]: from a waypoint's radius before it to as far after it."""
    arms = np.stack([legs[:-1, 0] - legs[:-1, 1], legs[1:, 1] - legs[1:, 0]], axis=1)
    shares = (WAYPOINT_RADIUS_M / np.linalg.norm(arms, axis=2, keepdims=True).clip(1e-9)).clip(max=1)
    return np.asarray((legs[:-1, 1, None] + shares * arms)[ends_in_a_cut[:-1]])


def inspect(track: Track, rules: Demands) -> None:
    """Refuse a flight that leaves the terrain or the band, or comes too near to anything."""
    terrain = rules.ground.terrain
    nothing = "so nothing is written"
    if terrain is not None and not (known := terrain.is_usable(track.x_m, track.y_m)).all():
        raise InputError(
            f"{terrain.name} does not cover the route at {track.place(int(known.argmin()))}, or has a void there, "
            f"{nothing}. Give a --terrain that covers the whole map, with its voids filled."
        )
    above_m = track.altitude_m - track.ground_m
    band = rules.band
    limits = [(above_m, band.least_above_m, band.most_above_m, "above the ground")]
    if not rules.ground.is_followed:
        own_m = np.asarray(track.altitude_m if rules.ground.is_sea_level else above_m, float)
        limits.append((own_m, band.floor_m, band.ceiling_m, "high"))
    for heights_m, low_m, high_m, words in limits:
        outside = (heights_m > high_m + _BAND_TOLERANCE_M) | (
            track.moves_sideways & (heights_m < low_m - _BAND_TOLERANCE_M)
        )
        if outside.any():
            raise InputError(
                f"At {track.place(int(outside.argmax()))} the flight is {heights_m[outside][0]:.1f} m {words} and "
                f"leaves the band of {low_m:g} to {high_m:g} m, {nothing}. "
                "Widen it with --min-height-m and --max-height-m."
            )
    point, volume, distance_m = _distances(track, rules)
    if (distance_m < max(rules.clearance_m - _TOLERANCE_M, 1e-9)).any():
        worst = int(distance_m.argmin())
        raise InputError(
            f"At {track.place(int(point[worst]))} the flight passes {distance_m[worst]:.2f} m from "
            f"{rules.volumes.describe(int(volume[worst]))}, and --clearance-m is {rules.clearance_m:g}, {nothing}. "
            "Choose another --planner, or move an end."
        )


def _distances(track: Track, rules: Demands) -> tuple[Floats, Floats, Floats]:
    """Measure each pair of a point and a volume that lie near each other as seen from above."""
    volumes = rules.volumes
    points = shapely.points(track.x_m, track.y_m)
    volume, point = shapely.STRtree(points).query(volumes.shapes, "dwithin", rules.clearance_m + track.spread_m.max())
    ground_m = track.ground_m[point]
    altitude_m = track.altitude_m[point]
    over_m = altitude_m - volumes.top_m[volume] - np.where(volumes.top_is_sea[volume], 0, ground_m)
    under_m = volumes.bottom_m[volume] + np.where(volumes.bottom_is_sea[volume], 0, ground_m) - altitude_m
    gap_m = np.maximum(over_m, under_m).clip(0)
    if rules.stands_m:
        at_home = ~track.moves_sideways & (np.hypot(track.x_m - track.x_m[0], track.y_m - track.y_m[0]) < _TOLERANCE_M)
        stand_m = (
            rules.stands_m + (track.ground_m[0] if rules.ground.is_sea_level else 0)
            if rules.ground.is_located
            else track.altitude_m[at_home].max()
        )
        gap_m[at_home[point] & volumes.can_be_stood_on(stand_m)[volume]] = np.inf
    near = gap_m <= rules.clearance_m
    across_m = shapely.distance(points[point[near]], volumes.shapes[volume[near]])
    across_m = (across_m - track.spread_m[point[near]]).clip(0)
    return point[near], volume[near], np.hypot(across_m, gap_m[near])
