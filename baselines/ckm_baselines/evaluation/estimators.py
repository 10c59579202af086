"""Scores of an estimator on the cells that are unmeasured at reset, which are the same for every policy."""

from typing import Any

import numpy as np

from ckm_gym.referee import Mission

BINS = 10
_NORMAL_95 = 1.959964


def score_belief(mission: Mission) -> dict[str, Any]:
    """One episode's scores; none where no real value is unmeasured.

    `bins` holds, by tenth of the predicted probability of outage, the cells and their predicted and true outage.
    """
    truth, knowledge = mission.world.truth, mission.knowledge
    cells = truth.real & ~knowledge.measured
    if not cells.any():
        return {}
    true_db, chance = truth.sinr_db[cells], knowledge.outage_probability[cells]
    squared, outage = (knowledge.estimate_db[cells] - true_db) ** 2, true_db < knowledge.rules.threshold_db
    bins = np.minimum(chance * BINS, BINS - 1).astype(int)
    return {
        "mse": float(squared.mean()),
        "brier": float(np.mean((chance - outage) ** 2)),
        "coverage": float(np.mean(squared <= _NORMAL_95**2 * knowledge.variance[cells])),
        "bins": [np.bincount(bins, weights, BINS).tolist() for weights in (None, chance, outage)],
    }


def summarise_beliefs(beliefs: list[dict[str, Any]]) -> dict[str, Any]:
    """By estimator, from one policy's episodes each. The calibration error is pooled over them."""
    from ckm_baselines.evaluation.statistics import estimate

    by_name: dict[str, dict[int, dict[str, Any]]] = {}
    for belief in beliefs:
        if "mse" in belief:
            by_name.setdefault(belief["name"], {}).setdefault(belief["seed"], belief)
    summary = {}
    for name, episodes in by_name.items():
        cells, said, seen = np.sum([belief["bins"] for belief in episodes.values()], axis=0)
        means = {
            key: estimate(np.array([[belief[key] for belief in episodes.values()]]))
            for key in ("mse", "brier", "coverage", "seconds")
        }
        summary[name] = means | {"calibration_error": float(np.abs(said - seen).sum() / cells.sum())}
    return summary
