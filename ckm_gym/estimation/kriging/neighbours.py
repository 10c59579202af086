"""The k nearest measured cells of every target cell, kept exact as samples arrive.

A neighbour is the key `squared distance << 32 | flat index`, so equal distances break the same way
in a fresh search and in an update. Rows are sorted and padded with `EMPTY`.
"""

import math
from functools import lru_cache

import numpy as np

from ckm_gym.support.arrays import Bools, Ints
from ckm_gym.support.compiling import helper, kernel

EMPTY = np.iinfo(np.int64).max
INDEX_BITS = 0xFFFFFFFF
_SCAN_CELLS = 16
_FEW_SAMPLES = 300


class Neighbourhoods:
    """`keys[row[cell]]` lists the neighbours of a target cell; `row` is -1 for the other cells."""

    def __init__(self, measured: Bools, targets: Bools, count: int) -> None:
        cells = np.flatnonzero(targets)
        self.row = np.full(targets.shape, -1, np.int32)
        self.row.reshape(-1)[cells] = np.arange(len(cells))
        self.keys = nearest(measured, self.row, count)
        farthest = np.full(targets.shape, -1, np.int64)
        farthest.reshape(-1)[cells] = self.keys[:, -1] >> 32
        self._reach = farthest.max(axis=2)  # Squared distance within which a sample can matter, by column.

    def drop(self, cells: Ints) -> None:
        """Stop following these target cells."""
        self.row.reshape(-1)[cells] = -1

    def add(self, samples: Ints) -> Ints:
        """Take in new or re-measured samples. Returns the target cells that have one of them as a neighbour."""
        is_changed = np.zeros(self.row.size, bool)
        _insert(self.keys, self.row, self._reach, math.isqrt(max(self._reach.max(), 0)), samples, is_changed)
        return is_changed.nonzero()[0]


def nearest(measured: Bools, row: Ints, count: int) -> Ints:
    """Neighbour keys for the cells whose `row` is not negative."""
    keys = np.full((int(row.max()) + 1, count), EMPTY)
    if len(keys) == 0 or not measured.any():
        return keys
    if np.count_nonzero(measured) <= _FEW_SAMPLES and measured.size > 10 * _FEW_SAMPLES:
        samples = np.flatnonzero(measured)
        _try_all(np.ascontiguousarray(np.argwhere(measured)), samples, row, np.arange(len(samples)), keys)
        return keys
    # Scanning sorted offsets beats a k-d tree near samples (benchmarks/); the tree serves the cells far from them.
    if np.count_nonzero(measured) >= count:
        nx, ny, nz = measured.shape
        padded = np.zeros((nx + 2 * _SCAN_CELLS, ny + 2 * _SCAN_CELLS, nz), np.uint8)
        padded[_SCAN_CELLS:-_SCAN_CELLS, _SCAN_CELLS:-_SCAN_CELLS] = measured
        hits = np.empty(count + 1, np.int64)
        if all([_scan(padded.reshape(-1), row, z, *_offsets(ny, nz, z), hits, keys) for z in range(nz)]):  # noqa: C419
            return keys
    far = (row >= 0) & (keys[row, -1] == EMPTY)
    found = nearest_by_tree(measured, np.argwhere(far), count)
    keys[row[far], : found.shape[1]] = found
    return keys


def nearest_by_tree(measured: Bools, cells: Ints, count: int) -> Ints:
    """Neighbour keys of (n, 3) cells from SciPy's k-d tree; fewer than `count` if the samples are fewer."""
    from scipy.spatial import KDTree

    samples = np.flatnonzero(measured)
    # A fourth coordinate adds under half a unit to each squared distance, rising with the index: no ties remain.
    points = np.column_stack([np.argwhere(measured), np.sqrt(samples / (2 * measured.size))])
    tree = KDTree(points, balanced_tree=False)
    distance, index = tree.query(np.pad(cells, ((0, 0), (0, 1))), range(1, min(count, len(samples)) + 1))
    return np.asarray((distance**2 + 0.25).astype(np.int64) << 32 | samples[index])


@lru_cache(maxsize=64)
def _offsets(ny: int, nz: int, z: int) -> tuple[Ints, Ints, Ints]:
    """The cells within the scan's radius of one in layer z, in key order.

    Returns their offsets in the padded grid and as keys, and where each squared distance begins among them.
    """
    side = np.arange(-_SCAN_CELLS, _SCAN_CELLS + 1)
    layers = np.arange(max(-z, -_SCAN_CELLS), min(nz - z, _SCAN_CELLS + 1))
    dx, dy, dz = (axis.reshape(-1) for axis in np.meshgrid(side, side, layers, indexing="ij"))
    squared = dx**2 + dy**2 + dz**2
    order = np.argsort(squared, kind="stable")[: np.count_nonzero(squared <= _SCAN_CELLS**2)]
    jump = (dx * (ny + 2 * _SCAN_CELLS) + dy) * nz + dz
    relative = (squared << 32) + (dx * ny + dy) * nz + dz
    return jump[order], relative[order], np.searchsorted(squared[order], np.arange(_SCAN_CELLS**2 + 2))


