"""The graph of free cells: six moves between face neighbours. Cells are flat indices into [x, y, z]."""

import numpy as np

from ckm_gym.support.arrays import Bools, Cell, Ints, kernel

MOVES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
UNREACHABLE = 2**30


class Lattice:
    """`neighbours[cell, move]` is the cell that a move leads to, or -1 if it is blocked or outside."""

    def __init__(self, blocked: Bools) -> None:
        nx, ny, nz = blocked.shape
        self.shape: Cell = (nx, ny, nz)
        self.blocked = blocked
        self.has_obstacles = bool(blocked.any())
        self.neighbours = _neighbours(blocked)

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
        axes = np.ix_(*(np.arange(side) for side in self.shape))
        return [axis - at for axis, at in zip(axes, cell, strict=True)]

    def cells(self, flat: Ints | list[int]) -> Ints:
        """The (n, 3) indices of flat indices."""
        return np.column_stack(np.unravel_index(np.asarray(flat, np.int64), self.shape))


def breadth_first(neighbours: Ints, sources: Ints | list[int], limit: int = UNREACHABLE) -> tuple[Ints, Ints]:
    """Steps from the nearest source to each cell (`UNREACHABLE` past `limit`), and the cells reached, nearest first."""
    return _breadth_first(neighbours, np.asarray(sources, np.int64), limit)


@kernel
def _breadth_first(neighbours: Ints, sources: Ints, limit: int) -> tuple[Ints, Ints]:
    steps = np.full(len(neighbours), UNREACHABLE, np.int32)
    order = np.empty(len(neighbours), np.int32)
    head, tail = 0, 0
    for source in sources:
        if steps[source]:
            steps[source], order[tail] = 0, source
            tail += 1
    while head < tail and steps[order[head]] < limit:
        cell = order[head]
        head += 1
        for move in range(6):
            other = neighbours[cell, move]
            if other >= 0 and steps[other] == UNREACHABLE:
                steps[other], order[tail] = steps[cell] + 1, other
                tail += 1
    return steps, order[:tail]


@kernel
def _neighbours(blocked: Bools) -> Ints:
    nx, ny, nz = blocked.shape
    table = np.full((blocked.size, 6), -1, np.int32)
    for x in range(nx):
        for y in range(ny):
            for z in range(nz):
                if blocked[x, y, z]:
                    continue
                cell = (x * ny + y) * nz + z
                if x + 1 < nx and not blocked[x + 1, y, z]:
                    table[cell, 0], table[cell + ny * nz, 1] = cell + ny * nz, cell
                if y + 1 < ny and not blocked[x, y + 1, z]:
                    table[cell, 2], table[cell + nz, 3] = cell + nz, cell
                if z + 1 < nz and not blocked[x, y, z + 1]:
                    table[cell, 4], table[cell + 1, 5] = cell + 1, cell
    return table
