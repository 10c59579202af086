"""Hiding readings in patches, to test an estimator on them."""

import numpy as np

from ckm_gym.radio.noise import smooth_noise
from ckm_gym.support.arrays import Bools, Floats

NORMAL_95 = 1.959964  # The half-width of a 95 % interval, in deviations.


def patch_ranks(among: Bools, patch_cells: float, rng: np.random.Generator) -> Floats:
    """A number in [0, 1) for each flagged cell, and NaN elsewhere. The cells in any range of it form patches."""
    field = np.broadcast_to(smooth_noise((*among.shape[:2], 1), patch_cells, rng), among.shape)[among]
    ranks = np.full(among.shape, np.nan)
    ranks[among] = np.searchsorted(np.sort(field), field) / len(field)
    return ranks
