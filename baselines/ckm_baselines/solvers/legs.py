"""The graph of short straight legs over which free flights are searched."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ckm_gym.kit.basics import Bools, Cell, Floats, Ints, kernel, ordering_kernel
from ckm_gym.kit.routing import handover_between
from ckm_gym.planning import Lattice, trace

_LONGEST_SQUARED = 5  # (2, 1, 0) measures three cells in 2.24 lengths, more for its length than any other leg.
_ALL_LEGS_UP_TO = 250  # A grid with no more offsets than this gets every leg.


class LegShapes(NamedTuple):
    """By leg: its offset and length, and as flat offsets padded with 0, the cells it crosses, measures and touches."""

    offsets: Ints
    length: Floats
    crossed: Ints
    share: Floats  # The length that counts in each crossed cell.
    measured: Ints
    touched: Ints


class LegGraph(NamedTuple):
    """Over some cells, of which the goal is the first. By [cell, leg]: the end or -1, the cost, and the whole bonus."""

    shapes: LegShapes
    cells: Ints
    local: Ints
    end: Ints
    cost: Floats
    bonus: Floats


@lru_cache(maxsize=8)
def leg_shapes(shape: Cell, outage_model: str) -> LegShapes:
    """The legs that fit a grid."""
    reach = np.subtract(shape, 1)
    every = np.prod(2 * reach + 1) <= _ALL_LEGS_UP_TO
    reach = reach if every else np.minimum(reach, 2)
    offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    squared = (offsets**2).sum(axis=1)
    offsets = offsets[(squared > 0) & (every | ((squared <= _LONGEST_SQUARED) & (squared != 4)))]
    box = Lattice(np.zeros(2 * reach + 1, bool))
    centre = box.blocked.size // 2
    in_grid = (box.cells(np.arange(box.blocked.size)) - reach) @ (shape[1] * shape[2], shape[2], 1)
    ends = np.ravel_multi_index(tuple((offsets + reach).T), box.shape).tolist()
    segments = [trace(box.blocked, centre, end) for end in ends]
    obstacles = np.eye(box.blocked.size, dtype=bool).reshape(-1, *box.shape)
    touched = [in_grid[[not trace(blocked, centre, end).clear for blocked in obstacles]] for end in ends]

    def padded(rows: Sequence[Ints | Floats]) -> Ints:
        return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])

    crossed, measured = ([in_grid[getattr(segment, name)] for segment in segments] for name in ("cells", "measured"))
    share = padded([segment.lengths(outage_model) for segment in segments]).astype(float)
    lengths = np.array([segment.length for segment in segments])
    return LegShapes(np.ascontiguousarray(offsets), lengths, padded(crossed), share, padded(measured), padded(touched))


@kernel
def add_handovers(graph: LegGraph, handover: Floats, shape: Cell) -> None:
    """Add to each leg's cost what a `Link` expects it to take in handovers."""
    crossed = graph.shapes.crossed
    for n in range(len(graph.cells)):
        for leg in range(len(crossed)):
            for c in range(1, crossed.shape[1] if graph.end[n, leg] >= 0 else 0):
                if crossed[leg, c]:
                    cell = graph.cells[n] + crossed[leg, c - 1]
                    other = graph.cells[n] + crossed[leg, c]
                    graph.cost[n, leg] += handover_between(handover, cell, other, shape)


def leg_graph(lattice: Lattice, cells: Ints, cost: Floats, bonus: Floats, outage_model: str) -> LegGraph:
    """`cost` is for a unit of length in each flat cell, and the `bonus` for measuring it."""
    shapes = leg_shapes(lattice.shape, outage_model)
    local = np.full(len(cost), -1, np.int32)
    local[cells] = np.arange(len(cells))
    size = len(cells), len(shapes.length)
    graph = LegGraph(shapes, cells, local, np.full(size, -1, np.int32), np.zeros(size), np.zeros(size, np.float32))
    least = float(cost.min())  # The whole length costs at least this, also where the spheres do not count it.
    _link(lattice.blocked, lattice.has_obstacles, least, cost - least, bonus, graph)
    return graph


@ordering_kernel
def _link(
    blocked: Bools, has_obstacles: bool, per_length: float, extra: Floats, bonus: Floats, graph: LegGraph
) -> None:
    shapes = graph.shapes
    cells = graph.cells
    local = graph.local
    offsets = shapes.offsets
    length = shapes.length
    crossed = shapes.crossed
    measured = shapes.measured
    touched = shapes.touched
    nx, ny, nz = blocked.shape
    for n in range(1, len(cells)):
        cell = cells[n]
        x, y, z = cell // (ny * nz), cell // nz % ny, cell % nz
        for leg in range(len(length)):
            i, j, k = x + offsets[leg, 0], y + offsets[leg, 1], z + offsets[leg, 2]
            if not (0 <= i < nx and 0 <= j < ny and 0 <= k < nz):
                continue
            usable = True
            total = per_length * length[leg]
            earned = 0.0
            for c in range(touched.shape[1] if has_obstacles else 0):
                usable &= not blocked.flat[cell + touched[leg, c]]
            for c in range(measured.shape[1]):
                usable &= local[np.uint64(cell + measured[leg, c])] >= 0
                earned += bonus[np.uint64(cell + measured[leg, c])] * (measured[leg, c] != 0)
            for c in range(crossed.shape[1]):
                total += shapes.share[leg, c] * extra[np.uint64(cell + crossed[leg, c])]
            if usable:
                graph.end[n, leg] = local[(i * ny + j) * nz + k]
                graph.cost[n, leg] = total
                graph.bonus[n, leg] = earned
