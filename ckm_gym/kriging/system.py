"""Many small ordinary Kriging systems on a lattice, solved side by side so that the compiler vectorises them."""

import numpy as np

from ckm_gym.kriging.neighbours import INDEX_BITS
from ckm_gym.kriging.variogram import Variogram
from ckm_gym.support.arrays import Cell, Floats, Ints, kernel

_LANES = 64


class LatticeCovariance:
    """The covariance of cells a and b is `table[abs(code[a] - code[b])]`, by flat index."""

    def __init__(self, shape: Cell, cell_m: float, variogram: Variogram, noise_db: float = 0.0) -> None:
        nx, ny, nz = shape
        x, y, z = np.ogrid[:nx, :ny, :nz]
        self.code = ((x * (2 * ny - 1) + y) * (2 * nz - 1) + z).astype(np.int32).reshape(-1)
        octant = variogram.covariance(cell_m * np.sqrt(x**2 + y**2 + z**2))
        signed = np.pad(octant, ((0, 0), (ny - 1, 0), (nz - 1, 0)), mode="reflect")
        self.table = signed.reshape(-1)[(ny - 1) * (2 * nz - 1) + nz - 1 :]
        self.noise_db2 = noise_db**2

    def between(self, rows: Ints, columns: Ints) -> Floats:
        """The covariance matrix of two lists of cells, without measurement noise."""
        return np.asarray(self.table[np.abs(self.code[rows][:, None] - self.code[columns])])

    def krige(self, cells: Ints, rows: Ints, keys: Ints, count: int, values: Floats) -> tuple[Floats, Floats]:
        """Estimate and variance of each cell from the first `count` neighbours in its row of `keys`."""
        return _solve(cells, rows, keys, self.code, self.table, self.noise_db2, values, np.empty((0, count)))

    def weights(self, cells: Ints, keys: Ints) -> Floats:
        """The Kriging weights of each cell on the neighbours in its row of `keys`."""
        weights, rows = np.empty(keys.shape), np.arange(len(cells), dtype=np.int32)
        _solve(cells, rows, keys, self.code, self.table, self.noise_db2, np.zeros(len(self.code)), weights)
        return weights


@kernel
def _solve(
    cells: Ints, rows: Ints, keys: Ints, code: Ints, table: Floats, noise: float, values: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """With C = L L', c the covariances to the target and z the readings, rows k to k + 2 become L^-1 (c, 1, z).

    The multiplier is (1 - 1' C^-1 c) / (1' C^-1 1), and estimate and variance are dot products of those rows.
    """
    k = weights.shape[1]
    estimate, variance = np.empty(len(cells)), np.empty(len(cells))
    system = np.empty((k + 3) * k * _LANES)
    codes = np.empty((k + 1, _LANES), np.int32)
    dots = np.empty((5, _LANES))
    grid = system.reshape(k + 3, k, _LANES)
    for begin in range(0, len(cells), _LANES):
        used = min(_LANES, len(cells) - begin)
        for lane in range(_LANES):
            n = begin + min(lane, used - 1)
            codes[k, lane] = code[cells[n]]
            for i in range(k):
                sample = np.uint64(keys[np.uint64(rows[n]), i] & INDEX_BITS)
                codes[i, lane], grid[k + 2, i, lane] = code[sample], values[sample]
        _fill(grid, codes, table, noise)
        _factor(grid)
        dots[:] = 0.0
        for i in range(k):
            for lane in range(_LANES):
                c, one, z = grid[k, i, lane], grid[k + 1, i, lane], grid[k + 2, i, lane]
                dots[0, lane] += c * one
                dots[1, lane] += one * one
                dots[2, lane] += c * c
                dots[3, lane] += c * z
                dots[4, lane] += one * z
        for lane in range(used):
            multiplier = (1 - dots[0, lane]) / dots[1, lane]
            estimate[begin + lane] = dots[3, lane] + multiplier * dots[4, lane]
            variance[begin + lane] = max(table[0] - dots[2, lane] + multiplier * (1 - dots[0, lane]), 0.0)
            for i in range(k - 1 if len(weights) else -1, -1, -1):
                rest = grid[k, i, lane] + multiplier * grid[k + 1, i, lane]
                for j in range(i + 1, k):
                    rest -= grid[j, i, lane] * weights[begin + lane, j]
                weights[begin + lane, i] = rest * grid[i, i, lane]
    return estimate, variance


@kernel
def _fill(grid: Floats, codes: Ints, table: Floats, noise: float) -> None:
    k = grid.shape[1]
    for i in range(k + 1):
        for j in range(i):
            for lane in range(_LANES):
                grid[i, j, lane] = table[np.uint32(abs(codes[i, lane] - codes[j, lane]))]
    for i in range(k):
        for lane in range(_LANES):
            grid[i, i, lane] = table[0] + noise
            grid[k + 1, i, lane] = 1.0


@kernel
def _factor(grid: Floats) -> None:
    """Cholesky in place, carrying the three extra rows along. The diagonal ends up inverted."""
    k = grid.shape[1]
    rest = np.empty(_LANES)
    for j in range(k):
        for i in range(j, k + 3):
            for lane in range(_LANES):
                rest[lane] = grid[i, j, lane]
            a, b = grid[i], grid[j]
            for p in range(0, j - j % 4, 4):  # Four terms a pass: storing `rest` costs more than the arithmetic.
                for lane in range(_LANES):
                    half = rest[lane] - a[p, lane] * b[p, lane] - a[p + 1, lane] * b[p + 1, lane]
                    rest[lane] = half - a[p + 2, lane] * b[p + 2, lane] - a[p + 3, lane] * b[p + 3, lane]
            for p in range(j - j % 4, j):
                for lane in range(_LANES):
                    rest[lane] -= a[p, lane] * b[p, lane]
            if i == j:
                for lane in range(_LANES):
                    grid[j, j, lane] = 1 / np.sqrt(max(rest[lane], 1e-300))
            else:
                for lane in range(_LANES):
                    rest[lane] *= grid[j, j, lane]
                for lane in range(_LANES):
                    grid[i, j, lane] = rest[lane]
