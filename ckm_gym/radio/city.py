"""The ITU-R P.1410 city: one square building on each square lot, and line of sight through it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats, kernel

# Built share, buildings per km2 and Rayleigh scale of the heights in metres.
BUILDING_CLASSES = {
    "default": (0.3, 300.0, 50.0),
    "suburban": (0.1, 750.0, 8.0),
    "urban": (0.3, 500.0, 15.0),
    "dense": (0.5, 300.0, 20.0),
    "high-rise": (0.5, 300.0, 50.0),
}


@dataclass(frozen=True, eq=False)
class City:
    """Buildings by lot. A building stands at a random place inside its lot, so none overlap."""

    lot_m: float
    width_m: float
    corner_m: Floats  # [i, j, 2]: south-west corners.
    height_m: Floats  # [i, j]: 0 on an empty lot.
    height_scale_m: float

    def roof_m(self, x_m: Floats, y_m: Floats) -> Floats:
        """Height of the building over each point, or 0."""
        last = len(self.height_m) - 1
        i, j = (np.clip((axis // self.lot_m).astype(int), 0, last) for axis in (x_m, y_m))
        east, north = x_m - self.corner_m[i, j, 0], y_m - self.corner_m[i, j, 1]
        inside = (east >= 0) & (east <= self.width_m) & (north >= 0) & (north <= self.width_m)
        return np.where(inside, self.height_m[i, j], 0.0)

    def without_buildings_at(self, points_m: Floats) -> "City":
        """The city with every building over one of the (n, 2) points removed."""
        covered = points_m[self.roof_m(points_m[:, 0], points_m[:, 1]) > 0]
        height_m = self.height_m.copy()
        height_m[tuple((covered // self.lot_m).astype(int).T)] = 0.0
        return replace(self, height_m=height_m)

    def shadow_top_m(self, mast_m: Floats, x_m: Floats, y_m: Floats, lowest_m: float) -> Floats:
        """For each column [x, y], the height above which the mast (x, y, z) is in sight; at least `lowest_m`."""
        return _shadow_top(self.corner_m, self.height_m, self.lot_m, self.width_m, mast_m, x_m, y_m, lowest_m)


def draw_city(scenario: Scenario, rng: np.random.Generator) -> City:
    """One realisation of the statistical model."""
    name = str(rng.choice(list(BUILDING_CLASSES))) if scenario.buildings == "mixed" else scenario.buildings
    given = (scenario.built_share, scenario.buildings_per_km2, scenario.height_scale_m)
    share, per_km2, scale_m = (
        usual if own is None else own for usual, own in zip(BUILDING_CLASSES[name], given, strict=True)
    )
    lot_m = 1000 / math.sqrt(per_km2)
    width_m = lot_m * math.sqrt(share)
    lots = math.ceil(scenario.span_m / lot_m)
    corner_m = _corners(lots, lot_m, width_m, rng)
    height_m = np.minimum(rng.rayleigh(scale_m, (lots, lots)), scenario.max_height_m)
    return City(lot_m, width_m, corner_m, height_m * (share > 0), scale_m)


def rebuild(city: City, scenario: Scenario, rng: np.random.Generator) -> City:
    """Replace a share of the buildings by new ones, at a new place in their lots and of a new height.

    Only buildings below the lowest cell centres come or go, so the free airspace stays as it is.
    """
    lowest_m = scenario.floor_m + scenario.cell_m / 2
    shape = city.height_m.shape
    chosen = (rng.random(shape) < scenario.rebuilt_share) & (city.height_m < lowest_m) & (city.width_m > 0)
    height_m = np.minimum(rng.rayleigh(city.height_scale_m, shape), min(scenario.max_height_m, 0.99 * lowest_m))
    corner_m = _corners(shape[0], city.lot_m, city.width_m, rng)
    return replace(
        city,
        corner_m=np.where(chosen[..., None], corner_m, city.corner_m),
        height_m=np.where(chosen, height_m, city.height_m),
    )


def _corners(lots: int, lot_m: float, width_m: float, rng: np.random.Generator) -> Floats:
    lot_corners_m = np.moveaxis(np.indices((lots, lots)), 0, -1) * lot_m
    return np.asarray(lot_corners_m + rng.uniform(0, lot_m - width_m, (lots, lots, 2)))


@kernel
def _shadow_top(
    corner: Floats, height: Floats, lot: float, width: float, mast: Floats, xs: Floats, ys: Floats, lowest: float
) -> Floats:
    """Walk each ray's lots. With t from 0 at the mast to 1 at the column, a roof hides up to (roof - mast) / t."""
    top = np.empty((len(xs), len(ys)))
    lots, tallest = len(height), height.max() - mast[2]
    for a in range(len(xs)):
        for b in range(len(ys)):
            dx, dy = xs[a] - mast[0], ys[b] - mast[1]
            per_x, per_y = 1 / dx if dx else 1e30, 1 / dy if dy else 1e30
            i, j = int(mast[0] // lot), int(mast[1] // lot)
            rise, t = lowest - mast[2], 0.0
            while t < 1 and 0 <= i < lots and 0 <= j < lots and (tallest <= 0 or tallest > rise * t):
                x0, y0 = (corner[i, j, 0] - mast[0]) * per_x, (corner[i, j, 1] - mast[1]) * per_y
                x1, y1 = x0 + width * per_x, y0 + width * per_y
                enter, leave = max(min(x0, x1), min(y0, y1), 1e-12), min(max(x0, x1), max(y0, y1), 1.0)
                if enter < leave and height[i, j] > 0:
                    above = height[i, j] - mast[2]
                    rise = max(rise, above / (enter if above > 0 else leave))
                next_x = ((i + (per_x > 0)) * lot - mast[0]) * per_x
                next_y = ((j + (per_y > 0)) * lot - mast[1]) * per_y
                t = min(next_x, next_y)
                if next_x < next_y:
                    i += 1 if per_x > 0 else -1
                else:
                    j += 1 if per_y > 0 else -1
            top[a, b] = mast[2] + rise
    return top
