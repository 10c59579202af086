"""From cells of any size to cubes, by the volume that they share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ckm_gym import ChannelMap
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.maps import check_cells


def resample(values: Floats, blocked: Bools, edges_m: Sequence[Floats], cell_m: float) -> tuple[Floats, ChannelMap]:
    """The mean over each cube's valued part (NaN where it has none), and the empty grid of those cubes.

    A cube is blocked when at least half of it is.
    """
    shape = [max(math.ceil((edges[-1] - edges[0]) / cell_m - 1e-6), 1) for edges in edges_m]
    check_cells(shape, f"At --cell {cell_m:g} the map", "Use a larger --cell.")
    overlaps = [_overlap(edges, side, cell_m) for edges, side in zip(edges_m, shape, strict=True)]

    def averaged(field: Floats) -> Floats:
        for axis in np.argsort(np.divide(shape, field.shape)):  # Shrinking axes first keeps the steps between small.
            moved = np.moveaxis(field, axis, 0)
            field = np.moveaxis((overlaps[axis] @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
        return field

    with np.errstate(invalid="ignore"):
        means = averaged(np.nan_to_num(values)) / averaged(1.0 * ~np.isnan(values))
    origin_m = (float(edges_m[0][0]), float(edges_m[1][0]), float(edges_m[2][0]))
    return means, ChannelMap(np.zeros(shape), cell_m, origin_m, averaged(1.0 * blocked) >= 0.5 - 1e-9)


def _overlap(edges_m: Floats, side: int, cell_m: float) -> Any:
    """[cube, source cell]: the share of the cube's covered length that lies in the source cell."""
    source = np.round((edges_m - edges_m[0]) / cell_m, 9)
    cuts = np.union1d(source, np.arange(side))
    cube = np.minimum(cuts[:-1].astype(int), side - 1)
    lengths = np.diff(cuts)
    shares = lengths / np.bincount(cube, lengths)[cube]
    return sparse.csr_array((shares, (cube, np.searchsorted(source, cuts[:-1], "right") - 1)), (side, len(source) - 1))
