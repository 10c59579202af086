"""Making a sparse survey playable, and measuring how far its interpolation can be trusted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ckm_gym import ChannelMap, InputError
from ckm_gym.kit.basics import Bools, Floats
from ckm_gym.kit.estimators import LocalKriging, fit_variogram

FOLDS = 5
BLOCK_CELLS = 3


class Imported(NamedTuple):
    """A map, the lines that account for it, and warnings."""

    channel_map: ChannelMap
    account: list[str]
    warnings: list[str]


def completed(values_db: Floats, grid: ChannelMap) -> ChannelMap:
    """`grid` with these values. NaN in free cells is filled by Kriging, and `surveyed` marks the others."""
    surveyed = ~np.isnan(values_db) & ~grid.blocked
    if not surveyed.any():
        raise InputError("No free cell has a value. Check --fill and --key.")
    gaps = ~surveyed & ~grid.blocked
    filled_db = np.where(surveyed, values_db, np.nan)
    if gaps.any():
        filled_db[gaps] = _interpolate(filled_db, surveyed, gaps, grid.cell_m)
    return replace(grid, sinr_db=filled_db, surveyed=surveyed, measured=None)


def cross_validated_rmse_db(channel_map: ChannelMap) -> float | None:
    """The error of Kriging, variogram included, on known cells held out in five folds; None with too few cells.

    Whole blocks of 3 x 3 columns are held out, since a single cell of a track has its neighbours on both sides.
    """
    known = channel_map.known
    nx, ny, _ = channel_map.shape
    block = (np.arange(nx)[:, None] // BLOCK_CELLS + 2 * (np.arange(ny) // BLOCK_CELLS))[..., None]
    errors = [
        _interpolate(channel_map.sinr_db, known & ~held, held, channel_map.cell_m) - channel_map.sinr_db[held]
        for held in (known & (block % FOLDS == fold) for fold in range(FOLDS))
        if 0 < held.sum() < known.sum()
    ]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2))) if errors else None


def _interpolate(values_db: Floats, samples: Bools, targets: Bools, cell_m: float) -> Floats:
    readings_db = np.where(samples, values_db, 0.0)
    kriging = LocalKriging(samples, targets, cell_m, fit_variogram(readings_db, samples, cell_m))
    return kriging.everything(readings_db.reshape(-1)).estimate_db
