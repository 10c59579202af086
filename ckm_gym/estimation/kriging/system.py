"""Many small Kriging systems on a lattice, solved side by side in the lanes of a vector."""

from typing import NamedTuple, Protocol

import numpy as np

from ckm_gym.estimation.kriging.neighbours import INDEX_BITS, nearest
from ckm_gym.support.arrays import Bools, Cell, Floats, Ints
from ckm_gym.support.compiling import kernel
from ckm_gym.support.lanes import LANES, aligned_rows, load, root, spread, store

_WORK_A_CALL = 50_000_000


class Model(Protocol):
    """A covariance of SINR that depends on the offset between two cells alone."""

    @property
    def sill(self) -> float:
        """The variance of a cell about which nothing is known."""

    def on_lattice(self, ground2: Ints, up2: Ints, cell_m: float) -> Floats:
        """The covariance at squared offsets in cells, along the ground and upwards."""


class Prior(NamedTuple):
    """The covariance of cells a and b is `table[abs(code[a] - code[b])]`. `mean_db` is NaN for ordinary Kriging."""

    code: Ints
    table: Floats
    noise_db2: float
    mean_db: float


class Targets(NamedTuple):
    """Flat cells, each with the row of `keys` whose first `neighbours` entries name its samples."""

    cells: Ints
    rows: Ints
    keys: Ints
    neighbours: int


class Solution(NamedTuple):
    """Kriging's answer by target. `weights` is [target, neighbour], and has no rows unless it was asked for."""

    estimate_db: Floats
    variance: Floats
    weights: Floats


def codes_of(shape: Cell) -> Ints:
    """A number for each flat cell, such that the difference of two tells their offset."""
    nx, ny, nz = shape
    x = np.arange(nx)[:, None, None]
    y = np.arange(ny)[:, None]
    z = np.arange(nz)
    return ((x * (2 * ny - 1) + y) * (2 * nz - 1) + z).astype(np.int32).reshape(-1)


def squared_offsets(differences: Ints, shape: Cell) -> tuple[Ints, Ints]:
    """Along the ground and upwards, for differences of codes."""
    _, ny, nz = shape
    column, z = np.divmod(differences.astype(np.int64) + nz - 1, 2 * nz - 1)
    x, y = np.divmod(column + ny - 1, 2 * ny - 1)
    return x**2 + (y - ny + 1) ** 2, (z - nz + 1) ** 2


class LatticeCovariance:
    """The covariance of cells a and b is `table[abs(code[a] - code[b])]`, by flat index."""

    def __init__(self, shape: Cell, cell_m: float, variogram: Model, noise_db: float = 0.0) -> None:
        nx, ny, nz = shape
        x = np.arange(nx)[:, None, None]
        y = np.arange(ny)[:, None]
        z = np.arange(nz)
        self.code = codes_of(shape)
        octant = variogram.on_lattice(x**2 + y**2, z**2, cell_m)
        signed = octant.take(np.abs(np.arange(1 - ny, ny)), axis=1).take(np.abs(np.arange(1 - nz, nz)), axis=2)
        self.by_offset = signed.reshape(nx, -1)  # [|dx|, dy and dz as in `code`, with 0 in the middle]
        self.table = signed.reshape(-1)[(ny - 1) * (2 * nz - 1) + nz - 1 :]
        self.noise_db2 = noise_db**2

    def prior(self, mean_db: float = np.nan) -> Prior:
        """What `solve` takes; with no mean, it is estimated from each target's own samples."""
        return Prior(self.code, self.table, float(self.noise_db2), mean_db)

    def between(self, rows: Ints, columns: Ints) -> Floats:
        """The covariance matrix of two lists of cells, without measurement noise."""
        return np.asarray(self.table[np.abs(self.code[rows][:, None] - self.code[columns])])

    def krige(self, cells: Ints, rows: Ints, keys: Ints, count: int, values: Floats) -> tuple[Floats, Floats]:
        """Estimate and variance of each cell from the first `count` neighbours in its row of `keys`."""
        solution = solve(self.prior(), Targets(cells, rows, keys, count), values)
        return solution.estimate_db, solution.variance

    def weights(self, cells: Ints, measured: Bools, neighbours: int) -> tuple[Ints, Floats]:
        """[cell, neighbour]: the nearest measured cells of some flat cells, and local Kriging's weights on them."""
        row = np.full(measured.shape, -1, np.int32)
        rows = np.arange(len(cells), dtype=np.int32)
        row.reshape(-1)[cells] = rows
        keys = nearest(measured, row, min(neighbours, int(np.count_nonzero(measured))))
        solution = solve(self.prior(), Targets(cells, rows, keys, keys.shape[1]), np.zeros(len(self.code)), True)
        return keys & INDEX_BITS, solution.weights


