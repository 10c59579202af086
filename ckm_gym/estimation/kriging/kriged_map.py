"""Kriging of a whole map that follows the readings, and is solved only when its answer is wanted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ckm_gym.estimation.kriging.estimators import Estimator, Kriged
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel


class Estimate(NamedTuple):
    """SINR, its variance in dB^2 and the probability of outage, by cell."""

    estimate_db: Floats
    variance: Floats
    outage_probability: Floats

    @classmethod
    def empty(cls, cells: int) -> "Estimate":
        """Flat arrays for `KrigedMap.solve` to fill."""
        return cls(np.empty(cells), np.empty(cells), np.empty(cells))

    def on_grid(self, shape: tuple[int, ...]) -> "Estimate":
        """A copy, indexed [x, y, z]."""
        return Estimate._make(part.reshape(shape).copy() for part in self)


def blurred_outage(estimate: Estimate, threshold_db: float, shift_db: Any, variance: Any) -> Floats:
    """The probability of outage once a further normal term of this mean and variance is added to the SINR."""
    # An estimator's own probability says more than its estimate, where it is not all but certain.
    is_open = (estimate.outage_probability > 1e-6) & (estimate.outage_probability < 1 - 1e-6)
    probit = ndtri(np.where(is_open, estimate.outage_probability, 0.5))
    shortfall_db = np.where(is_open, probit * np.sqrt(estimate.variance), threshold_db - estimate.estimate_db)
    return np.asarray(ndtr((shortfall_db - shift_db) / np.sqrt(estimate.variance + variance + 1e-12)))


class Method(NamedTuple):
    """A way to fit a covariance, and a way to Krige with it."""

    fit: Callable[[Floats, Bools, float, float], Any]  # Takes readings, measured, cell_m and noise_db.
    estimator: Callable[
        [Bools, Bools, float, Any, float], Estimator
    ]  # Takes measured, free, cell_m, the fit, noise_db.


class KrigedMap:
    """The covariance is fitted again each time that the samples have doubled; in between, few cells are redone."""

    def __init__(self, free: Bools, cell_m: float, threshold_db: float, noise_db: float, method: Method) -> None:
        self._free = free
        self._cell_m = cell_m
        self._threshold_db = threshold_db
        self._noise_db = noise_db
        self._method = method
        self._estimator: Estimator | None = None
        self._pending: list[Ints] = []
        self.fitted_on = 0

    def start_over(self) -> None:
        """Let the next `take` begin anew."""
        self.fitted_on = 0

    def take(self, readings_db: Floats, measured: Bools, changed: Ints) -> None:
        """Note the flat readings, of which those in `changed` are new since the last time."""
        count = int(np.count_nonzero(measured))
        shape = self._free.shape
        if count >= 2 * self.fitted_on:
            self._readings_db = readings_db.copy()
            self._measured = measured.reshape(shape).copy()
            self.model = self._method.fit(readings_db.reshape(shape), self._measured, self._cell_m, self._noise_db)
            self.fitted_on = count
            self._estimator = None
            self._pending = []
        elif len(changed):
            self._readings_db[changed] = readings_db[changed]
            self._measured.reshape(-1)[changed] = True
            self._pending.append(changed)

    def solve(self, answer: Estimate) -> None:
        """Bring flat arrays up to date. They must hold what the last call left in them."""
        if self._estimator is None:
            self._solve_everything(answer)
        elif self._pending:
            cells = self._pending[0] if len(self._pending) == 1 else np.unique(np.concatenate(self._pending))
            self._store(Kriged(cells, self._readings_db[cells], np.zeros(len(cells))), answer)
            self._store(self._estimator.update(self._readings_db, cells), answer)
        self._pending = []

    def _solve_everything(self, answer: Estimate) -> None:
        measured = self._measured.reshape(-1)
        # With no sample at all, outage is an even bet everywhere.
        unknown = self._free.reshape(-1) & ~measured
        answer.estimate_db[:] = np.where(measured, self._readings_db, self._threshold_db)
        answer.variance[:] = unknown * self.model.sill
        answer.outage_probability[:] = 0.5 * unknown + (answer.estimate_db < self._threshold_db)
        if self.fitted_on:
            self._estimator = self._method.estimator(
                self._measured, self._free, self._cell_m, self.model, self._noise_db
            )
            self._store(self._estimator.everything(self._readings_db), answer)

    def _store(self, kriged: Kriged, answer: Estimate) -> None:
        _store(*kriged, self._threshold_db, *answer)


@helper
def below_zero(mean: float, deviation: float) -> float:
    """The probability that a normal variable is negative."""
    return 0.5 * math.erfc(mean / (deviation * math.sqrt(2))) if deviation > 0 else 1.0 * (mean < 0)


@kernel
def _store(
    cells: Ints, means: Floats, variances: Floats, threshold: float, estimate: Floats, variance: Floats, outage: Floats
) -> None:
    for n in range(len(cells)):
        estimate[cells[n]] = means[n]
        variance[cells[n]] = variances[n]
        outage[cells[n]] = below_zero(means[n] - threshold, math.sqrt(variances[n]))
