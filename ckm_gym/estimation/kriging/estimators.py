"""Estimators of a whole map. Each takes readings by flat cell index and returns the cells whose estimate changed."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ckm_gym.estimation.kriging.neighbours import Neighbourhoods
from ckm_gym.estimation.kriging.system import LatticeCovariance, Model, Targets, solve
from ckm_gym.estimation.kriging.variogram import Variogram
from ckm_gym.maps.limits import MAX_CELLS
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.errors import InputError

DEFAULT_NEIGHBOURS = 16
PYKRIGE_MAX_CELLS = 4000
_MAX_WORK = 1.1e12


class Kriged(NamedTuple):
    """Estimate (dB) and variance (dB^2) of some cells."""

    cells: Ints
    estimate_db: Floats
    variance: Floats


class Estimator(Protocol):
    """Made for at least one sample and one variogram. Without noise, measured cells are not estimated."""

    def everything(self, values_db: Floats) -> Kriged:
        """Estimate every target cell."""

    def update(self, values_db: Floats, samples: Ints) -> Kriged:
        """Estimate again after `samples` were measured, for the first time or anew."""


class LocalKriging:
    """Ordinary Kriging on the nearest measured cells. An update equals a full recomputation."""

    def __init__(
        self,
        measured: Bools,
        free: Bools,
        cell_m: float,
        variogram: Model,
        noise_db: float = 0.0,
        neighbours: int = DEFAULT_NEIGHBOURS,
    ) -> None:
        self._measured = measured.copy().reshape(-1)
        self._covariance = LatticeCovariance(measured.shape, cell_m, variogram, noise_db)
        self._neighbours = neighbours
        self._near = Neighbourhoods(measured, free if noise_db else free & ~measured, neighbours)

    def everything(self, values_db: Floats) -> Kriged:
        """Estimate every target cell."""
        return self._krige(np.flatnonzero(self._near.row >= 0), values_db)

    def update(self, values_db: Floats, samples: Ints) -> Kriged:
        """Estimate again the cells whose neighbourhood holds one of `samples`."""
        self._measured[samples] = True
        if not self._covariance.noise_db2:
            self._near.drop(samples)
        return self._krige(self._near.add(samples), values_db)

    def _krige(self, cells: Ints, values_db: Floats) -> Kriged:
        count = min(self._neighbours, int(np.count_nonzero(self._measured)))
        rows = self._near.row.reshape(-1)[cells]
        return Kriged(cells, *self._covariance.krige(cells, rows, self._near.keys, count, values_db))


class GlobalKriging:
    """PyKrige's ordinary Kriging on all measured cells: exact, and for small maps only."""

    def __init__(self, measured: Bools, free: Bools, cell_m: float, variogram: Variogram, noise_db: float) -> None:
        self._measured = measured.copy()
        self._free = free
        self._cell_m = cell_m
        self._variogram = variogram
        self._noise_db2 = noise_db**2

    def everything(self, values_db: Floats) -> Kriged:
        """Estimate every target cell."""
        cells = np.flatnonzero(self._free if self._noise_db2 else self._free & ~self._measured)
        samples = np.flatnonzero(self._measured)
        if len(samples) < 2 or len(cells) == 0:  # PyKrige needs a pair; with one sample local is global.
            noise_db = self._noise_db2**0.5
            return LocalKriging(self._measured, self._free, self._cell_m, self._variogram, noise_db).everything(
                values_db
            )
        x, y, z = np.multiply(np.unravel_index(cells, self._free.shape), self._cell_m)
        model = pykrige_model(
            np.argwhere(self._measured) * self._cell_m, values_db[samples], self._variogram, self._noise_db2
        )
        estimate, variance = model.execute("points", x, y, z)
        return Kriged(cells, np.asarray(estimate), np.maximum(np.asarray(variance) - self._noise_db2, 0))

    def update(self, values_db: Floats, samples: Ints) -> Kriged:
        """Estimate every target cell again."""
        self._measured.reshape(-1)[samples] = True
        return self.everything(values_db)


def check_pykrige_size(cells: int) -> None:
    """Refuse a map for which PyKrige's dense system would take minutes or gigabytes."""
    if cells > PYKRIGE_MAX_CELLS:
        raise InputError(
            f"estimator='pykrige' solves one dense system a round and serves up to {PYKRIGE_MAX_CELLS:,} cells; "
            f"this map has {cells:,}. Use estimator='local', with more `neighbours` if you need to come closer to it."
        )


def check_neighbours(cells: int, neighbours: int) -> None:
    """Refuse local Kriging that would take gigabytes or minutes: a cell's system costs its neighbours cubed."""
    most = min(16 * MAX_CELLS // cells, int((_MAX_WORK / cells) ** (1 / 3)))
    if min(neighbours, cells) > most:
        raise InputError(
            f"neighbours={neighbours} is too many for {cells:,} cells: each reset would take minutes or gigabytes. "
            f"Use at most {most}; more than 32 hardly changes the estimate."
        )


def pykrige_model(points_m: Floats, values_db: Floats, variogram: Variogram, noise_db2: float = 0.0) -> Any:
    """PyKrige's 3D model with our variogram. Noise joins the nugget, and samples are then not honoured exactly."""
    from pykrige.ok3d import OrdinaryKriging3D

    parameters = {
        "psill": variogram.partial_sill,
        "range": 3 * variogram.scale_m,
        "nugget": variogram.nugget + noise_db2,
    }
    # The constructor cross-validates at O(n^4), so it sees three made-up samples and gets the real ones afterwards.
    few = np.array([0.0, 1.0, 3.0])
    with np.errstate(all="ignore"):
        model = OrdinaryKriging3D(few, few, few, few, "exponential", parameters, exact_values=not noise_db2)
    model.X_ADJUSTED, model.Y_ADJUSTED, model.Z_ADJUSTED = points_m.T
    model.VALUES = values_db
    return model


def simple_kriging(
    model: Model, values: Floats, measured: Bools, free: Bools, cell_m: float, noise: float, neighbours: int
) -> tuple[Floats, Floats]:
    """[x, y, z]: the estimate and its variance where the mean is known to be 0, from the nearest readings."""
    mean = np.where(measured, values, 0.0)
    variance = np.where(measured, 0.0, model.sill)
    if count := min(neighbours, int(np.count_nonzero(measured))):
        near = Neighbourhoods(measured, free if noise else free & ~measured, neighbours)
        cells = np.flatnonzero(near.row >= 0)
        prior = LatticeCovariance(measured.shape, cell_m, model, noise).prior(0.0)
        solution = solve(prior, Targets(cells, near.row.reshape(-1)[cells], near.keys, count), mean.flatten())
        mean.flat[cells] = solution.estimate_db
        variance.flat[cells] = solution.variance
    return mean, variance
