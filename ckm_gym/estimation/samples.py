"""What an estimator is given."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ckm_gym.estimation.kriging.estimators import LocalKriging
from ckm_gym.estimation.kriging.kriged_map import Estimate, KrigedMap, Method
from ckm_gym.estimation.kriging.variogram import fit_variogram
from ckm_gym.estimation.live import READING
from ckm_gym.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """What an estimator's `estimate(samples)` is given. The arrays are its own copies, indexed [x, y, z].

    Attributes:
        sinr_db: The readings; NaN in unmeasured cells.
        measured: Cells with a reading.
        blocked: Cells that cannot be entered, and need no estimate.
        cell_m: Side of a cell.
        threshold_db: SINR below this is outage.
        noise_db: Standard deviation of a reading's error.
        heights_m: Each layer's height above the ground; None if the map does not say.
        serving: The sector that served each reading, and -1 in unmeasured cells; None on a map without sectors.
        time_s: When each cell was last read, on the mission's clock: -inf before the episode, NaN if never.
        now_s: The mission's clock.
        load_db: About how much a sector's interference varies in time, as a standard deviation; 0 without `load`.
        recent: Every reading since the last estimate, in order, as records with the flat `cell`, `sinr_db`,
            `serving` and `time_s`. A cell may be read more than once.
        masts: The operator's register: a record array with a row for each sector, which `serving` indexes. Its fields
            are `x_m` and `y_m` from the grid's corner, `height_m`, `azimuth_deg` clockwise from north, `tilt_deg`,
            `power_dbm` and `frequency_ghz`, with NaN where one is unknown. None if the map has no masts.
    """

    sinr_db: Floats
    measured: Bools
    blocked: Bools
    cell_m: float
    threshold_db: float
    noise_db: float
    _kriging: Callable[[], Estimate] = field(repr=False)
    heights_m: Floats | None = None
    serving: Ints | None = None
    time_s: Floats | None = None
    now_s: float = 0.0
    load_db: float = 0.0
    recent: Any = field(default_factory=lambda: np.zeros(0, READING))
    masts: Any = None

    def kriging(self) -> Estimate:
        """Kriging's answer, which is worked out only when it is asked for."""
        return self._kriging()

    def without(self, hidden: Bools) -> "Samples":
        """Copy the samples with some cells unmeasured, so that an estimator can test itself on their readings."""
        fewer = replace(self, sinr_db=np.where(hidden, np.nan, self.sinr_db), measured=self.measured & ~hidden)
        return replace(
            fewer,
            _kriging=partial(_local_kriging, fewer),
            serving=None if self.serving is None else np.where(hidden, -1, self.serving),
            time_s=None if self.time_s is None else np.where(hidden, np.nan, self.time_s),
            recent=self.recent[~hidden.reshape(-1)[self.recent["cell"]]],
        )


def _local_kriging(samples: Samples) -> Estimate:
    method = Method(fit_variogram, LocalKriging)
    answer = Estimate.empty(samples.measured.size)
    kriged = KrigedMap(~samples.blocked, samples.cell_m, samples.threshold_db, samples.noise_db, method)
    kriged.take(np.nan_to_num(samples.sinr_db).reshape(-1), samples.measured.reshape(-1), np.zeros(0, int))
    kriged.solve(answer)
    return answer.on_grid(samples.measured.shape)
