"""Straight segments between cell centres. Lengths are in cells.

A segment is counted in two ways: `exact`, by its length inside each cell's cube, and `spherical`, the paper's, by its
chord of the ball inside that cube. A cell is measured when the segment enters its ball.
"""

from typing import NamedTuple

import numpy as np

from ckm_gym.support.arrays import Bools, Floats, Ints, read_only
from ckm_gym.support.compiling import helper, kernel
from ckm_gym.support.records import dtype_of, viewed


class Crossing:
    """A cube that a segment passes: its flat index, the length inside it, and the chord of its ball."""

    cell: float
    exact: float
    spherical: float


CROSSING = dtype_of(Crossing)
_COLUMNS = {name: column for column, name in enumerate(Crossing.__annotations__)}


class _Believed(NamedTuple):
    outage: Floats
    measured: Bools
    variance: Floats


class _Score:
    length: float
    outage: float
    fresh: float
    variance: float


_SCORE = dtype_of(_Score)


class Segment(NamedTuple):
    """`crossings` has a row for each cube in order, with the fields of a `Crossing` as its columns."""

    crossings: Floats
    length: float
    clear: bool

    @property
    def cells(self) -> Ints:
        """The flat indices of the cubes."""
        return self._column("cell").astype(np.int64)

    @property
    def measured(self) -> Ints:
        """The cells that a flight along the segment measures, without its start."""
        return self.cells[1:][self._column("spherical")[1:] > 0]

    def lengths(self, outage_model: str) -> Floats:
        """How much of it counts in each of `cells`."""
        return self._column(outage_model)

    def _column(self, name: str) -> Floats:
        return self.crossings[:, _COLUMNS[name]]


def room_for_crossings(blocked: Bools) -> Floats:
    """A flat array that holds the crossings of any segment in the grid."""
    return np.empty(sum(blocked.shape) * len(_COLUMNS))


def trace(blocked: Bools, start: int, end: int) -> Segment:
    """The segment between two flat cells. It is clear unless it touches a blocked cube, corners included."""
    crossings = room_for_crossings(blocked)
    count, length, clear = walk(blocked, int(start), int(end), crossings)
    return Segment(crossings.reshape(-1, len(_COLUMNS))[:count], length, clear)


def survey(
    blocked: Bools, start: int, ends: Ints, outage: Floats, measured: Bools, variance: Floats, outage_model: str
) -> Floats:
    """For the segment to each end: length (infinite unless clear), outage, fresh cells, and their summed variance.

    `outage`, `measured` and `variance` are flat, and are whatever the caller believes.
    """
    scores = np.zeros(4 * len(ends))
    room = room_for_crossings(blocked)
    believed = _Believed(read_only(outage), read_only(measured), read_only(variance))  # One compiled form for all.
    _survey(blocked, int(start), np.asarray(ends, np.int64), believed, outage_model == "exact", room, scores)
    return scores.reshape(-1, 4)


@kernel
def walk(blocked: Bools, start: int, end: int, room: Floats) -> tuple[int, float, bool]:
    """Fill in the crossings. Returns their number, the length, and whether the segment is clear.

    Time runs from 0 to `whole` in integers, so passing through an edge or a corner is told exactly from missing it.
    """
    _, ny, nz = blocked.shape
    x, y, z = start // (ny * nz), start // nz % ny, start % nz
    dx, dy, dz = end // (ny * nz) - x, end // nz % ny - y, end % nz - z
    length2 = dx * dx + dy * dy + dz * dz
    if length2 == 0:
        return 0, 0.0, True
    length = np.sqrt(length2)
    whole = 2 * max(abs(dx), 1) * max(abs(dy), 1) * max(abs(dz), 1)
    per_x = _time_a_cell(whole, dx)
    per_y = _time_a_cell(whole, dy)
    per_z = _time_a_cell(whole, dz)
    next_x = per_x // 2
    next_y = per_y // 2
    next_z = per_z // 2
    u = v = w = now = count = 0
    crossings = viewed(room, CROSSING)
    clear = not blocked[x, y, z]
    while True:
        then = min(next_x, next_y, next_z, whole)
        cell = ((x + u) * ny + y + v) * nz + z + w
        off2 = (v * dz - w * dy) ** 2 + (w * dx - u * dz) ** 2 + (u * dy - v * dx) ** 2
        chord = np.sqrt(1 - 4 * off2 / length2) if 4 * off2 < length2 else 0.0
        crossing = crossings[count]
        crossing.cell = cell
        crossing.exact = length * (then - now) / whole
        crossing.spherical = 0.5 if now == 0 or then == whole else chord
        count += 1
        if then == whole:
            return count, length, clear
        du = (next_x == then) * np.sign(dx)
        dv = (next_y == then) * np.sign(dy)
        dw = (next_z == then) * np.sign(dz)
        for corner in range(1, 8):  # The next cube, and those that share the edge or corner passed through.
            if blocked[x + u + du * (corner & 1), y + v + dv * (corner >> 1 & 1), z + w + dw * (corner >> 2)]:
                clear = False
        u = u + du
        v = v + dv
        w = w + dw
        now = then
        next_x = next_x + abs(du) * per_x
        next_y = next_y + abs(dv) * per_y
        next_z = next_z + abs(dw) * per_z


@helper
def _time_a_cell(whole: int, cells: int) -> int:
    return whole // abs(cells) if cells else 4 * whole


@kernel
def _survey(
    blocked: Bools, start: int, ends: Ints, believed: _Believed, is_exact: bool, room: Floats, out: Floats
) -> None:
    crossings = viewed(room, CROSSING)
    scores = viewed(out, _SCORE)
    for n in range(len(ends)):
        count, length, clear = walk(blocked, start, ends[n], room)
        score = scores[n]
        score.length = length if clear else np.inf
        for c in range(count):
            crossing = crossings[c]
            cell = int(crossing.cell)
            score.outage += (crossing.exact if is_exact else crossing.spherical) * believed.outage[cell]
            if c and crossing.spherical and not believed.measured[cell]:
                score.fresh += 1
                score.variance += believed.variance[cell]