def solve(prior: Prior, targets: Targets, values_db: Floats, with_weights: bool = False) -> Solution:
    """Krige each target from its own samples, whose values are by flat cell."""
    k = targets.neighbours
    count = len(targets.cells)
    solution = Solution(np.empty(count), np.empty(count), np.empty((count * with_weights, k)))
    system = aligned_rows((k + 3) * (k + 4) // 2)
    codes = np.empty((k + 1, LANES), np.int32)
    size = LANES * max(_WORK_A_CALL // k**3, 1)
    for first in range(0, count, size):  # Ctrl-C is heard only between calls.
        _solve(prior, targets, first, min(first + size, count), values_db, system, codes, solution)
    return solution


@kernel
def _solve(
    prior: Prior, targets: Targets, first: int, end: int, values: Floats, system: Floats, codes: Ints, out: Solution
) -> None:
    """With C = L L', c the covariances to the target and z the readings, rows k to k + 2 become L^-1 (c, 1, z).

    The multiplier is (1 - 1' C^-1 c) / (1' C^-1 1), or 0 where the mean is known, and estimate and variance are dot
    products of those rows. `system` packs the triangle: entry (i, j) is at i (i + 1) / 2 + j. Its diagonal ends up
    inverted.
    """
    code = prior.code
    table = prior.table
    weights = out.weights
    is_ordinary = prior.mean_db != prior.mean_db
    mean = 0.0 if is_ordinary else prior.mean_db
    k = targets.neighbours
    ones = spread(1.0)
    at_c = k * (k + 1) // 2
    at_one = at_c + k + 1
    at_z = at_c + 2 * k + 3
    for begin in range(first, end, LANES):
        used = min(LANES, end - begin)
        for lane in range(LANES):
            n = begin + min(lane, used - 1)
            codes[k, lane] = code[targets.cells[n]]
            for i in range(k):
                sample = np.uint64(targets.keys[np.uint64(targets.rows[n]), i] & INDEX_BITS)
                codes[i, lane] = code[sample]
                system[np.uint64(at_z + i), lane] = values[sample] - mean
        for i in range(k + 1):
            at = i * (i + 1) // 2
            for j in range(i):
                for lane in range(LANES):
                    system[np.uint64(at + j), lane] = table[np.uint32(abs(codes[i, lane] - codes[j, lane]))]
            store(system, at + i, spread(table[0] + prior.noise_db2))
            store(system, at_one + i, ones)
        for j in range(k):
            at_j = at = j * (j + 1) // 2
            inverse = ones
            for i in range(j, k + 3):
                rest = load(system, at + j)
                for p in range(j):
                    rest = rest - load(system, at + p) * load(system, at_j + p)
                if i == j:
                    inverse = ones / root(rest)
                    rest = ones
                store(system, at + j, rest * inverse)
                at += i + 1
        c_one = one_one = c_c = c_z = one_z = spread(0.0)
        for i in range(k):
            c = load(system, at_c + i)
            u = load(system, at_one + i)
            z = load(system, at_z + i)
            c_one = c_one + c * u
            one_one = one_one + u * u
            c_c = c_c + c * c
            c_z = c_z + c * z
            one_z = one_z + u * z
        multiplier = (ones - c_one) / one_one if is_ordinary else spread(0.0)
        store(system, at_z + k, c_z + multiplier * one_z)
        store(system, at_z + k + 1, spread(table[0]) - c_c + multiplier * (ones - c_one))
        for i in range(k - 1 if len(weights) else -1, -1, -1):  # The weights take the place of z.
            rest = load(system, at_c + i) + multiplier * load(system, at_one + i)
            for j in range(i + 1, k):
                rest = rest - load(system, j * (j + 1) // 2 + i) * load(system, at_z + j)
            store(system, at_z + i, rest * load(system, i * (i + 3) // 2))
        for lane in range(used):
            out.estimate_db[begin + lane] = system[at_z + k, lane] + mean
            out.variance[begin + lane] = max(system[at_z + k + 1, lane], 0.0)
            for i in range(k if len(weights) else 0):
                weights[begin + lane, i] = system[at_z + i, lane]
