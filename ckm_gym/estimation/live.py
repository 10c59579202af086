"""Any estimator's answer, conditioned on the readings that were taken since it was given.

Its errors, in units of its own deviations, are taken for a Gaussian process. Each new reading is a rank-one update,
in which the nearest earlier readings stand for all of them.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.special import ndtri

from ckm_gym.estimation.kriging.kriged_map import Estimate, below_zero
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import kernel
from ckm_gym.support.records import dtype_of

# Errors correlate over this share of the usual distance to a reading, but no farther than the most. Vertically the
# range is shorter. All were tuned on validation seeds.
_RANGE_SHARE = 0.4
_MOST_RANGE_M = 80.0
_VERTICAL_SHARE = 0.45
_CORRELATED = 0.95
_EARLIER = 12
# How far a reading counts: in cells, and by its correlation.
_MOST_REACH = 24
_LEAST_CORRELATION = 0.03
_MOST_DEVIATIONS = 4.0  # A reading that is farther from its estimate counts as this far.


class Reading:
    """One report of a modem, and what was believed of its cell just before."""

    cell: int
    sinr_db: float
    serving: int
    time_s: float
    is_fresh: bool
    estimate_db: float
    variance: float


READING = dtype_of(Reading)


class RecentReadings(NamedTuple):
    """The readings since the estimator last answered, in order."""

    readings: Any
    filled: Ints  # One number: how many there are.


class _Errors(NamedTuple):
    """The estimate's errors by [x, y, z]. The first three fields stay as the estimator gave them."""

    mean_db: Floats
    deviation_db: Floats  # 0 where a reading changes nothing.
    probit: Floats  # Of outage.
    shift: Floats  # The expected error, in deviations.
    unexplained: Floats  # The share of the variance that is left.
    answer: Estimate


class LiveEstimate:
    """Follows the readings of one round."""

    def __init__(self, given: Estimate, measured: Bools, blocked: Bools, cell_m: float, noise_db: float) -> None:
        """`given` is by [x, y, z], and is kept."""
        deviation_db = np.where(measured | blocked, 0.0, np.sqrt(given.variance))
        self._was_open = deviation_db > 0
        probit = ndtri(given.outage_probability.clip(1e-9, 1 - 1e-9))
        self._errors = _Errors(
            given.estimate_db.copy(), deviation_db, probit, np.zeros(measured.shape), np.ones(measured.shape), given
        )
        away = distance_transform_edt(~measured)[~measured & ~blocked]
        range_cells = min(_RANGE_SHARE * away.mean() if away.size else 1.0, _MOST_RANGE_M / cell_m)
        self._table, self._reach = _correlations(max(round(4 * range_cells), 1) / 4, measured.shape)
        self._noise_db = noise_db
        self._taken = 0
        self._count = 0
        self._places = np.zeros((64, 3), np.int64)
        self._found = np.zeros(64)
        self._noise = np.zeros(64)

    def after(self, readings: Any, believed: Estimate) -> Estimate:
        """Given all the round's readings so far. Cells that were read are as `believed` has them."""
        errors = self._errors
        for reading in readings[self._taken :]:
            cell = reading["cell"]
            variance = float(reading["variance"])
            errors.deviation_db.flat[cell] = 0.0
            if reading["is_fresh"] and variance > 0:
                error = float(reading["sinr_db"] - reading["estimate_db"]) / math.sqrt(variance)
                self._condition(
                    cell, min(max(error, -_MOST_DEVIATIONS), _MOST_DEVIATIONS), self._noise_db**2 / variance
                )
            for answered, read in zip(errors.answer, believed, strict=True):
                answered.flat[cell] = read[cell]
        self._taken = len(readings)
        return errors.answer

    def covariance(self, cells: Ints, deviation_db: Floats) -> Floats:
        """Between the errors of some flat cells before any reading, given their deviations. A cell may come twice."""
        places = np.array(np.unravel_index(cells, self._table.shape))
        is_open = self._was_open.flat[cells]
        shared = self._table[tuple(abs(places[:, None] - places[..., None]))] * np.outer(is_open, is_open)
        return np.where(cells[:, None] == cells, 1.0, shared) * np.outer(deviation_db, deviation_db)

    def _condition(self, cell: int, error: float, noise: float) -> None:
        if self._count == len(self._found):
            self._places = np.tile(self._places, (2, 1))
            self._found = np.tile(self._found, 2)
            self._noise = np.tile(self._noise, 2)
        new = self._count
        places = self._places
        places[new] = np.unravel_index(cell, self._table.shape)
        self._found[new] = error
        self._noise[new] = noise + 1e-9
        near = np.argsort(-self._table[tuple(abs(places[: new + 1] - places[new]).T)], kind="stable")[: _EARLIER + 1]
        sources = places[near]
        self._count = new + 1
        among = self._table[tuple(abs(sources[:, None] - sources).T)] + np.diag(self._noise[near])
        weights = np.linalg.inv(among)[0]  # The first row of the precision is the new reading less its prediction.
        weights /= math.sqrt(weights[0])
        _update(self._errors, self._table, self._reach, sources, weights, float(weights @ self._found[near]))


@lru_cache(maxsize=8)
def _correlations(range_cells: float, shape: Cell) -> tuple[Floats, Cell]:
    """The correlation by the offset along each axis, and the offsets within which it matters."""
    x, y, z = np.ogrid[: shape[0], : shape[1], : shape[2]]
    table = _CORRELATED * np.exp(-np.sqrt(x**2 + y**2 + (z / _VERTICAL_SHARE) ** 2) / range_cells)
    table[0, 0, 0] = 1
    nx, ny, nz = np.argwhere(table >= _LEAST_CORRELATION).max(axis=0).clip(0, _MOST_REACH).tolist()
    return table, (nx, ny, nz)


@kernel
def _update(errors: _Errors, table: Floats, reach: Cell, sources: Ints, weights: Floats, surprise: float) -> None:
    """The weighted sum of the sources' errors has unit variance, is new, and came out as `surprise`."""
    nx, ny, nz = errors.shift.shape
    x = sources[0, 0]
    y = sources[0, 1]
    z = sources[0, 2]
    estimate_db, variance, outage = errors.answer
    for i in range(max(x - reach[0], 0), min(x + reach[0] + 1, nx)):
        for j in range(max(y - reach[1], 0), min(y + reach[1] + 1, ny)):
            for k in range(max(z - reach[2], 0), min(z + reach[2] + 1, nz)):
                deviation_db = errors.deviation_db[i, j, k]
                shared = 0.0
                for n in range(len(weights) if deviation_db else 0):
                    offset = (
                        np.uint64(abs(i - sources[n, 0])),
                        np.uint64(abs(j - sources[n, 1])),
                        np.uint64(abs(k - sources[n, 2])),
                    )
                    shared += weights[n] * table[offset]
                if abs(shared) < 2e-3:
                    continue
                errors.shift[i, j, k] += shared * surprise
                errors.unexplained[i, j, k] = left = max(errors.unexplained[i, j, k] - shared * shared, 0.01)
                estimate_db[i, j, k] = errors.mean_db[i, j, k] + deviation_db * errors.shift[i, j, k]
                variance[i, j, k] = deviation_db * deviation_db * left
                outage[i, j, k] = below_zero(errors.shift[i, j, k] - errors.probit[i, j, k], math.sqrt(left))
