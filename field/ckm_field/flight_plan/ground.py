"""The ground under a map, and what the map's heights are above."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter, minimum_filter

from ckm_field.places.terrain import Terrain
from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Floats

STRAY_M = 5.0  # A straight leg over terrain stays this near to the height above ground that was planned.
_MOST_SAMPLES = 8_000_000


@dataclass(frozen=True)
class Ground:
    """Terrain, or flat at `flat_m` above sea level, or flat at an unknown elevation, which then counts as 0."""

    is_sea_level: bool  # Whether the map's heights are above sea level, and not above ground.
    flat_m: float | None
    terrain: Terrain | None = None

    @property
    def has_elevation(self) -> bool:
        """Whether heights above ground and above sea level can be turned into each other."""
        return self.terrain is not None or self.flat_m is not None

    @property
    def is_located(self) -> bool:
        """Whether it is known where the ground is among the map's heights."""
        return self.has_elevation or not self.is_sea_level

    @property
    def is_followed(self) -> bool:
        """Whether a level leg of the map rises and falls with the terrain."""
        return self.terrain is not None and not self.is_sea_level

    def elevation_m(self, x_m: ArrayLike, y_m: ArrayLike) -> Floats:
        """Above sea level, at some points."""
        if self.terrain is None:
            return np.full(np.broadcast(np.atleast_1d(x_m), y_m).shape, self.flat_m or 0.0)
        return self.terrain.elevation_m(x_m, y_m)

    def level_m(self, point_m: Floats) -> float:
        """The ground's own height under a point, as the map counts heights."""
        return float(self.elevation_m(*point_m[:2])[0]) if self.is_sea_level else 0.0

    def altitudes_m(self, points_m: Floats) -> Floats:
        """The altitudes above sea level of (n, 3) points of the map."""
        return points_m[:, 2] + (0 if self.is_sea_level else self.elevation_m(*points_m[:, :2].T))

    def range_by_column(self, grid: ChannelMap) -> tuple[Floats, Floats]:
        """[x, y]: the lowest and the highest elevation in each column of a grid."""
        if self.terrain is None:
            return (np.full(grid.shape[:2], self.flat_m or 0.0),) * 2
        most = max(int(math.sqrt(_MOST_SAMPLES / math.prod(grid.shape[:2]))) // 2, 1)
        steps = 2 * min(math.ceil(grid.cell_m / self.terrain.pixel_m), most)
        x_m, y_m = (grid.origin_m[n] + np.arange(steps * grid.shape[n] + 1) * grid.cell_m / steps for n in (0, 1))
        samples_m = self.terrain.elevation_m(x_m[:, None], y_m)
        middles = np.s_[steps // 2 :: steps, steps // 2 :: steps]
        # A ridge between two samples can be higher than both, by half of the step to a neighbour.
        slack_m = (maximum_filter(samples_m, 3) - minimum_filter(samples_m, 3)) / 4
        return minimum_filter(samples_m - slack_m, steps + 1)[middles], maximum_filter(samples_m + slack_m, steps + 1)[
            middles
        ]
