"""Many small ordinary Kriging systems on a lattice, solved side by side in the lanes of a vector."""

import numpy as np

from ckm_gym.kriging.neighbours import INDEX_BITS, nearest
from ckm_gym.kriging.variogram import Variogram
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import kernel
from ckm_gym.support.lanes import LANES, aligned_rows, load, root, spread, store

_WORK_A_CALL = 50_000_000


class LatticeCovariance:
    """The covariance of cells a and b is `table[abs(code[a] - code[b])]`, by flat index."""

    def __init__(self, shape: Cell, cell_m: float, variogram: Variogram, noise_db: float = 0.0) -> None:
        nx, ny, nz = shape
        x, y, z = np.arange(nx)[:, None, None], np.arange(ny)[:, None], np.arange(nz)
        self.code = ((x * (2 * ny - 1) + y) * (2 * nz - 1) + z).astype(np.int32).reshape(-1)
        octant = variogram.covariance(cell_m * np.sqrt(x**2 + y**2 + z**2))
        signed = octant.take(np.abs(np.arange(1 - ny, ny)), axis=1).take(np.abs(np.arange(1 - nz, nz)), axis=2)
        self.by_offset = signed.reshape(nx, -1)  # [|dx|, dy and dz as in `code`, with 0 in the middle]
        self.table = signed.reshape(-1)[(ny - 1) * (2 * nz - 1) + nz - 1 :]
        self.noise_db2 = noise_db**2

    def between(self, rows: Ints, columns: Ints) -> Floats:
        """The covariance matrix of two lists of cells, without measurement noise."""
        return np.asarray(self.table[np.abs(self.code[rows][:, None] - self.code[columns])])

    def krige(self, cells: Ints, rows: Ints, keys: Ints, count: int, values: Floats) -> tuple[Floats, Floats]:
        """Estimate and variance of each cell from the first `count` neighbours in its row of `keys`."""
        return self._solve(cells, rows, keys, values, np.empty((0, count)))

    def weights(self, cells: Ints, measured: Bools, neighbours: int) -> tuple[Ints, Floats]:
        """[cell, neighbour]: the nearest measured cells of some flat cells, and local Kriging's weights on them."""
        row, rows = np.full(measured.shape, -1, np.int32), np.arange(len(cells), dtype=np.int32)
        row.reshape(-1)[cells] = rows
        keys = nearest(measured, row, min(neighbours, int(np.count_nonzero(measured))))
        weights = np.empty(keys.shape)
        self._solve(cells, rows, keys, np.zeros(len(self.code)), weights)
        return keys & INDEX_BITS, weights

    def _solve(self, cells: Ints, rows: Ints, keys: Ints, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        k, answer = weights.shape[1], np.empty((2, len(cells)))
        system = aligned_rows((k + 3) * (k + 4) // 2)
        codes = np.empty((k + 1, LANES), np.int32)
        known, size = (self.code, self.table, self.noise_db2, values), LANES * max(_WORK_A_CALL // k**3, 1)
        for first in range(0, len(cells), size):  # Ctrl-C is heard only between calls.
            _solve(cells[: first + size], first, rows, keys, *known, system, codes, answer, weights)
        return answer[0], answer[1]


@kernel
def _solve(
    cells: Ints,
    first: int,
    rows: Ints,
    keys: Ints,
    code: Ints,
    table: Floats,
    noise: float,
    values: Floats,
    system: Floats,
    codes: Ints,
    answer: Floats,
    weights: Floats,
) -> None:
    """With C = L L', c the covariances to the target and z the readings, rows k to k + 2 become L^-1 (c, 1, z).

    The multiplier is (1 - 1' C^-1 c) / (1' C^-1 1), and estimate and variance are dot products of those rows.
    `system` packs the triangle: entry (i, j) is at i (i + 1) / 2 + j. Its diagonal ends up inverted.
    """
    k, one = weights.shape[1], spread(1.0)
    at_c = k * (k + 1) // 2
    at_one, at_z = at_c + k + 1, at_c + 2 * k + 3
    for begin in range(first, len(cells), LANES):
        used = min(LANES, len(cells) - begin)
        for lane in range(LANES):
            n = begin + min(lane, used - 1)
            codes[k, lane] = code[cells[n]]
            for i in range(k):
                sample = np.uint64(keys[np.uint64(rows[n]), i] & INDEX_BITS)
                codes[i, lane], system[np.uint64(at_z + i), lane] = code[sample], values[sample]
        for i in range(k + 1):
            at = i * (i + 1) // 2
            for j in range(i):
                for lane in range(LANES):
                    system[np.uint64(at + j), lane] = table[np.uint32(abs(codes[i, lane] - codes[j, lane]))]
            store(system, at + i, spread(table[0] + noise))
            store(system, at_one + i, one)
        for j in range(k):
            at_j = at = j * (j + 1) // 2
            inverse = one
            for i in range(j, k + 3):
                rest = load(system, at + j)
                for p in range(j):
                    rest = rest - load(system, at + p) * load(system, at_j + p)
                if i == j:
                    inverse, rest = one / root(rest), one
                store(system, at + j, rest * inverse)
                at += i + 1
        c_one = one_one = c_c = c_z = one_z = spread(0.0)
        for i in range(k):
            c, u, z = load(system, at_c + i), load(system, at_one + i), load(system, at_z + i)
            c_one, one_one, c_c, c_z, one_z = c_one + c * u, one_one + u * u, c_c + c * c, c_z + c * z, one_z + u * z
        multiplier = (one - c_one) / one_one
        store(system, at_z + k, c_z + multiplier * one_z)
        store(system, at_z + k + 1, spread(table[0]) - c_c + multiplier * (one - c_one))
        for i in range(k - 1 if len(weights) else -1, -1, -1):  # The weights take the place of z.
            rest = load(system, at_c + i) + multiplier * load(system, at_one + i)
            for j in range(i + 1, k):
                rest = rest - load(system, j * (j + 1) // 2 + i) * load(system, at_z + j)
            store(system, at_z + i, rest * load(system, i * (i + 3) // 2))
        for lane in range(used):
            answer[0, begin + lane], answer[1, begin + lane] = (
                system[at_z + k, lane],
                max(system[at_z + k + 1, lane], 0.0),
            )
            for i in range(k if len(weights) else 0):
                weights[begin + lane, i] = system[at_z + i, lane]
