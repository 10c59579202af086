"""How far a point or a leg is from trouble, and so which cells a planner may use. It knows nothing of radio.

It works in the map's own heights, and errs on the safe side where the ground under a leg varies.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.ndimage import label, maximum_filter, minimum_filter

from ckm_field.flight_plan.ground import STRAY_M, Ground
from ckm_field.flight_plan.heights import SLACK_M, Band
from ckm_field.flight_plan.volumes import Volumes
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Bools, Floats, Ints

_PIECE_M = 0.5  # A sloping leg is judged in level pieces that rise this much.
_NEAR_ENOUGH_M = 2e-3  # Footprints come in degrees, rounded to about a millimetre.


class Trouble(NamedTuple):
    """The nearest volume that is nearer than the clearance."""

    volume: int
    distance_m: float


class Airspace:
    """The volumes, the ground and the band over one grid."""

    def __init__(self, grid: ChannelMap, ground: Ground, volumes: Volumes, band: Band, clearance_m: float) -> None:
        self.grid = grid
        self.ground = ground
        self.volumes = volumes
        self.band = band
        self.clearance_m = clearance_m
        self._reach_m = max(clearance_m - _NEAR_ENOUGH_M, 0.05)
        self._tree = shapely.STRtree(volumes.shapes)
        lowest_m, highest_m = ground.range_by_column(grid)
        window = 2 * math.ceil(clearance_m / grid.cell_m) + 3
        self._ground_near = minimum_filter(lowest_m, window), maximum_filter(highest_m, window)
        # [x, y]: the lowest and the highest height of the map at which a flight may move sideways.
        low_m, high_m = (lowest_m, highest_m) if ground.is_sea_level else np.zeros((2, *lowest_m.shape))
        self.floor_m = np.maximum(band.floor_m, band.least_above_m + high_m)
        self.ceiling_m = np.minimum(band.ceiling_m, band.most_above_m + low_m)

    def trouble(
        self, start_m: Floats, end_m: Floats, ignored: Bools | None = None, spread_m: float = 0
    ) -> Trouble | None:
        """Along a straight leg, or up to `spread_m` beside it, leaving out the `ignored` volumes."""
        ends_m, columns = self._pieces(start_m, end_m)
        is_upright = np.array_equal(start_m[:2], end_m[:2])
        outlines = shapely.points(ends_m[:, 0, :2]) if is_upright else shapely.linestrings(ends_m[..., :2])
        piece, volume, across_m = self._near(outlines, spread_m)
        bottom_m, top_m = self._limits(volume, columns[piece], strays=not is_upright)
        low_m, high_m = np.sort(ends_m[piece, :, 2], axis=1).T
        distance_m = np.hypot(across_m, np.maximum(np.maximum(low_m - top_m, bottom_m - high_m), 0))
        distance_m = distance_m if ignored is None else np.where(ignored[volume], np.inf, distance_m)
        if not (distance_m < self._reach_m).any():
            return None
        return Trouble(int(volume[distance_m.argmin()]), float(distance_m.min()))

    def allows(self, start_m: Floats, end_m: Floats) -> bool:
        """Whether a leg keeps to the band and meets no trouble."""
        ends_m, columns = self._pieces(start_m, end_m)
        heights_m = ends_m[..., 2].T
        i, j = columns.T
        in_band = (heights_m >= self.floor_m[i, j] - SLACK_M) & (heights_m <= self.ceiling_m[i, j] + SLACK_M)
        return bool(in_band.all()) and self.trouble(start_m, end_m) is None

    def column_of(self, points_m: Floats) -> Ints:
        """The indices (i, j) of the columns around points, or of the nearest."""
        return np.asarray(self.grid.cells_at(points_m)[..., :2].clip(0, np.subtract(self.grid.shape[:2], 1)))

    @cached_property
    def closed(self) -> Bools:
        """[x, y, z]: cells that a planner may not enter. Every lattice move between two others is allowed."""
        grid = self.grid
        nx, ny, nz = self.grid.shape
        heights_m = np.array([grid.height_m(layer) for layer in range(nz)])
        closed = (heights_m < self.floor_m[..., None] - SLACK_M) | (heights_m > self.ceiling_m[..., None] + SLACK_M)
        closed |= grid.blocked
        # A column answers for its centre and for half of each move from it, so only this near can a volume close it.
        margin_m = self._reach_m + grid.cell_m / 2
        corners = shapely.bounds(self.volumes.shapes).reshape(-1, 2, 2) + np.outer([-1, 1], [margin_m] * 2)
        spans = np.clip((corners - grid.origin_m[:2]) / grid.cell_m + 0.5, 0, (nx, ny)).astype(int)
        widths, depths = (spans[:, 1] - spans[:, 0]).T
        highest_m = heights_m[-1] + self._reach_m + STRAY_M + np.abs(self._ground_near).max()
        widths[self.volumes.bottom_m > highest_m] = 0  # Most airspace lies far above any flight.
        volume = np.arange(len(spans)).repeat(widths * depths)
        within = np.arange(len(volume)) - ((widths * depths).cumsum() - widths * depths)[volume]
        columns = spans[volume, 0] + np.column_stack(np.divmod(within, np.maximum(depths[volume], 1)))
        low_m, high_m = self._limits(volume, columns)
        can_matter = (high_m + self._reach_m > heights_m[0]) & (low_m - self._reach_m < heights_m[-1])
        volume = volume[can_matter]
        columns = columns[can_matter]
        shapely.prepare(self.volumes.shapes)
        centres_m = grid.origin_m[:2] + (columns + 0.5) * grid.cell_m
        across_m = self._across_m(volume, centres_m)
        np.logical_or.at(closed, tuple(columns.T), self._too_near(volume, columns, across_m, heights_m, grid.cell_m))
        for step in np.eye(2, dtype=int):  # A corner or a mast can lie between two centres that are both clear.
            for sense in (1, -1):
                others = columns + sense * step
                near = (across_m < margin_m) & ((others >= 0) & (others < (nx, ny))).all(axis=1)
                near[near] = (~closed[tuple(columns[near].T)] & ~closed[tuple(others[near].T)]).any(axis=1)
                near &= across_m > 0
                halves = shapely.linestrings(centres_m[near, None] + np.outer([0, sense * grid.cell_m / 2], step))
                cut = self._too_near(
                    volume[near], columns[near], shapely.distance(halves, self.volumes.shapes[volume[near]]), heights_m
                )
                np.logical_or.at(closed, tuple(columns[near].T), cut & ~closed[tuple(others[near].T)])
        return np.asarray(closed)

    @cached_property
    def regions(self) -> Ints:
        """[x, y, z]: a number from 1 for each set of open cells that hang together, and 0 for the closed ones."""
        return np.asarray(label(~self.closed)[0])

    def _across_m(self, volume: Ints, points_m: Floats) -> Floats:
        across_m = np.zeros(len(volume))
        shapes = self.volumes.shapes[volume]
        outside = ~shapely.contains_xy(shapes, *points_m.T)
        across_m[outside] = shapely.distance(shapely.points(points_m[outside]), shapes[outside])
        return across_m

    def _too_near(
        self, volume: Ints, columns: Ints, across_m: Floats, heights_m: Floats, thickest_m: float = 0
    ) -> Bools:
        """[pair, layer]. A volume that fits between two layers up to `thickest_m` apart closes the lower one."""
        bottom_m, top_m = self._limits(volume, columns)
        room_m = np.sqrt(np.maximum(self._reach_m**2 - across_m**2, 0))
        low_m, high_m = (bottom_m - room_m)[:, None], (top_m + room_m)[:, None]
        is_between = (heights_m <= low_m) & (heights_m + thickest_m >= high_m)
        return np.asarray(
            (across_m < self._reach_m)[:, None] & (((heights_m > low_m) & (heights_m < high_m)) | is_between)
        )

    def _pieces(self, start_m: Floats, end_m: Floats) -> tuple[Floats, Ints]:
        """[piece, its two ends, xyz], and each one's column. No piece leaves its column."""
        level_m = math.dist(start_m[:2], end_m[:2])
        shares = [np.array([0.0, 1.0])]
        if level_m:
            shares.append(np.linspace(0, 1, math.ceil(abs(end_m[2] - start_m[2]) / _PIECE_M) + 1))
            shares.append(shares_at_faces(self.grid, start_m, end_m))
        points_m = start_m + np.unique(np.concatenate(shares))[:, None] * (end_m - start_m)
        ends_m = np.stack([points_m[:-1], points_m[1:]], axis=1)
        return ends_m, self.column_of(ends_m.mean(axis=1))

    def _near(self, outlines: Any, spread_m: float) -> tuple[Ints, Ints, Floats]:
        piece, volume = self._tree.query(outlines, "dwithin", self._reach_m + spread_m)
        return piece, volume, (shapely.distance(outlines[piece], self.volumes.shapes[volume]) - spread_m).clip(0)

    def _limits(self, volume: Ints, columns: Ints, strays: bool = True) -> tuple[Floats, Floats]:
        """The bottoms and the tops of volumes, as heights of the map near some columns."""
        volumes = self.volumes
        lowest_m, highest_m = (part[tuple(columns.T)] for part in self._ground_near)
        bottom_m = volumes.bottom_m[volume]
        top_m = volumes.top_m[volume]
        if self.ground.is_sea_level:
            return bottom_m + ~volumes.bottom_is_sea[volume] * lowest_m, top_m + ~volumes.top_is_sea[volume] * highest_m
        stray_m = STRAY_M if self.ground.is_followed and strays else 0.0
        return (
            bottom_m - volumes.bottom_is_sea[volume] * highest_m - stray_m,
            top_m - volumes.top_is_sea[volume] * lowest_m + stray_m,
        )


def shares_at_faces(grid: ChannelMap, start_m: Floats, end_m: Floats) -> Floats:
    """The shares of a leg, unsorted, at which it passes from one cell into the next."""
    starts, ends = ((point_m - grid.origin_m) / grid.cell_m for point_m in (start_m, end_m))
    shares = [
        (np.arange(math.floor(min(start, end)) + 1, math.ceil(max(start, end))) - start) / (end - start or 1)
        for start, end in zip(starts, ends, strict=True)
    ]
    return np.concatenate(shares)