@kernel
def _scan(flags: Ints, row: Ints, z: int, jump: Ints, relative: Ints, first: Ints, hits: Ints, keys: Ints) -> bool:
    """Fill a layer's rows from the offsets in order. Returns whether every row was filled."""
    nx, ny, nz = row.shape
    count = keys.shape[1]
    total = len(jump)
    complete = True
    for x in range(nx):
        clear = 0.0  # The previous cell has no sample nearer than this, so this one has none within clear - 1.
        for y in range(ny):
            r = row[x, y, z]
            if r < 0:
                clear = 0.0
                continue
            centre = ((x + _SCAN_CELLS) * (ny + 2 * _SCAN_CELLS) + y + _SCAN_CELLS) * nz + z
            clear = max(clear - 1, 0.0)
            o = first[int(clear * clear)]
            found = 0
            while found < count and o < total:
                hits[np.uint64(found)] = o
                found += flags[np.uint64(centre + jump[np.uint64(o)])]
                o += 1
            for n in range(found):
                keys[np.uint32(r), n] = relative[np.uint64(hits[n])] + (x * ny + y) * nz + z
            complete &= found == count
            clear = np.sqrt(max(relative[hits[0]] >> 32, 0)) if found else _SCAN_CELLS
    return complete


@kernel
def _try_all(places: Ints, samples: Ints, row: Ints, held: Ints, keys: Ints) -> None:
    """`held` has a key for each sample, by its number. The nearest stay first from cell to cell, so little moves."""
    nx, ny, nz = row.shape
    count = min(keys.shape[1], len(samples))
    for x in range(nx):
        for z in range(nz):
            for y in range(ny):
                for s in range(len(samples) if row[x, y, z] >= 0 else 0):
                    n = np.uint32(held[s] & INDEX_BITS)
                    at = np.uint32(min(s, count - 1))
                    key = ((places[n, 0] - x) ** 2 + (places[n, 1] - y) ** 2 + (places[n, 2] - z) ** 2) << 32 | n
                    if s >= count and key > held[at]:
                        continue
                    held[s] = held[at]
                    while at and held[np.uint32(at - 1)] > key:
                        held[at] = held[np.uint32(at - 1)]
                        at = np.uint32(at - 1)
                    held[at] = key
                for s in range(count if row[x, y, z] >= 0 else 0):
                    keys[np.uint32(row[x, y, z]), s] = held[s] >> 32 << 32 | samples[held[s] & INDEX_BITS]


@kernel
def _insert(keys: Ints, row: Ints, reach: Ints, radius: int, samples: Ints, is_changed: Bools) -> None:
    nx, ny, nz = row.shape
    last = keys.shape[1] - 1
    for s in range(len(samples)):
        sample = samples[s]
        sx = sample // (ny * nz)
        sy = sample // nz % ny
        sz = sample % nz
        for x in range(max(sx - radius, 0), min(sx + radius + 1, nx)):
            for y in range(max(sy - radius, 0), min(sy + radius + 1, ny)):
                ground = (x - sx) * (x - sx) + (y - sy) * (y - sy)
                if ground > reach[np.uint64(x), np.uint64(y)]:
                    continue
                farthest = -1
                for z in range(nz):
                    r = row[np.uint64(x), np.uint64(y), z]
                    if r < 0:
                        continue
                    key = (ground + (z - sz) * (z - sz)) << 32 | sample
                    if key <= keys[np.uint32(r), last]:
                        _place(keys, np.uint32(r), key)
                        is_changed[np.uint64((x * ny + y) * nz + z)] = True
                    farthest = max(farthest, keys[np.uint32(r), last] >> 32)
                reach[x, y] = farthest


@helper
def _place(keys: Ints, r: np.uint32, key: int) -> None:
    """Put a key into a sorted row unless it is there already; without branches, which would mispredict."""
    present = False
    for n in range(keys.shape[1]):
        present |= keys[r, n] == key
    if not present:
        for n in range(keys.shape[1]):
            held = keys[r, n]
            keys[r, n] = min(held, key)
            key = max(held, key)
