"""The graph of free cells: six moves between face neighbours. Cells are flat indices into [x, y, z]."""

import numpy as np

from ckm_gym.support.arrays import Bools, Cell, Ints, read_only
from ckm_gym.support.compiling import helper, kernel

MOVES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
UNREACHABLE = 2**30


class Lattice:
    """`neighbours[cell, move]` is the cell that a move leads to, or -1 if it is blocked or outside."""

    def __init__(self, blocked: Bools) -> None:
        nx, ny, nz = blocked.shape
        self.shape: Cell = (nx, ny, nz)
        self.blocked = blocked
        self.has_obstacles = bool(blocked.any())
        self.neighbours = np.empty((blocked.size, 6), np.int32)
        _fill_neighbours(blocked, self.neighbours)
        self._last_search: tuple[int, Ints, Ints] | None = None

    def flat(self, cell: Cell) -> int:
        """The flat index of (i, j, k)."""
        return int((cell[0] * self.shape[1] + cell[1]) * self.shape[2] + cell[2])

    def cell(self, flat: int) -> Cell:
        """The (i, j, k) of a flat index."""
        column, k = divmod(flat, self.shape[2])
        i, j = divmod(column, self.shape[1])
        return i, j, k

    def offsets_from(self, cell: Cell) -> list[Ints]:
        """Along x, y and z, each cell's index less that of `cell`; the three broadcast to the grid."""
        x, y, z = (np.arange(-at, side - at) for side, at in zip(self.shape, cell, strict=True))
        return [x[:, None, None], y[None, :, None], z[None, None, :]]

    def steps_from(self, flat: int) -> Ints:
        """The least number of moves between a cell and each other; `UNREACHABLE` where there is no way."""
        if self.has_obstacles:
            return breadth_first(self.neighbours, [flat])[0]
        x, y, z = (np.abs(axis).astype(np.int32) for axis in self.offsets_from(self.cell(flat)))
        return np.asarray((x.reshape(-1, 1) + (y + z).reshape(-1)).reshape(-1))

    def outwards_from(self, flat: int) -> tuple[Ints, Ints]:
        """`breadth_first` from one cell, read-only. The last answer is kept, since rounds share their goal."""
        if self._last_search is None or self._last_search[0] != flat:
            steps, order = breadth_first(self.neighbours, [flat])
            self._last_search = flat, read_only(steps), read_only(order)
        return self._last_search[1:]

    def cells(self, flat: Ints | list[int]) -> Ints:
        """The (n, 3) indices of flat indices."""
        return np.array(np.unravel_index(np.asarray(flat, np.int64), self.shape)).T.copy()


def breadth_first(neighbours: Ints, sources: Ints | list[int], limit: int = UNREACHABLE) -> tuple[Ints, Ints]:
    """Steps from the nearest source to each cell (`UNREACHABLE` past `limit`), and the cells reached, nearest first."""
    steps = np.full(len(neighbours), UNREACHABLE, np.int32)
    order = np.empty(len(neighbours), np.int32)
    return steps, order[: _breadth_first(neighbours, np.asarray(sources, np.int64), limit, steps, order)]


@kernel
def _breadth_first(neighbours: Ints, sources: Ints, limit: int, steps: Ints, order: Ints) -> int:
    head, tail = 0, 0
    for n in range(len(sources)):
        if steps[sources[n]]:
            steps[sources[n]] = 0
            order[tail] = sources[n]
            tail += 1
    while head < tail and steps[order[head]] < limit:
        cell = order[head]
        head += 1
        for move in range(6):
            other = neighbours[cell, move]
            if other >= 0 and steps[other] == UNREACHABLE:
                steps[other] = steps[cell] + 1
                order[tail] = other
                tail += 1
    return tail


@kernel
def _fill_neighbours(blocked: Bools, table: Ints) -> None:
    nx, ny, nz = blocked.shape
    for x in range(nx):
        for y in range(ny):
            for z in range(nz):
                cell = (x * ny + y) * nz + z
                free = not blocked[x, y, z]
                table[cell, 0] = cell + ny * nz if free and x + 1 < nx and not blocked[x + 1, y, z] else -1
                table[cell, 1] = cell - ny * nz if free and x > 0 and not blocked[x - 1, y, z] else -1
                table[cell, 2] = cell + nz if free and y + 1 < ny and not blocked[x, y + 1, z] else -1
                table[cell, 3] = cell - nz if free and y > 0 and not blocked[x, y - 1, z] else -1
                table[cell, 4] = cell + 1 if free and z + 1 < nz and not blocked[x, y, z + 1] else -1
                table[cell, 5] = cell - 1 if free and z > 0 and not blocked[x, y, z - 1] else -1


@helper
def offset_between(cell: int, other: int, ny: int, nz: int) -> Cell:
    """East, north and up from one flat cell to another."""
    return other // (ny * nz) - cell // (ny * nz), other // nz % ny - cell // nz % ny, other % nz - cell % nz
