"""The exponential variogram r(d) = C0 + C (1 - exp(-d / a)), and its fit to measured cells."""

import itertools
from dataclasses import dataclass

import numpy as np

from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import helper, kernel

MAX_LAG_CELLS = 12
_ANCHORS = 1000
_ALL_PAIRS_UP_TO = 600
_MIN_PAIRS = 30
_MIN_SILL_DB2 = 1e-6
_PRIOR_SILL_DB2 = 25.0
_PRIOR_SCALE_CELLS = 4.0
_SCALES_CELLS = np.geomspace(0.3, 3 * MAX_LAG_CELLS, 64)
_DIRECTIONS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])


@dataclass(frozen=True)
class Variogram:
    """The paper's C0 and C (dB^2) and a (metres)."""

    nugget: float
    partial_sill: float
    scale_m: float

    @property
    def sill(self) -> float:
        """The variance of a cell about which nothing is known."""
        return self.nugget + self.partial_sill

    def covariance(self, distance_m: Floats) -> Floats:
        """Covariance of two cells at a distance."""
        return np.asarray(self.partial_sill * np.exp(-distance_m / self.scale_m) + self.nugget * (distance_m == 0))

    def on_lattice(self, ground2: Ints, up2: Ints, cell_m: float) -> Floats:
        """The covariance at squared offsets in cells, along the ground and upwards."""
        return self.covariance(cell_m * np.sqrt(ground2 + up2))


def fit_variogram(values_db: Floats, measured: Bools, cell_m: float, noise_db: float = 0.0) -> Variogram:
    """Fit to the measured cells by weighted least squares; known measurement noise is taken off the nugget.

    Unmeasured cells must hold finite numbers. Pairs are at most 12 cells apart, since local Kriging uses short lags.
    With too few pairs the scale is 4 cells and the sill is the samples' variance, or 25 dB^2 if they are too few
    for that.
    """
    cells = np.flatnonzero(measured)
    if len(cells) > _ALL_PAIRS_UP_TO:
        anchors = cells[np.linspace(0, len(cells) - 1, min(len(cells), _ANCHORS)).astype(int)]
        pairs, lag, semivariance = sums = np.zeros((3, MAX_LAG_CELLS + 1))
        _pairs_along(values_db, measured, anchors, _DIRECTIONS, np.empty((2, MAX_LAG_CELLS + 1)), sums)
    else:
        pairs, lag, semivariance = _all_pairs(values_db[measured], np.argwhere(measured))
    used = pairs > 0
    if pairs.sum() < _MIN_PAIRS or used.sum() < 3:
        sill = float(values_db[measured].var()) if len(cells) >= 8 else _PRIOR_SILL_DB2
        return Variogram(0.0, max(sill, _MIN_SILL_DB2), _PRIOR_SCALE_CELLS * cell_m)
    nugget, partial_sill, scale = _fit(lag[used] / pairs[used], semivariance[used] / pairs[used], pairs[used])
    return Variogram(max(nugget - noise_db**2, 0.0), partial_sill, scale * cell_m)


def _fit(lag: Floats, semivariance: Floats, pairs: Floats) -> tuple[float, float, float]:
    """The model is linear in C0 and C, so solve for both at each scale and keep the best scale."""
    weight = pairs / lag**2
    weight = weight / weight.sum()
    shape = 1 - np.exp(-lag / _SCALES_CELLS[:, None])
    mean_shape = shape @ weight
    mean = semivariance @ weight
    centred = shape - mean_shape[:, None]
    slope = np.maximum((centred * semivariance) @ weight / np.maximum(centred**2 @ weight, 1e-30), 0)
    nugget = np.maximum(mean - slope * mean_shape, 0)
    slope = np.where(nugget > 0, slope, (shape * semivariance) @ weight / (shape**2 @ weight))
    best = np.argmin((nugget[:, None] + slope[:, None] * shape - semivariance) ** 2 @ weight)
    return float(nugget[best]), max(float(slope[best]), _MIN_SILL_DB2), float(_SCALES_CELLS[best])


def _all_pairs(values: Floats, cells: Ints) -> Floats:
    """Count, summed lag and summed semivariance by rounded lag."""
    first, second = np.triu_indices(len(cells), 1)
    lag = np.linalg.norm(cells[first] - cells[second], axis=1)
    bins = np.minimum(np.rint(lag), MAX_LAG_CELLS + 1).astype(int)
    sums = (np.ones_like(lag), lag, 0.5 * (values[first] - values[second]) ** 2)
    return np.array([np.bincount(bins, terms, MAX_LAG_CELLS + 2)[:-1] for terms in sums])


@kernel
def _pairs_along(
    values: Floats, measured: Bools, anchors: Ints, directions: Ints, by_steps: Floats, sums: Floats
) -> None:
    """As `_all_pairs`, for the pairs along the lattice's 13 directions from each anchor."""
    nx, ny, nz = values.shape
    for d in range(len(directions)):
        dx, dy, dz = directions[d, 0], directions[d, 1], directions[d, 2]
        unit = np.sqrt(dx * dx + dy * dy + dz * dz)
        most = int(MAX_LAG_CELLS / unit)
        for steps in range(most + 1):
            by_steps[0, steps] = by_steps[1, steps] = 0.0
        for a in range(len(anchors)):
            x = anchors[a] // (ny * nz)
            y = anchors[a] // nz % ny
            z = anchors[a] % nz
            anchor_db = values[x, y, z]
            for steps in range(1, min(most, _room(x, dx, nx), _room(y, dy, ny), _room(z, dz, nz)) + 1):
                other = np.uint64(x + steps * dx), np.uint64(y + steps * dy), np.uint64(z + steps * dz)
                difference = (values[other] - anchor_db) * measured[other]
                by_steps[0, steps] += measured[other]
                by_steps[1, steps] += 0.5 * difference * difference
        for steps in range(1, most + 1):
            lag = int(steps * unit + 0.5)
            sums[0, lag] += by_steps[0, steps]
            sums[1, lag] += by_steps[0, steps] * steps * unit
            sums[2, lag] += by_steps[1, steps]


@helper
def _room(at: int, step: int, side: int) -> int:
    """How many steps fit along an axis."""
    return side - 1 - at if step > 0 else at if step < 0 else MAX_LAG_CELLS
