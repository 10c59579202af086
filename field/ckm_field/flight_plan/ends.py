"""The two ends of a flight: the points as given, the columns of take-off and landing, and the way to the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from ckm_field.flight_plan.airspace import Airspace, Trouble
from ckm_field.flight_plan.heights import SLACK_M
from ckm_field.flight_plan.volumes import BLOCKED, BUILDING
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Bools, Cell, Floats
from ckm_gym.kit.maps import check_position, to_degrees, to_metres

_JOIN_CELLS = 3  # How far along the ground a way onto the grid is looked for.
_MOST_TRIES = 1500
_DEEP_M = 10_000.0  # How far down a column reaches where the ground is unknown.
_STANDING_ROOMS_M = (3.0, 2.0, 1.5, 1.0, 0.5, 0.2)


class UnusableEnd(InputError):
    """The fault is with the start or the goal, so other ones may work."""


class Way(NamedTuple):
    """From an end to a cell of the grid: the points up to that cell's centre."""

    cell: Cell
    points_m: Floats


@dataclass(frozen=True, eq=False)
class End:
    """The start or the goal. If the aircraft takes off or lands there, `stands_m` is its height above the ground.

    The height of one that `is_free` is ours to choose. At take-off the aircraft may stand `within_m` of the point.
    """

    name: str
    point_m: Floats
    stands_m: float | None
    in_degrees: bool = False
    is_free: bool = False
    within_m: float = 0.0

    @classmethod
    def given(cls, name: str, point: Sequence[float], stands_m: float | None, grid: ChannelMap, degrees: bool) -> "End":
        """Read an end from a user's two or three numbers, in metres or in degrees."""
        if len(point) not in (2, 3):
            raise InputError(
                f"--{name} takes {'LAT LON' if degrees else 'X Y'}, and a HEIGHT unless that is to be chosen. The map "
                f"spans {grid.describe_extent()}."
            )
        point_m = np.array([*point, grid.height_m(0)][:3])
        if degrees:
            if grid.anchor_deg is None:
                raise InputError("The map has no geographic reference. Give metres, or add --anchor LAT LON.")
            check_position(point[0], point[1])
            point_m[:2] = to_metres(grid.anchor_deg, point[0], point[1])
        return cls(name, point_m, stands_m, degrees, is_free=len(point) == 2 and grid.shape[2] > 1)

    def typed(self, grid: ChannelMap) -> list[str]:
        """The end as a user would type it."""
        place = [f"{value:z.10g}" for value in self.point_m[:2].round(3)]
        if self.in_degrees and grid.anchor_deg:
            place = [f"{value:.8f}" for value in to_degrees(grid.anchor_deg, *self.point_m[:2])]
        return place if self.is_free else [*place, f"{self.point_m[2]:z.10g}"]

    def check_inside(self, grid: ChannelMap) -> None:
        """Refuse one that is off the map. It may be under the grid, as a point on the ground is."""
        offsets = (self.point_m - grid.origin_m) / grid.cell_m
        is_below = grid.datum != "sea-level" and 0 <= self.point_m[2] < grid.origin_m[2]
        if not (((offsets >= 0) | (False, False, is_below)) & (offsets <= grid.shape)).all():
            hint = " For latitude and longitude add --degrees." if grid.anchor_deg and not self.in_degrees else ""
            where = ", ".join(f"{value:,.0f}" for value in self.point_m)
            raise UnusableEnd(
                f"The {self.name}, at ({where}) m, is outside the map, which spans {grid.describe_extent()}.{hint}"
            )

    def at_its_lowest(self, airspace: Airspace) -> "End":
        """If it is free: in the lowest layer of the band at which it is clear, or else in the lowest of all."""
        if not self.is_free:
            return self
        grid = airspace.grid
        column = tuple(airspace.column_of(self.point_m))
        roof_m = airspace.ground.level_m(self.point_m) + (self.stands_m or -np.inf) + airspace.clearance_m
        heights_m = np.array([grid.height_m(layer) for layer in range(grid.shape[2])])
        low_m = max(airspace.floor_m[column], roof_m) - SLACK_M
        high_m = airspace.ceiling_m[column] + SLACK_M
        allowed_m = heights_m[(heights_m >= low_m) & (heights_m <= high_m)].tolist() or [heights_m[-1]]
        ends = [replace(self, point_m=np.r_[self.point_m[:2], height_m]) for height_m in allowed_m]
        return next((end for end in ends if self.stands_m is None and not end.trouble(airspace)), ends[0])

    def standing_room_m(self, airspace: Airspace) -> float:
        """How far from the point a climb up to it may begin, and keep its clearance."""
        return next((room_m for room_m in _STANDING_ROOMS_M if not self.trouble(airspace, room_m)), 0.0)

    def trouble(self, airspace: Airspace, spread_m: float = 0.0) -> Trouble | None:
        """Say what is in the way at the point, or in the column that is flown there."""
        top_m = np.r_[self.point_m[:2], max(self.point_m[2], airspace.floor_m[tuple(airspace.column_of(self.point_m))])]
        return airspace.trouble(self.foot_m(airspace), top_m, self.stood_on(airspace), spread_m)

    def foot_m(self, airspace: Airspace) -> Floats:
        """The lowest point of the column that is flown there."""
        level_m = airspace.ground.level_m(self.point_m) if airspace.ground.is_located else -_DEEP_M
        return self.point_m if self.stands_m is None else np.r_[self.point_m[:2], level_m + self.stands_m]

    def stood_on(self, airspace: Airspace) -> Bools | None:
        """The roof that the aircraft stands on, and those beside it that are no higher."""
        if not self.stands_m:
            return None
        return airspace.volumes.can_be_stood_on(
            self.foot_m(airspace)[2] if airspace.ground.is_located else self.point_m[2]
        )

    def check(self, airspace: Airspace) -> list[str]:
        """Refuse an end that cannot be flown. Returns warnings."""
        level_m = airspace.ground.level_m(self.point_m)
        roofs = self._roofs(airspace)
        if airspace.ground.is_located and self.point_m[2] < level_m + (self.stands_m or 0) - 0.5:
            below = "--take-off-m" if self.stands_m else "the ground"
            raise UnusableEnd(
                f"The {self.name}, at {self.point_m[2]:g} m, is below {below}, "
                f"at {level_m + (self.stands_m or 0):.4g} m."
            )
        if self.stands_m is not None and len(roofs):
            roof = roofs[airspace.volumes.height_m[roofs].argmax()]
            roof_m = airspace.volumes.height_m[roof] - level_m
            doubt_m = airspace.volumes.doubt_m[roof]
            is_on_it = self.stands_m and (
                not airspace.ground.is_located or roof_m - doubt_m <= self.stands_m <= roof_m + 2
            )
            if not is_on_it:
                stand = f"If the aircraft stands on it, give --take-off-m {roof_m:.4g}."
                raise UnusableEnd(
                    f"The {self.name}, {self._shown(airspace)}, is over the roof of "
                    f"{airspace.volumes.describe(roof)}. "
                    + (stand if self.name == "start" else "To stay above it, give --end hover.")
                )
        if trouble := self.trouble(airspace):
            column = "" if self.stands_m is None else ", with the column from the ground up to it,"
            where = f"{trouble.distance_m:.2g} m from" if trouble.distance_m > 0.005 else "inside"
            raise UnusableEnd(
                f"The {self.name}, {self._shown(airspace)}{column} is {where} "
                f"{airspace.volumes.describe(trouble.volume)}, and --clearance-m is {airspace.clearance_m:g}."
            )
        unbuilt = f"The map has no roof under the start, so --take-off-m {self.stands_m} is taken on trust."
        return [unbuilt] if self.stands_m and not len(roofs) else []

    def ways(self, airspace: Airspace) -> dict[int, Way]:
        """For each region of open cells, the shortest way into it: straight, or first up or down and then level."""
        grid = airspace.grid
        regions = airspace.regions
        found = dict[int, Way]()
        i, j = airspace.column_of(self.point_m)
        low = np.maximum([i - _JOIN_CELLS, j - _JOIN_CELLS, 0], 0)
        cells = np.argwhere(regions[low[0] : i + _JOIN_CELLS + 1, low[1] : j + _JOIN_CELLS + 1]) + low
        offsets_m = grid.centres_m(cells) - self.point_m
        lengths_m = np.hypot(*offsets_m[:, :2].T) + np.abs(offsets_m[:, 2])
        for cell in cells[np.argsort(lengths_m, kind="stable")][:_MOST_TRIES]:
            centre_m = grid.centres_m(cell)
            above_m = np.r_[self.point_m[:2], centre_m[2]]
            if regions[tuple(cell)] in found:
                continue
            if self.is_free:
                if airspace.allows(above_m, centre_m) and not replace(self, point_m=above_m).trouble(airspace):
                    found[regions[tuple(cell)]] = Way(tuple(cell.tolist()), np.array([above_m, centre_m]))
            elif airspace.allows(self.point_m, centre_m):
                found[regions[tuple(cell)]] = Way(tuple(cell.tolist()), np.array([self.point_m, centre_m]))
            elif airspace.allows(above_m, centre_m) and not airspace.trouble(
                self.point_m, above_m, self.stood_on(airspace)
            ):
                found[regions[tuple(cell)]] = Way(tuple(cell.tolist()), np.array([self.point_m, above_m, centre_m]))
        return found

    def _roofs(self, airspace: Airspace) -> np.ndarray:
        volumes = airspace.volumes
        is_lower = np.isin(volumes.kinds, (BUILDING, BLOCKED))
        is_lower &= (volumes.height_m - volumes.doubt_m <= self.point_m[2]) | (
            self.is_free & (volumes.kinds == BUILDING)
        )
        is_lower &= np.isinf(volumes.bottom_m) & (
            (volumes.kinds == BUILDING) | (volumes.height_m <= self.point_m[2]) | bool(self.stands_m)
        )
        return np.flatnonzero(is_lower & shapely.intersects_xy(volumes.shapes, *self.point_m[:2]))

    def _shown(self, airspace: Airspace) -> str:
        return f"({', '.join(self.typed(airspace.grid))})"


