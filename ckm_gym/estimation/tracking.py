"""The estimator `tracking`: it tells the lasting map from the present loads.

A reading is the lasting SINR of its cell, plus a change that the loads cause, plus noise. A Kalman filter follows the
changes. The readings less their changes are averaged by cell, and another estimator fills in the lasting map.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from ckm_gym.estimation.answers import checked, estimator_name
from ckm_gym.estimation.coupling import PROCESSES, Coupling
from ckm_gym.estimation.fitted import FollowingKriging
from ckm_gym.estimation.kalman import Processes, Update
from ckm_gym.estimation.kriging.estimators import LocalKriging
from ckm_gym.estimation.kriging.kriged_map import Estimate, Method, blurred_outage
from ckm_gym.estimation.kriging.variogram import fit_variogram
from ckm_gym.estimation.live import LiveEstimate
from ckm_gym.estimation.samples import Samples
from ckm_gym.radio.load import LOAD_SHARE_OF_A_CELL
from ckm_gym.support.arrays import Floats
from ckm_gym.support.errors import InputError

_LEAST_NOISE_DB2 = 1e-4
# A route picks the cells that look good, so the errors of filled-in cells along it would pass for a change in load.
# Their deviation is taken so many times larger, and this share of it is taken to be common to all.
_DISTRUST = 2.0
_SHARED_ERROR = 0.5
_AT_ONCE = 400  # Readings that the filter takes together.


class Tracking:
    """`estimate` gives the lasting map and its variance, with the probability of outage now. `live` gives all for now.

    `base` fills in the lasting map. `scale` multiplies the size that the changes are expected to have. With
    `memory=False` they are taken for noise, which shows what following them is worth.
    """

    name = "tracking"

    def __init__(self, base: Any = None, scale: float = 1.0, memory: bool = True) -> None:
        if not isinstance(scale, int | float) or not 0 <= scale <= 100 or not isinstance(memory, bool):
            raise InputError("tracking takes a scale from 0 to 100, and memory=true or false.")
        self.base = base
        self.scale = scale
        self.memory = memory
        self.weight_files = getattr(base, "weight_files", ())
        self.training_steps = getattr(base, "training_steps", None)

    def estimate(self, samples: Samples) -> Estimate:
        """Estimate the map from these samples alone."""
        return self.for_episode().estimate(samples)

    def for_episode(self) -> "_Following":
        """Make a form with a filter that runs through the episode."""
        return _Following(self)


class _Following:
    _lasting: Estimate | None = None
    _live: LiveEstimate | None = None

    def __init__(self, settings: Tracking) -> None:
        self._settings = settings
        self._kriging = FollowingKriging(Method(fit_variogram, LocalKriging))
        self._base = settings.base.for_episode() if hasattr(settings.base, "for_episode") else settings.base
        self._processes = Processes.unknown(PROCESSES)

    def estimate(self, samples: Samples) -> Estimate:
        if self._lasting is None:
            self._begin(samples)
        cells = samples.recent["cell"]
        noise_db2 = max(samples.noise_db**2, _LEAST_NOISE_DB2)
        self._processes, change_db, change_db2, *_ = self._filtered(samples)
        weights = 1 / (noise_db2 + change_db2)
        np.add.at(self._weights.reshape(-1), cells, weights)
        np.add.at(self._sums_db.reshape(-1), cells, weights * (samples.recent["sinr_db"] - change_db))
        self._weights[~samples.measured] = self._sums_db[~samples.measured] = 0.0  # Some may have been forgotten.
        weights = np.where(samples.measured, self._weights, np.nan)
        steady = replace(samples, sinr_db=self._sums_db / weights)
        steady = replace(steady, _kriging=partial(self._kriging.estimate, steady))
        answer = steady.kriging() if self._base is None else self._base.estimate(steady)
        answer = checked(answer, estimator_name(self._base), ~samples.blocked, samples.threshold_db)
        # That took every mean for one reading, but some are better and some worse.
        variance = np.where(
            samples.measured, np.maximum(answer.variance + 1 / weights - noise_db2, 0.5 / weights), answer.variance
        )
        normal = ndtr((samples.threshold_db - answer.estimate_db) / np.sqrt(variance + 1e-12))
        self._lasting = Estimate(
            answer.estimate_db, variance, np.where(samples.measured, normal, answer.outage_probability)
        )
        self._measured = samples.measured
        self._live = None
        return self._lasting._replace(
            outage_probability=self._present(self._lasting, self._processes, samples).outage_probability
        )

    def live(self, samples: Samples) -> Estimate:
        """The present SINR, given the readings since the last estimate too."""
        assert self._lasting is not None
        update = self._filtered(samples)
        readings = samples.recent.copy()
        cells = readings["cell"]
        believed = Estimate._make(part.flatten() for part in self._lasting)
        readings["sinr_db"] -= update.signal
        readings["estimate_db"] = believed.estimate_db[cells]
        readings["variance"] = believed.variance[cells]
        believed.estimate_db[cells] += update.error
        believed.variance[cells] = update.error_variance
        believed.outage_probability[cells] = 0.0  # So that it follows from those two.
        return self._present(self._errors(samples).after(readings, believed), update.state, samples)

    def _begin(self, samples: Samples) -> None:
        """Readings that come without their moment are taken for long-run means."""
        is_old = samples.measured.copy()
        is_old.flat[samples.recent["cell"]] = False
        self._weights = is_old / max(samples.noise_db**2, _LEAST_NOISE_DB2)
        self._sums_db = self._weights * np.nan_to_num(samples.sinr_db)
        self._coupling = Coupling(is_old.shape)
        self._deviation_db = self._settings.scale * LOAD_SHARE_OF_A_CELL * samples.load_db

    def _errors(self, samples: Samples) -> LiveEstimate:
        """The errors of the lasting map, in the round under way."""
        assert self._lasting is not None
        if self._live is None:
            noise_db = math.hypot(samples.noise_db, 0.6 * self._deviation_db)
            given = self._lasting.on_grid(samples.measured.shape)
            self._live = LiveEstimate(given, self._measured, samples.blocked, samples.cell_m, noise_db)
        return self._live

    def _filtered(self, samples: Samples) -> Update:
        """The changes are in dB, and include the part that each reading has on its own."""
        if samples.serving is not None:
            self._coupling.take(samples.serving)
        updates = []
        state = self._processes
        noise_db2 = max(samples.noise_db**2, _LEAST_NOISE_DB2)
        for first in range(0, max(len(samples.recent), 1), _AT_ONCE):
            readings = samples.recent[first : first + _AT_ONCE]
            cells = readings["cell"]
            weights, unshared = self._coupling.of_readings(readings["cell"], readings["serving"])
            if not self._settings.memory:
                weights = 0 * weights
                unshared = np.ones(len(unshared))
            seen_db: Floats = np.zeros(len(cells))
            errors: Floats = 1e6 * np.eye(len(cells))  # At reset there is no map to compare with.
            if self._lasting is not None:
                seen_db = readings["sinr_db"] - self._lasting.estimate_db.flat[cells]
                deviation_db = np.sqrt(self._lasting.variance.flat[cells])
                is_filled = ~self._measured.flat[cells]
                errors = self._errors(samples).covariance(cells, deviation_db * np.where(is_filled, _DISTRUST, 1))
                errors += np.outer(*[_SHARED_ERROR * deviation_db * is_filled] * 2)
            until_s = samples.now_s if first + _AT_ONCE >= len(samples.recent) else readings["time_s"].max()
            unshared_db2 = self._deviation_db**2 * unshared
            update = state.after(
                readings["time_s"], self._deviation_db * weights, seen_db, errors, noise_db2 + unshared_db2, until_s
            )
            updates.append(update._replace(signal_variance=update.signal_variance + unshared_db2)[1:])
            state = update.state
        return Update(state, *map(np.concatenate, zip(*updates, strict=True)))

    def _present(self, lasting: Estimate, processes: Processes, samples: Samples) -> Estimate:
        change, variance = self._coupling.of_the_map(*processes.totals())
        change_db = self._deviation_db * change
        change_db2 = self._deviation_db**2 * variance
        outage = blurred_outage(lasting, samples.threshold_db, change_db, change_db2)
        return Estimate(lasting.estimate_db + change_db, lasting.variance + change_db2, outage)
