"""An estimator of your own. Try: ckm-eval spp-risk spp-risk,estimator=examples/my_estimator.py:GaussianProcess"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve
from scipy.spatial.distance import cdist

from ckm_gym import Samples


class GaussianProcess:
    """A Matérn process on at most 600 readings, in which a layer counts as two cells along the ground."""

    def estimate(self, samples: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        cells = np.argwhere(np.ones_like(samples.measured)) * (1, 1, 2)
        known = np.random.default_rng(0).permutation(np.flatnonzero(samples.measured))[:600]
        values = samples.sinr_db.flat[known]
        distance = cdist(cells, cells[known]) / 3
        shared = (1 + distance) * np.exp(-distance)
        weights = shared @ solve(shared[known] + 0.1 * np.eye(len(known)), np.eye(len(known)))
        estimate_db = values.mean() + weights @ (values - values.mean())
        variance = max(values.var(), 1) * (1.1 - (weights * shared).sum(axis=1))
        return estimate_db.reshape(samples.measured.shape), variance.reshape(samples.measured.shape)
