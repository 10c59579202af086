"""The estimator `fitted`: Kriging with a Gaussian process whose covariance is fitted by likelihood."""

from functools import partial

import numpy as np

from ckm_gym.estimation.kriging.estimators import LocalKriging
from ckm_gym.estimation.kriging.kriged_map import Estimate, KrigedMap, Method
from ckm_gym.estimation.kriging.process import fit_process
from ckm_gym.estimation.samples import Samples
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError


class Fitted:
    """Each cell is Kriged from its nearest `neighbours` readings."""

    name = "fitted"

    def __init__(self, neighbours: int = 48) -> None:
        if not isinstance(neighbours, int) or not 1 <= neighbours <= 128:
            raise InputError(f"The neighbours of fitted are a whole number from 1 to 128, not {neighbours!r}.")
        self._method = Method(fit_process, partial(LocalKriging, neighbours=neighbours))

    def estimate(self, samples: Samples) -> Estimate:
        """SINR, its variance and the probability of outage."""
        return self.for_episode().estimate(samples)

    def for_episode(self) -> "FollowingKriging":
        """Make a form for readings that accumulate, which fits again only when they have doubled."""
        return FollowingKriging(self._method)


class FollowingKriging:
    """An estimator for one episode, which Kriges again only around the readings that changed."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._map: KrigedMap | None = None
        self._readings_db: Floats = np.zeros(0)

    def estimate(self, samples: Samples) -> Estimate:
        """SINR, its variance and the probability of outage."""
        readings_db = samples.sinr_db.flatten()
        measured = samples.measured.reshape(-1)
        if self._map is None or np.isfinite(self._readings_db[~measured]).any():  # Some were forgotten.
            self._map = KrigedMap(
                ~samples.blocked, samples.cell_m, samples.threshold_db, samples.noise_db, self._method
            )
            self._answer = Estimate.empty(len(measured))
            self._readings_db = readings_db
        changed = np.flatnonzero(measured & (readings_db != self._readings_db))
        self._map.take(np.nan_to_num(readings_db), measured, changed)
        self._map.solve(self._answer)
        self._readings_db = readings_db
        return self._answer.on_grid(samples.measured.shape)