def join(airspace: Airspace, start: End, goal: End) -> tuple[Way, Way]:
    """The shortest ways from both ends into one region of open cells."""
    ways = [end.ways(airspace) for end in (start, goal)]
    for end, by_region in zip((start, goal), ways, strict=True):
        if not by_region:
            raise UnusableEnd(
                f"No open cell can be reached from the {end.name}: those around it are blocked, within --clearance-m "
                f"{airspace.clearance_m:g} of an obstacle, in a zone or outside the band of heights. Move it into the "
                "open, lower --clearance-m, or widen the band with --min-height-m and --max-height-m."
            )
    if not (shared := ways[0].keys() & ways[1].keys()):
        near = np.flatnonzero(
            shapely.dwithin(
                airspace.volumes.shapes, shapely.LineString([start.point_m[:2], goal.point_m[:2]]), airspace.clearance_m
            )
        )
        between = (
            f", such as {airspace.volumes.describe(near[airspace.volumes.height_m[near].argmax()])}"
            if len(near)
            else ""
        )
        raise UnusableEnd(
            f"The goal cannot be reached from the start: obstacles, zones or the ground cut it off{between}. A lower "
            "--min-height-m or --clearance-m, or a higher --max-height-m, may open a way."
        )
    best = min(
        shared, key=lambda region: sum(np.abs(np.diff(by_region[region].points_m, axis=0)).sum() for by_region in ways)
    )
    return ways[0][best], ways[1][best]
