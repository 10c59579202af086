"""Scores of an estimator on real cells that it was not shown."""

from typing import Any

import numpy as np

from ckm_gym.estimation.belief import Belief
from ckm_gym.maps.channel_map import ChannelMap
from ckm_gym.radio.noise import smooth_noise
from ckm_gym.support.arrays import Bools, Floats

BINS = 10
NORMAL_95 = 1.959964


def patch_ranks(among: Bools, patch_cells: float, rng: np.random.Generator) -> Floats:
    """A number in [0, 1) for each flagged cell, and NaN elsewhere. The cells in any range of it form patches."""
    field = np.broadcast_to(smooth_noise((*among.shape[:2], 1), patch_cells, rng), among.shape)[among]
    ranks = np.full(among.shape, np.nan)
    ranks[among] = np.searchsorted(np.sort(field), field) / len(field)
    return ranks


def score_belief(belief: Belief, truth: ChannelMap, threshold_db: float) -> dict[str, Any]:
    """Over the real cells that are unmeasured; empty if there are none.

    `bins` holds, by tenth of the predicted probability of outage, the cells and their predicted and true outage.
    """
    believed = belief.cells
    cells = truth.real.reshape(-1) & ~believed.measured
    if not cells.any():
        return {}
    true_db = truth.sinr_db.reshape(-1)[cells]
    chance = believed.outage[cells]
    squared = (believed.estimate_db[cells] - true_db) ** 2
    outage = true_db < threshold_db
    bins = np.minimum(chance * BINS, BINS - 1).astype(int)
    return {
        "unmeasured_mse": float(squared.mean()),
        "brier": float(np.mean((chance - outage) ** 2)),
        "coverage": float(np.mean(squared <= NORMAL_95**2 * believed.variance[cells])),
        "bins": [np.bincount(bins, weights, BINS).tolist() for weights in (None, chance, outage)],
    }
