"""The heights of a real flight: what they are measured from, and the band that it keeps to."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ckm_gym import ChannelMap, InputError
from ckm_gym.toolkit import Cell, Floats, Settings, within

CLEARANCE_M = 10.0  # No leg that moves sideways is nearer to the ground.
USUAL_CEILING_M = 120.0
_SLACK_M = 1e-6
_LOOKS_LIKE_SEA_LEVEL_M = 150.0


@dataclass(frozen=True)
class HeightFlags(Settings):
    """Heights are in the map's datum, as `ckm-map show` gives them."""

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
        return channel_map.with_heights(datum, self.ground_m)


class Band(NamedTuple):
    """The layers to fly in, and the heights that they were chosen by."""

    low: int
    high: int
    floor_m: float
    ceiling_m: float

    def lifted(self, cell: Cell) -> Cell:
        """The nearest cell of the band in a cell's column."""
        return cell[0], cell[1], min(max(cell[2], self.low), self.high)


def ground_level_m(channel_map: ChannelMap) -> float | None:
    """Where the ground is for the aircraft. It flies heights of unknown datum as above its take-off point."""
    return 0.0 if channel_map.datum == "unknown" else channel_map.ground_level_m


def band_for(channel_map: ChannelMap, flags: HeightFlags, ends: tuple[Cell, Cell]) -> Band:
    """The band of a flight between two cells."""
    heights_m, ground_m = (
        np.array([channel_map.height_m(k) for k in range(channel_map.shape[2])]),
        ground_level_m(channel_map),
    )
    ceiling_m = heights_m[-1] if flags.max_height_m is None else flags.max_height_m
    under_ceiling = heights_m[heights_m <= ceiling_m + _SLACK_M]
    floor_m = (
        min(*heights_m[[cell[2] for cell in ends]], *under_ceiling[-1:])
        if flags.min_height_m is None
        else flags.min_height_m
    )
    # A log without heights is one low layer of unknown datum. It can still be planned on, with a warning.
    is_flat = channel_map.datum == "unknown" and 1 < heights_m[0] <= heights_m[-1] < CLEARANCE_M and len(heights_m) == 1
    if ground_m is not None and not is_flat:
        floor_m = max(floor_m, ground_m + CLEARANCE_M)
    layers = np.flatnonzero((heights_m >= floor_m - _SLACK_M) & (heights_m <= ceiling_m + _SLACK_M))
    if not len(layers):
        raise InputError(
            f"No layer of the map lies between the floor, {floor_m:g} m, and the ceiling, {ceiling_m:g} m. Its layers "
            f"are at {heights_m[0]:.1f} to {heights_m[-1]:.1f} m, {channel_map.cell_m:g} m apart, and level flight "
            f"keeps {CLEARANCE_M:g} m above the ground. Change --min-height-m or --max-height-m, or survey another "
            "height."
        )
    return Band(int(layers[0]), int(layers[-1]), float(floor_m), float(ceiling_m))


def end_in(band: Band, name: str, cell: Cell, height_m: float, flags: HeightFlags) -> Cell:
    """An end that is in the band stays there, though the centre of its cell is not."""
    if flags.max_height_m is not None and height_m > flags.max_height_m + _SLACK_M:
        raise InputError(
            f"The {name}, at {height_m:g} m, is above --max-height-m {flags.max_height_m:g}. Change one of them."
        )
    return cell if height_m < band.floor_m - _SLACK_M and cell[2] < band.low else band.lifted(cell)


def check_heights(points_m: Floats, band: Band) -> None:
    """The last word on a finished plan, from its points alone: below the floor it may only leave or reach an end."""
    low = points_m[:, 2] < band.floor_m - _SLACK_M
    sideways = (np.abs(np.diff(points_m[:, :2], axis=0)) > _SLACK_M).any(axis=1)
    if (points_m[:, 2] > band.ceiling_m + _SLACK_M).any() or low[1:-1].any() or (sideways & (low[:-1] | low[1:])).any():
        raise InputError(
            f"The planner's flight spans {points_m[:, 2].min():.1f} to {points_m[:, 2].max():.1f} m and leaves the "
            f"band of {band.floor_m:g} to {band.ceiling_m:g} m, so nothing is written. Choose another --planner."
        )


def height_warnings(channel_map: ChannelMap, points_m: Floats, band: Band) -> list[str]:
    """What a pilot should know about a flight's heights."""
    ground_m, highest_m, found = ground_level_m(channel_map), points_m[:, 2].max(), []
    if ground_m is None:
        found.append(
            f"The ground's elevation is unknown, so neither {CLEARANCE_M:g} m of clearance nor {USUAL_CEILING_M:g} m "
            "above ground can be checked. Give --ground-m."
        )
    above_m = highest_m - (points_m[:, 2].min() if ground_m is None else ground_m)
    if above_m > USUAL_CEILING_M + _SLACK_M:
        found.append(
            f"The flight climbs to {'at least ' * (ground_m is None)}{above_m:.0f} m above ground, and most countries "
            f"allow {USUAL_CEILING_M:g} m. See --max-height-m."
        )
    if channel_map.datum == "unknown" and channel_map.height_m(0) > _LOOKS_LIKE_SEA_LEVEL_M:
        found.append(
            f"The map does not say what its heights are above, and its lowest, {channel_map.height_m(0):.0f} m, looks "
            "like sea level. The plan takes them as above the take-off point. If that is wrong, add --sea-level."
        )
    if ground_m is not None and band.floor_m < ground_m + CLEARANCE_M:
        found.append(
            f"The flight goes below {CLEARANCE_M:g} m. If the map was imported without heights, import it with "
            "--height-m."
        )
    return found
