"""A cheap trick, kept as a control: slide the mean of past cities over the readings, and Krige what is left.

Try: ckm-eval spp-risk spp-risk,estimator=examples/sliding_mean.py:SlidingMean oracle --task explore-v0
It gains much on v0, whose cities all have the same masts, and little on v1.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from scipy.signal import correlate

from ckm_gym import Samples


@cache
def mean_city(scenario: str, cities: int) -> NDArray[np.float64]:
    """The mean SINR over whole training cities, of which an episode's grid is a window."""
    env: Any = gymnasium.make("ckm_gym:CKMFlight-v0", scenario=scenario, shape=(100, 100, 5), split="train", missing=1)
    total_db = np.zeros((100, 100, 5))
    for seed in range(cities):
        env.reset(seed=seed)
        total_db += env.unwrapped.truth.sinr_db
    return total_db / cities


class SlidingMean:
    """`trust` is the share of the best window that is taken for the trend."""

    def __init__(self, scenario: str = "small", cities: int = 200, trust: float = 1.0) -> None:
        self.mean_db = mean_city(scenario, cities)
        self.trust = trust

    def estimate(self, samples: Samples) -> tuple[NDArray[Any], NDArray[Any]]:
        measured = samples.measured.astype(float)
        centred_db = np.nan_to_num(samples.sinr_db - np.nanmean(samples.sinr_db))
        sums = correlate(self.mean_db, measured, "valid")
        spread = correlate(self.mean_db**2, measured, "valid") - sums**2 / measured.sum()
        misfit = spread - 2 * correlate(self.mean_db, centred_db, "valid")
        x, y, _ = np.unravel_index(misfit.argmin(), misfit.shape)
        trend_db = self.trust * self.mean_db[x : x + measured.shape[0], y : y + measured.shape[1]]

        left = replace(samples, sinr_db=samples.sinr_db - trend_db)
        kriged = left.without(np.zeros_like(samples.measured)).kriging()  # `without` makes Kriging start afresh.
        return trend_db + kriged.estimate_db, kriged.variance
