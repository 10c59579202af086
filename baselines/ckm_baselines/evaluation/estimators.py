"""Scores of an estimator on the cells that are unmeasured at reset, which are the same for every policy."""

from typing import Any

import numpy as np

from ckm_gym.toolkit import NOT_NEGATIVE, SHARES, estimate


def summarise_beliefs(beliefs: list[dict[str, Any]]) -> dict[str, Any]:
    """By estimator, from one policy's episodes each. The calibration error is pooled over them."""
    by_name: dict[str, dict[int, dict[str, Any]]] = {}
    for belief in beliefs:
        if "mse" in belief:
            by_name.setdefault(belief["name"], {}).setdefault(belief["seed"], belief)
    summary = {}
    for name, episodes in by_name.items():
        cells, said, seen = np.sum([belief["bins"] for belief in episodes.values()], axis=0)
        means = {
            key: estimate(np.array([[belief[key] for belief in episodes.values()]]), limits=limits)
            for key, limits in {
                "mse": NOT_NEGATIVE,
                "brier": SHARES,
                "coverage": SHARES,
                "seconds": NOT_NEGATIVE,
            }.items()
        }
        summary[name] = means | {"calibration_error": float(np.abs(said - seen).sum() / cells.sum())}
    return summary
