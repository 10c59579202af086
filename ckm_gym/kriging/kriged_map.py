"""Kriging of a whole map that follows the readings, and is solved only when its answer is wanted."""

import math

import numpy as np

from ckm_gym.kriging.estimators import Estimator, GlobalKriging, LocalKriging
from ckm_gym.kriging.variogram import fit_variogram
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel


class KrigedMap:
    """The variogram is fitted again each time that the samples have doubled; in between, few cells are redone."""

    def __init__(
        self, free: Bools, cell_m: float, threshold_db: float, noise_db: float, neighbours: int, is_global: bool
    ) -> None:
        self._free, self._cell_m, self._threshold_db, self._noise_db = free, cell_m, threshold_db, noise_db
        self._neighbours, self._is_global = neighbours, is_global
        self._estimator: Estimator | None = None
        self._pending: list[Ints] = []
        self._fitted_on = 0

    def start_over(self) -> None:
        """Let the next `take` begin anew."""
        self._fitted_on = 0

    def take(self, readings_db: Floats, measured: Bools, changed: Ints) -> None:
        """Note the flat readings, of which those in `changed` are new since the last time."""
        count, shape = int(np.count_nonzero(measured)), self._free.shape
        if count >= 2 * self._fitted_on:
            self._readings_db, self._measured = readings_db.copy(), measured.reshape(shape).copy()
            self.variogram = fit_variogram(readings_db.reshape(shape), self._measured, self._cell_m, self._noise_db)
            self._fitted_on, self._estimator, self._pending = count, None, []
        elif len(changed):
            self._readings_db[changed], self._measured.reshape(-1)[changed] = readings_db[changed], True
            self._pending.append(changed)

    def solve(self, answer: Floats) -> None:
        """Bring flat rows of estimate, variance and probability of outage up to date. Always pass the same ones."""
        if self._estimator is None:
            self._solve_everything(answer)
        elif self._pending:
            cells = self._pending[0] if len(self._pending) == 1 else np.unique(np.concatenate(self._pending))
            _store(cells, self._readings_db[cells], np.zeros(len(cells)), self._threshold_db, answer)
            _store(*self._estimator.update(self._readings_db, cells), self._threshold_db, answer)
        self._pending = []

    def _solve_everything(self, answer: Floats) -> None:
        measured = self._measured.reshape(-1)
        # With no sample at all, outage is an even bet everywhere.
        unknown = self._free.reshape(-1) & ~measured
        answer[0] = np.where(measured, self._readings_db, self._threshold_db)
        answer[1] = unknown * self.variogram.sill
        answer[2] = 0.5 * unknown + (answer[0] < self._threshold_db)
        if self._fitted_on:
            known = (self._measured, self._free, self._cell_m, self.variogram, self._noise_db)
            self._estimator = GlobalKriging(*known) if self._is_global else LocalKriging(*known, self._neighbours)
            _store(*self._estimator.everything(self._readings_db), self._threshold_db, answer)


@helper
def below_zero(mean: float, deviation: float) -> float:
    """The probability that a normal variable is negative."""
    return 0.5 * math.erfc(mean / (deviation * math.sqrt(2))) if deviation > 0 else 1.0 * (mean < 0)


@kernel
def _store(cells: Ints, means: Floats, variances: Floats, threshold: float, answer: Floats) -> None:
    for n in range(len(cells)):
        answer[0, cells[n]], answer[1, cells[n]] = means[n], variances[n]
        answer[2, cells[n]] = below_zero(means[n] - threshold, math.sqrt(variances[n]))
