"""Real buildings: prisms over footprints."""

from typing import Any

import numpy as np
import shapely

from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import TOUCH_M, reached


class Footprints:
    """Shapely geometries in metres, with a height each. Rings that cross themselves are mended; see `Buildings`."""

    def __init__(self, shapes: Any, heights_m: Floats) -> None:
        parts = shapely.make_valid(shapely.force_2d(np.array(shapes, object)))
        owner = np.arange(len(heights_m))
        for _ in range(2):  # A mended polygon can be a collection that holds a multipolygon.
            parts, within = shapely.get_parts(parts, return_index=True)
            owner = owner[within]
        kept = shapely.area(parts) > 0
        self.polygons = shapely.orient_polygons(parts[kept])
        self.heights_m = np.asarray(heights_m, float)[owner[kept]]
        self._tree = shapely.STRtree(self.polygons)

    @classmethod
    def from_rows(cls, rows: Floats) -> "Footprints":
        """Read a map's `footprints`."""
        x_m, y_m, heights_m, obstacle, ring = rows.T
        try:
            rings = shapely.linearrings(x_m, y_m, indices=ring.astype(np.int64))
            corners = np.unique(ring, return_index=True)[1]
            polygons = shapely.polygons(rings, indices=obstacle[corners].astype(np.int64))
        except (ValueError, TypeError, MemoryError, shapely.errors.ShapelyError) as error:
            raise InputError(f"The map's footprints are damaged ({error}). Build it again.") from error
        return cls(polygons, heights_m[np.unique(obstacle, return_index=True)[1]])

    def as_rows(self) -> Floats:
        """Write the footprints as a map holds them."""
        rings, obstacle = shapely.get_rings(self.polygons, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        return np.column_stack([corners, self.heights_m[obstacle[ring]], obstacle[ring], ring])

    def near(self, box_m: tuple[float, ...], reach_m: float) -> "Footprints":
        """Keep the buildings within reach of a box, given as west, south, east and north."""
        kept = np.sort(self._tree.query(shapely.box(*np.add(box_m, (-reach_m, -reach_m, reach_m, reach_m)))))
        return Footprints(self.polygons[kept], self.heights_m[kept])

    def walls(self) -> Floats:
        """Outer rings run anticlockwise and holes clockwise, which puts the building on each wall's left."""
        rings, polygon = shapely.get_rings(self.polygons, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        walls = np.column_stack([corners[:-1], corners[1:], self.heights_m[polygon[ring[1:]]]])
        return np.asarray(walls[ring[:-1] == ring[1:]])

    def roof_m(self, x_m: Floats, y_m: Floats) -> Floats:
        """Height of the building over each point, or 0."""
        return self._tallest(shapely.points(*np.broadcast_arrays(x_m, y_m)))

    def tallest_m(self, x_m: Floats, y_m: Floats, cell_m: float) -> Floats:
        """[x, y]: the tallest building that reaches into each column."""
        half = cell_m / 2 - TOUCH_M
        x = x_m[:, None]
        y = y_m[None, :]
        return self._tallest(shapely.box(x - half, y - half, x + half, y + half))

    def blocked(self, x_m: Floats, y_m: Floats, z_m: Floats, cell_m: float) -> Bools:
        """Every cell that a building reaches into, since real flights rely on it."""
        return reached(self.tallest_m(x_m, y_m, cell_m), z_m, cell_m)

    def share_within_outline(self, corner_m: tuple[float, ...]) -> float:
        """Of a grid that is centred on the origin and has this corner, the share inside the buildings' convex hull."""
        grid = shapely.box(corner_m[0], corner_m[1], -corner_m[0], -corner_m[1])
        return float(shapely.multipolygons(self.polygons).convex_hull.intersection(grid).area / grid.area)

    def _tallest(self, shapes: Any) -> Floats:
        found = np.zeros(shapes.size)
        shape, polygon = self._tree.query(shapes.reshape(-1), "intersects")
        np.maximum.at(found, shape, self.heights_m[polygon])
        return found.reshape(shapes.shape)
