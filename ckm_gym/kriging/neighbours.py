"""The k nearest measured cells of every target cell, kept exact as samples arrive.

A neighbour is the key `squared distance << 32 | flat index`, so equal distances break the same way
in a fresh search and in an update. Rows are sorted and padded with `EMPTY`.
"""

from functools import lru_cache

import numpy as np

from ckm_gym.support.arrays import Bools, Ints, kernel

EMPTY = np.iinfo(np.int64).max
INDEX_BITS = 0xFFFFFFFF
_SCAN_CELLS = 16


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
        return _insert(self.keys, self.row, self._reach, samples)


def nearest(measured: Bools, row: Ints, count: int) -> Ints:
    """Neighbour keys for the cells whose `row` is not negative."""
    keys = np.full((int(row.max()) + 1, count), EMPTY)
    if len(keys) == 0 or not measured.any():
        return keys
    # Scanning sorted offsets beats a k-d tree near samples (benchmarks/); the tree serves the cells far from them.
    if np.count_nonzero(measured) >= count:
        padded = np.pad(measured, ((_SCAN_CELLS,) * 2, (_SCAN_CELLS,) * 2, (0, 0)))
        if _scan(padded.view(np.uint8), row, _offsets(min(measured.shape[2] - 1, _SCAN_CELLS)), keys):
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


@lru_cache(maxsize=8)
def _offsets(vertical: int) -> Ints:
    """Rows of (dx, dy, dz, squared distance) within the scan's radius, in key order."""
    radius = np.array([_SCAN_CELLS, _SCAN_CELLS, vertical])
    steps = np.indices(2 * radius + 1).reshape(3, -1).T - radius
    table = np.column_stack([steps, (steps**2).sum(axis=1)])
    table = table[table[:, 3] <= _SCAN_CELLS**2]
    return np.ascontiguousarray(table[np.argsort(table[:, 3], kind="stable")])


@kernel
def _scan(padded: Ints, row: Ints, offsets: Ints, keys: Ints) -> bool:
    """Fill each row from the offsets in order. Returns whether every row was filled."""
    nx, ny, nz = row.shape
    flags, count, complete = padded.reshape(-1), keys.shape[1], True
    jump, relative = np.empty(len(offsets), np.int64), np.empty(len(offsets), np.int64)
    first = np.empty(_SCAN_CELLS**2 + 2, np.int64)
    hits = np.empty(count + 1, np.int64)
    for z in range(nz):
        total = 0
        first[:] = 0
        for o in range(len(offsets)):
            dx, dy, dz, d2 = offsets[o, 0], offsets[o, 1], offsets[o, 2], offsets[o, 3]
            if 0 <= z + dz < nz:
                jump[total] = (dx * padded.shape[1] + dy) * nz + dz
                relative[total] = (d2 << 32) + (dx * ny + dy) * nz + dz
                first[d2 + 1] += 1
                total += 1
        for d2 in range(1, len(first)):  # Assigning `np.cumsum` to a slice would take 3 s to compile.
            first[d2] += first[d2 - 1]
        for x in range(nx):
            clear = 0.0  # The previous cell has no sample nearer than this, so this one has none within clear - 1.
            for y in range(ny):
                r = row[x, y, z]
                if r < 0:
                    clear = 0.0
                    continue
                centre = ((x + _SCAN_CELLS) * padded.shape[1] + y + _SCAN_CELLS) * nz + z
                o, found = first[int(max(clear - 1, 0.0) ** 2)], 0
                while found < count and o < total:
                    hits[np.uint64(found)] = o
                    found += flags[np.uint64(centre + jump[np.uint64(o)])]
                    o += 1
                for n in range(found):
                    keys[r, n] = relative[np.uint64(hits[n])] + (x * ny + y) * nz + z
                complete &= found == count
                clear = np.sqrt(relative[hits[0]] >> 32 if relative[hits[0]] > 0 else 0) if found else _SCAN_CELLS
    return complete


@kernel
def _insert(keys: Ints, row: Ints, reach: Ints, samples: Ints) -> Ints:
    nx, ny, nz = row.shape
    last = keys.shape[1] - 1
    radius = int(np.sqrt(max(reach.max(), 0)))
    changed, is_changed, count = np.empty(len(keys), np.int64), np.zeros(len(keys), np.bool_), 0
    for sample in samples:
        sx, sy, sz = sample // (ny * nz), sample // nz % ny, sample % nz
        for x in range(max(sx - radius, 0), min(sx + radius + 1, nx)):
            for y in range(max(sy - radius, 0), min(sy + radius + 1, ny)):
                ground = (x - sx) ** 2 + (y - sy) ** 2
                if ground > reach[x, y]:
                    continue
                farthest = -1
                for z in range(nz):
                    r = row[x, y, z]
                    if r < 0:
                        continue
                    key = (ground + (z - sz) ** 2) << 32 | sample
                    if key <= keys[r, last]:
                        _place(keys, r, key)
                        if not is_changed[r]:
                            is_changed[r] = True
                            changed[count] = (x * ny + y) * nz + z
                            count += 1
                    farthest = max(farthest, keys[r, last] >> 32)
                reach[x, y] = farthest
    return changed[:count].copy()


@kernel
def _place(keys: Ints, r: int, key: int) -> None:
    """Put a key into a sorted row unless it is there already; without branches, which would mispredict."""
    present = False
    for n in range(keys.shape[1]):
        present |= keys[r, n] == key
    if not present:
        for n in range(keys.shape[1]):
            held = keys[r, n]
            keys[r, n] = min(held, key)
            key = max(held, key)
