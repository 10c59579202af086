"""The estimators' scores on the cells that are unmeasured at reset, which are the same for every policy."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ckm_gym.kit.basics import NOT_NEGATIVE, SHARES, estimate

_LIMITS = {"unmeasured_mse": NOT_NEGATIVE, "brier": SHARES, "coverage": SHARES, "seconds": NOT_NEGATIVE}


def summarise_estimators(by_episode: list[dict[str, Any]]) -> dict[str, Any]:
    """Score each estimator on one policy's episodes. The calibration error is pooled over them.

    Estimators that share a name but not their answers, as two objects of one class may, are told apart by policy.
    """
    by_policy = defaultdict[tuple[str, str, int], list[dict[str, Any]]](list)
    for episode in by_episode:
        if "bins" in episode:
            by_policy[episode["name"], episode["policy"], episode["run"]].append(episode)
    summary: dict[str, Any] = {}
    for (name, policy, _), episodes in by_policy.items():
        cells, said, seen = np.sum([episode["bins"] for episode in episodes], axis=0)
        means = {
            key: estimate(np.array([[episode[key] for episode in episodes]]), limits=limits)
            for key, limits in _LIMITS.items()
        }
        scores: dict[str, Any] = means | {"calibration_error": float(np.abs(said - seen).sum() / cells.sum())}
        first = summary.setdefault(name, scores)
        if not all(
            math.isclose(first[key]["mean"], scores[key]["mean"], rel_tol=1e-4) for key in ("unmeasured_mse", "brier")
        ):
            summary.setdefault(f"{name} of {policy}", scores)
    return summary
