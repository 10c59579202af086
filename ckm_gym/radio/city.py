"""The ITU-R P.1410 city: one square building on each square lot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Bools, Floats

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
        i, j = (np.maximum(np.minimum((axis // self.lot_m).astype(int), last), 0) for axis in (x_m, y_m))
        lot = i * (last + 1) + j
        east = x_m - self.corner_m.take(2 * lot)
        north = y_m - self.corner_m.take(2 * lot + 1)
        inside = (east >= 0) & (east <= self.width_m) & (north >= 0) & (north <= self.width_m)
        return np.asarray(inside * self.height_m.take(lot))

    def without_buildings_at(self, points_m: Floats) -> "City":
        """The city with every building over one of the (n, 2) points removed."""
        covered = points_m[self.roof_m(points_m[:, 0], points_m[:, 1]) > 0]
        height_m = self.height_m.copy()
        height_m[tuple((covered // self.lot_m).astype(int).T)] = 0.0
        return replace(self, height_m=height_m)

    def walls(self) -> Floats:
        """A row for each wall, as `Buildings.walls` describes."""
        standing = self.height_m.reshape(-1) > 0
        west, south = self.corner_m.reshape(-1, 2).compress(standing, axis=0).T
        height_m = self.height_m.compress(standing)
        east, north = west + self.width_m, south + self.width_m
        xs = (west, east, east, west, west)
        ys = (south, south, north, north, south)
        return np.array([xs[:-1], ys[:-1], xs[1:], ys[1:], [height_m] * 4]).reshape(5, -1).T

    def blocked(self, x_m: Floats, y_m: Floats, z_m: Floats, cell_m: float) -> Bools:
        """The cells whose centre is in a building."""
        return np.asarray(self.roof_m(x_m[:, None], y_m[None, :])[..., None] >= z_m)


def draw_city(scenario: Scenario, rng: np.random.Generator) -> City:
    """One realisation of the statistical model."""
    name = str(rng.choice(list(BUILDING_CLASSES))) if scenario.buildings == "mixed" else scenario.buildings
    given = (scenario.built_share, scenario.buildings_per_km2, scenario.height_scale_m)
    share, per_km2, scale_m = (
        of_class if chosen is None else chosen for of_class, chosen in zip(BUILDING_CLASSES[name], given, strict=True)
    )
    lot_m = 1000 / math.sqrt(per_km2)
    width_m = lot_m * math.sqrt(share)
    lots = math.ceil(scenario.span_m / lot_m)
    corner_m = _corners(lots, lot_m, width_m, rng)
    height_m = np.minimum(rng.rayleigh(scale_m, (lots, lots)), scenario.max_height_m)
    return City(lot_m, width_m, corner_m, height_m if share else np.zeros_like(height_m), scale_m)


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
