"""The UAV's map: its readings, and Kriging in between. It never holds the truth of an unmeasured cell."""

import math

import numpy as np

from ckm_gym.flight.rules import Rules
from ckm_gym.kriging.estimators import Estimates, Estimator, GlobalKriging, LocalKriging
from ckm_gym.kriging.variogram import fit_variogram
from ckm_gym.support.arrays import Bools, Floats, Ints, kernel

_RESIDUAL_MEMORY = 0.5


class Belief:
    """Flat arrays by cell. A reading shows at once in its own cell, and elsewhere after `update`."""

    def __init__(self, readings_db: Floats, measured: Bools, blocked: Bools, cell_m: float, rules: Rules) -> None:
        self.cell_m, self._rules, self._free = cell_m, rules, ~blocked
        self.measured = measured.reshape(-1).copy()
        self.readings_db = np.where(self.measured, readings_db.reshape(-1), 0.0)
        self.residual_db = 0.0  # Running mean of measured minus predicted, over this round's fresh cells.
        self._pending: list[int] = []
        self._start_over()

    def record(self, cell: int, reading_db: float) -> bool:
        """Store a reading. Returns whether the cell was unmeasured."""
        fresh = not self.measured.item(cell)
        if fresh:
            surprise_db = reading_db - self.estimate_db.item(cell)
            self.residual_db = _RESIDUAL_MEMORY * self.residual_db + (1 - _RESIDUAL_MEMORY) * surprise_db
        elif reading_db == self.readings_db.item(cell):
            return False
        noise_db, margin_db = self._rules.measurement_noise_db, reading_db - self._rules.threshold_db
        self.measured[cell] = True
        self.readings_db[cell] = self.estimate_db[cell] = reading_db
        self.variance[cell] = noise_db**2
        self.outage[cell] = _below_zero(margin_db, noise_db) if noise_db else margin_db < 0
        self._pending.append(cell)
        return fresh

    def update(self) -> None:
        """Bring Kriging up to date. The variogram is fitted again each time that the samples have doubled."""
        if np.count_nonzero(self.measured) >= 2 * self._fitted_on:
            self._start_over()
        elif self._pending and self._estimator is not None:
            self._store(self._estimator.update(self.readings_db, np.array(self._pending)))
        self._pending.clear()
        self.residual_db = 0.0

    def forget(self, cells: Bools) -> None:
        """Count cells as unmeasured again; the next `update` starts over."""
        self.measured[cells], self.readings_db[cells] = False, 0.0
        self._fitted_on = 0

    def _start_over(self) -> None:
        rules, shape = self._rules, self._free.shape
        measured, noise_db = self.measured.reshape(shape), rules.measurement_noise_db
        self.variogram = fit_variogram(self.readings_db.reshape(shape), measured, self.cell_m, noise_db)
        self._fitted_on = int(np.count_nonzero(measured))
        # With no sample at all, outage is an even bet everywhere.
        unknown = self._free.reshape(-1) & ~self.measured
        self.estimate_db = np.where(self.measured, self.readings_db, rules.threshold_db)
        self.variance = unknown * self.variogram.sill
        self.outage = np.where(unknown, 0.5, self.estimate_db < rules.threshold_db)
        self._estimator: Estimator | None = None
        if self._fitted_on:
            known = (measured, self._free, self.cell_m, self.variogram, noise_db)
            exact = rules.estimator == "pykrige"
            self._estimator = GlobalKriging(*known) if exact else LocalKriging(*known, rules.neighbours)
            self._store(self._estimator.everything(self.readings_db))

    def _store(self, new: Estimates) -> None:
        _scatter(*new, self._rules.threshold_db, self.estimate_db, self.variance, self.outage)


@kernel
def _below_zero(mean: float, deviation: float) -> float:
    """The probability that a normal variable is negative."""
    return 0.5 * math.erfc(mean / (deviation * math.sqrt(2))) if deviation > 0 else 1.0 * (mean < 0)


@kernel
def _scatter(
    cells: Ints, means: Floats, variances: Floats, threshold: float, estimate: Floats, variance: Floats, outage: Floats
) -> None:
    for n in range(len(cells)):
        estimate[cells[n]], variance[cells[n]] = means[n], variances[n]
        outage[cells[n]] = _below_zero(means[n] - threshold, math.sqrt(variances[n]))
