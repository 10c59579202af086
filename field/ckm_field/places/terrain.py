"""The ground's elevation, from one or more tiles."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ckm_field.importers.records import naming
from ckm_field.places.terrain_files import Window, read_window
from ckm_gym import InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import to_degrees

_KNOTS = 65  # Along each side. Between them, pixels are taken to run straight.
_PLAUSIBLE_M = (-500.0, 9000.0)
_CLIFF_M = 20.0  # A flat patch at or below 0 that lies this far under its rim is a void that the file does not mark.
_DISAGREE_M = 30.0
# Ground that is this level at a file's edge is taken to go on so for one pixel, but no farther than this.
_LEVEL_M = 1.0
_PAST_EDGE_M = 60.0


class _Tile:
    """Bilinear between the pixels' centres. Where the file has no value, the nearest one stands in."""

    def __init__(self, path: Path, window: Window, void: Bools) -> None:
        nearest = ndimage.distance_transform_edt(void, return_distances=False, return_indices=True)
        self.path = path
        self.pixels = window.pixels
        self._elevations_m = window.elevations_m[tuple(nearest)]
        self._void = 1.0 * void

    def at(self, knots: Floats) -> tuple[Floats, Floats]:
        """The elevation, and how far from a known value that is: 0 on one, and else in pixels."""
        places = np.array([ndimage.map_coordinates(axis, knots, order=1, mode="nearest") for axis in self.pixels])
        last = np.moveaxis(places, 0, -1)
        outside = np.maximum(-0.501 - last, last - np.subtract(self._void.shape, 0.499)).max(axis=-1).clip(0)
        elevation_m, void = (
            ndimage.map_coordinates(values, places, order=1, mode="nearest")
            for values in (self._elevations_m, self._void)
        )
        return elevation_m, outside + np.where(void > 1e-9, 2.0, 0.0)


class Terrain:
    """Elevations above sea level within a box of metres from an anchor. Where tiles overlap, the higher counts."""

    def __init__(
        self, paths: Sequence[Path], anchor_deg: tuple[float, float], box_m: tuple[float, float, float, float]
    ) -> None:
        self.name = ", ".join(map(str, paths))
        west, south, east, north = box_m
        self._corner_m = np.array([west, south])
        self._step_m = np.array([east - west, north - south]) / (_KNOTS - 1)
        knots_m = self._corner_m[:, None, None] + self._step_m[:, None, None] * np.indices((_KNOTS, _KNOTS))
        self._tiles = list[_Tile]()
        self.warnings = list[str]()
        self.notes = list[str]()
        for path in dict.fromkeys(paths):
            with naming(path):
                self._add(path, read_window(path, *to_degrees(anchor_deg, *knots_m)))
        if not self._tiles:
            raise InputError(
                f"{self.name} does not cover the map, or has only voids there. Give a --terrain that does, or check "
                "--anchor."
            )
        self._check_seams()
        steps = (
            np.abs(np.diff(tile.pixels, axis=n + 1)).max() / self._step_m[n] for tile in self._tiles for n in (0, 1)
        )
        self.pixel_m = float(1 / max(steps))

    def elevation_m(self, x_m: ArrayLike, y_m: ArrayLike) -> Floats:
        """The ground's elevation at some points."""
        return self._at(x_m, y_m)[0]

    def is_known(self, x_m: ArrayLike, y_m: ArrayLike) -> Bools:
        """Whether points lie in a file, and rest on no void."""
        return self._at(x_m, y_m)[1] == 0  # type: ignore[no-any-return]

    def is_usable(self, x_m: Floats, y_m: Floats) -> Bools:
        """Whether points are known, or lie just past a file's edge where the ground is level."""
        away = self._at(x_m, y_m)[1]
        is_usable = away == 0
        is_near = (away > 0) & (away <= min(1, _PAST_EDGE_M / self.pixel_m))
        east_m, north_m = self.pixel_m * (np.indices((7, 7)).reshape(2, -1, 1) - 3)
        around_m = self.elevation_m(x_m[is_near] + east_m, y_m[is_near] + north_m)
        is_usable[is_near] = np.ptp(around_m, axis=0) <= _LEVEL_M
        return is_usable  # type: ignore[no-any-return]

    def _at(self, x_m: ArrayLike, y_m: ArrayLike) -> tuple[Floats, Floats]:
        points = np.stack(np.broadcast_arrays(np.atleast_1d(x_m), y_m), axis=-1)
        knots = np.moveaxis((points - self._corner_m) / self._step_m, -1, 0)
        best_m, least = self._tiles[0].at(knots)
        for elevation_m, away in (tile.at(knots) for tile in self._tiles[1:]):
            is_better = (away < least) | ((away == least) & (elevation_m > best_m))
            best_m = np.where(is_better, elevation_m, best_m)
            least = np.minimum(away, least)
        return best_m, least

    def _add(self, path: Path, window: Window | None) -> None:
        if window is None:
            self.warnings.append(f"{path.name} does not cover any of the map, and is not used.")
            return
        void = ~((window.elevations_m >= _PLAUSIBLE_M[0]) & (window.elevations_m <= _PLAUSIBLE_M[1]))
        if (unmarked := _unmarked_voids(window.elevations_m, void)).any():
            self.warnings.append(
                f"{path.name}: {unmarked.sum():,} pixels of {window.elevations_m[unmarked][0]:g} m lie far under the "
                "ground round them, and are taken for voids."
            )
        if (void | unmarked).all():
            self.warnings.append(f"{path.name} has only voids over the map, and is not used.")
            return
        self._tiles.append(_Tile(path, window, void | unmarked))
        self.notes += [f"{path.name}: {note}" for note in window.notes]

    def _check_seams(self) -> None:
        knots = np.indices((4 * _KNOTS - 3,) * 2) / 4
        sampled = [(tile.path, *tile.at(knots)) for tile in self._tiles] if len(self._tiles) > 1 else []
        for (path, own_m, away), (other, others_m, others_away) in combinations(sampled, 2):
            shared = np.maximum(away, others_away) <= 1
            if shared.any() and (step_m := np.median(np.abs(own_m - others_m)[shared])) > _DISAGREE_M:
                raise InputError(
                    f"{path} and {other} differ by {step_m:.0f} m where they meet. Check their units and datums."
                )


def _unmarked_voids(elevations_m: Floats, void: Bools) -> Bools:
    patches, count = ndimage.label((elevations_m <= 0) & ~void)
    if not count:
        return patches > 0  # type: ignore[no-any-return]
    rims = np.where((patches > 0) | void, 0, ndimage.maximum_filter(patches, 3))
    numbers = np.arange(1, count + 1)
    values_m = np.nan_to_num(elevations_m)
    has_rim = np.isin(numbers, rims)
    depths_m = np.where(has_rim, ndimage.median(values_m, rims, numbers), 0) - ndimage.maximum(
        values_m, patches, numbers
    )
    return np.isin(patches, numbers[has_rim & (depths_m > _CLIFF_M)])
