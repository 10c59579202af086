"""Scores of an estimator on real cells that it was not shown."""

from typing import Any

import numpy as np

from ckm_gym.estimation.belief import Belief
from ckm_gym.estimation.patches import NORMAL_95
from ckm_gym.maps.channel_map import ChannelMap

BINS = 10


def score_belief(belief: Belief, truth: ChannelMap, threshold_db: float) -> dict[str, Any]:
    """Over the real cells that are unmeasured; empty if there are none.

    `bins` holds, by tenth of the predicted probability of outage, the cells and their predicted and true outage.
    """
    believed = belief.estimated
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
