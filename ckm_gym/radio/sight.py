"""Line of sight among buildings with flat roofs and upright walls."""

import math
from typing import Protocol

import numpy as np

from ckm_gym.support.arrays import Bools, Floats
from ckm_gym.support.compiling import helper, ordering_kernel

TOUCH_M = 1e-6  # A building that only touches a cell's face does not reach into it.


class Buildings(Protocol):
    """A source of buildings: the statistical city, or real footprints."""

    def walls(self) -> Floats:
        """A row for each wall: x and y of one end and of the other, with the building on its left, and its height."""

    def roof_m(self, x_m: Floats, y_m: Floats) -> Floats:
        """Height of the building over each point, or 0; the two broadcast."""

    def blocked(self, x_m: Floats, y_m: Floats, z_m: Floats, cell_m: float) -> Bools:
        """[x, y, z]: the cells with these centres that cannot be entered."""


def reached(tallest_m: Floats, z_m: Floats, cell_m: float) -> Bools:
    """[x, y, z]: the cells whose floor is under the top of their column's tallest building."""
    return np.asarray(tallest_m[..., None] > z_m - cell_m / 2 + TOUCH_M)


def shadow_tops_m(
    buildings: Buildings, masts_m: Floats, x_m: Floats, y_m: Floats, cell_m: float, lowest_m: float
) -> Floats:
    """[mast, x, y]: the height above which a mast (x, y, z) is in sight from each column; at least `lowest_m`."""
    floor_m = np.maximum(buildings.roof_m(x_m[:, None], y_m[None, :]), lowest_m)
    tops_m = np.repeat(floor_m[None], len(masts_m), axis=0)
    _cast_shadows(
        np.asfortranarray(buildings.walls()), np.ascontiguousarray(masts_m), x_m[0], y_m[0], cell_m, lowest_m, tops_m
    )
    return tops_m


@ordering_kernel
def _cast_shadows(walls: Floats, masts: Floats, x0: float, y0: float, cell: float, lowest: float, tops: Floats) -> None:
    """Paint each wall's shadow over the columns behind it.

    Seen from the mast, a point p behind the wall from a to b is u a + v b with u, v >= 0 and u + v >= 1. There the
    shadow reaches (u + v) times as far above or below the mast as the wall's top does. All of that is linear in p.
    """
    _, nx, ny = tops.shape
    scale = 1 / cell
    for m in range(len(masts)):
        west = (x0 - masts[m, 0]) * scale
        south = (y0 - masts[m, 1]) * scale
        z = masts[m, 2]
        for w in range(len(walls)):
            ax = (walls[w, 0] - masts[m, 0]) * scale
            ay = (walls[w, 1] - masts[m, 1]) * scale
            bx = (walls[w, 2] - masts[m, 0]) * scale
            by = (walls[w, 3] - masts[m, 1]) * scale
            cross = ax * by - ay * bx
            above = walls[w, 4] - z
            # A roof above the mast hides most from its near edge, and one below it from its far edge.
            if not (cross < 0 if above > 0 else cross > 0 and walls[w, 4] > lowest):
                continue
            inverse = 1 / cross
            ux = by * inverse
            uy = -bx * inverse
            vx = -ay * inverse
            vy = ax * inverse
            least = max((lowest - z) / above, 1.0) if above > 0 else 1.0
            most = (lowest - z) / above if above < 0 else 1e9
            if (
                _highest(ux, uy, west, south, nx, ny) < -1e-9
                or _highest(vx, vy, west, south, nx, ny) < -1e-9
                or _highest(ux + vx, uy + vy, west, south, nx, ny) < least
            ):
                continue
            # The shadow ends where both of its edges have left the grid's rows.
            if ay * by > 0:
                most = min(most, (south + (ny - 1) * (ay > 0)) / (min(ay, by) if ay > 0 else max(ay, by)) + 1e-6)
            left = min(ax * least, bx * least, ax * most, bx * most) - west
            right = max(ax * least, bx * least, ax * most, bx * most) - west
            for i in range(int(min(max(left, 0.0), nx)), int(max(min(right + 1, nx), 0.0))):
                x = west + i
                low = south
                high = south + ny - 1
                low, high = _within(low, high, uy, -ux * x - 1e-9)
                low, high = _within(low, high, vy, -vx * x - 1e-9)
                low, high = _within(low, high, uy + vy, least - (ux + vx) * x)
                if low <= high:
                    for j in range(max(math.ceil(low - south - 1e-9), 0), min(int(high - south + 1e-9) + 1, ny)):
                        top = z + above * ((ux + vx) * x + (uy + vy) * (south + j))
                        tops[m, np.uint64(i), np.uint64(j)] = max(tops[m, np.uint64(i), np.uint64(j)], top)


@helper
def _highest(per_x: float, per_y: float, west: float, south: float, nx: int, ny: int) -> float:
    """The greatest value of a linear function over the grid."""
    return per_x * (west + (nx - 1) * (per_x > 0)) + per_y * (south + (ny - 1) * (per_y > 0))


@helper
def _within(low: float, high: float, slope: float, bound: float) -> tuple[float, float]:
    """The part of an interval in which slope y >= bound."""
    if slope > 0:
        return max(low, bound / slope), high
    return low, min(high, bound / slope) if slope < 0 else high if bound <= 0 else -np.inf
