"""The heights of a real flight: what they are measured from, and the band that it keeps to."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ckm_field.flight_plan.ground import Ground
from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Floats, Settings, within

LEAST_HEIGHT_M = 10.0  # No leg that moves sideways is nearer to the ground.
USUAL_CEILING_M = 120.0
SLACK_M = 1e-6
_LOOKS_LIKE_SEA_LEVEL_M = 150.0
_MOST_ABOVE_GROUND_M = 400.0  # Over terrain, a floor or a ceiling above this is an altitude on a map above sea level.


@dataclass(frozen=True)
class HeightFlags(Settings):
    """Heights are in the map's datum, as `ckm-map show` gives them. With --terrain, these two are above ground."""

    min_height_m: float | None = None
    """The floor (default: the lower of the start and the goal). Below it the flight only climbs or descends."""
    max_height_m: float | None = None
    """The ceiling (default: the top of the map)."""
    datum: Literal["ground", "sea-level"] | None = None
    """What the heights are above, for a map that does not say (default: the take-off point)."""
    sea_level: bool = False
    """The same as --datum sea-level."""
    ground_m: float | None = within(None, -500, 9000)
    """The ground's elevation above sea level, for a map that does not say."""

    def applied_to(self, channel_map: ChannelMap) -> ChannelMap:
        """The map with what the flags add to it. They may not contradict it."""
        datum = "sea-level" if self.sea_level else self.datum
        if self.sea_level and self.datum == "ground":
            raise InputError("--sea-level contradicts --datum ground. Leave one out.")
        channel_map = channel_map.with_heights(datum, self.ground_m)
        lowest_m = channel_map.height_m(0)
        if channel_map.datum == "unclear" or (channel_map.datum == "unknown" and lowest_m > _LOOKS_LIKE_SEA_LEVEL_M):
            raise InputError(
                f"The map's heights, from {lowest_m:.0f} m up, may be above sea level or the ellipsoid, and are not "
                "flown as above the take-off point unless you say so. Add --datum sea-level or --datum ground. Heights "
                "above the ellipsoid must be converted first."
            )
        return channel_map


class Band(NamedTuple):
    """Where a flight may move sideways: between two heights of the map, and between two above the ground."""

    floor_m: float
    ceiling_m: float
    least_above_m: float = -np.inf
    most_above_m: float = np.inf


def band_for(grid: ChannelMap, ground: Ground, flags: HeightFlags, ends_m: Floats) -> Band:
    """The band of a flight between two points."""
    heights_m = np.array([grid.height_m(layer) for layer in range(grid.shape[2])])
    floor_m = flags.min_height_m
    ceiling_m = flags.max_height_m
    least_m = LEAST_HEIGHT_M
    most_m = np.inf
    if ground.terrain is not None:
        if floor_m is not None and (ground.is_followed or floor_m <= _MOST_ABOVE_GROUND_M):
            least_m = max(least_m, floor_m)
            floor_m = heights_m[0] - grid.cell_m
        if ceiling_m is not None and (ground.is_followed or ceiling_m <= _MOST_ABOVE_GROUND_M):
            most_m = ceiling_m
            ceiling_m = None
    ceiling_m = max(heights_m[-1], *ends_m[:, 2]) if ceiling_m is None else ceiling_m
    if floor_m is None:
        layers = grid.cells_at(ends_m)[:, 2].clip(0, len(heights_m) - 1)
        highest_m = min(ceiling_m, np.inf if ground.is_sea_level else most_m)
        floor_m = min(*heights_m[layers], *ends_m[:, 2], *heights_m[heights_m <= highest_m + SLACK_M][-1:])
    # A log without heights is one low layer of unknown datum. It can still be planned on, with a warning.
    is_flat = grid.datum == "unknown" and len(heights_m) == 1 and 1 < heights_m[0] < LEAST_HEIGHT_M
    least_m = -np.inf if not ground.is_located else heights_m[0] if is_flat else least_m
    if ground.terrain is None or ground.is_followed:
        level_m = ground.level_m(ends_m[0])
        floor_m = max(floor_m, level_m + least_m)
        ceiling_m = min(ceiling_m, level_m + most_m)
    if not ((heights_m >= floor_m - SLACK_M) & (heights_m <= ceiling_m + SLACK_M)).any():
        raise InputError(
            f"No layer of the map lies between the floor, {floor_m:g} m, and the ceiling, {ceiling_m:g} m. Its layers "
            f"are at {heights_m[0]:.1f} to {heights_m[-1]:.1f} m, {grid.cell_m:g} m apart, and level flight keeps "
            f"{LEAST_HEIGHT_M:g} m above the ground. Change --min-height-m or --max-height-m, or survey another height."
        )
    return Band(float(floor_m), float(ceiling_m), float(least_m), float(most_m))


def height_warnings(grid: ChannelMap, ground: Ground, band: Band, highest_above_m: float) -> list[str]:
    """What a pilot should know about a flight's heights."""
    found = []
    if not ground.is_located:
        found.append(
            f"The ground's elevation is unknown, so neither {LEAST_HEIGHT_M:g} m of clearance nor {USUAL_CEILING_M:g} "
            "m above ground can be checked. Give --ground-m or --terrain."
        )
    if highest_above_m > USUAL_CEILING_M + 0.05:
        found.append(
            f"The flight climbs to {'' if ground.is_located else 'at least '}{highest_above_m:.0f} m above ground, and "
            f"most countries allow {USUAL_CEILING_M:g} m. See --max-height-m."
        )
    if grid.datum == "unknown":
        found.append(
            "The map does not say what its heights are above. They are flown as above the ground at the take-off "
            "point; if they are above sea level, add --sea-level."
        )
    if ground.is_located and band.least_above_m < LEAST_HEIGHT_M:
        found.append(
            f"The flight goes below {LEAST_HEIGHT_M:g} m. If the map was imported without heights, import it with "
            "--height-m."
        )
    return found
