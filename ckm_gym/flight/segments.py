"""Straight segments between cell centres, under the paper's spherical approximation. Lengths are in cells."""

import numpy as np

from ckm_gym.support.arrays import Bools, Floats, Ints, kernel


@kernel
def trace(blocked: Bools, start: int, end: int) -> tuple[Ints, Floats, float, bool]:
    """The cells crossed in order, their chords, the segment's length, and whether it is clear.

    A cell is crossed when its centre is nearer than 1/2 to the segment. A segment is clear unless it
    touches the cube of a blocked cell, corners included, so no diagonal slips between two buildings.
    Only the 3 x 3 cells around the line are tried in each slab of its longest axis, in exact integers.
    """
    _, ny, nz = blocked.shape
    a = np.array([start // (ny * nz), start // nz % ny, start % nz])
    d = np.array([end // (ny * nz), end // nz % ny, end % nz]) - a
    length2 = d[0] ** 2 + d[1] ** 2 + d[2] ** 2
    main = int(np.argmax(np.abs(d)))
    u, v, slabs = (main + 1) % 3, (main + 2) % 3, abs(d[main])
    cells, chords = np.empty(4 * slabs + 1, np.int64), np.empty(4 * slabs + 1)
    if slabs == 0:
        return cells[:0], chords[:0], 0.0, True
    count, clear = 0, True
    w = np.empty(3, np.int64)
    for slab in range(slabs + 1):
        w[main] = slab * np.sign(d[main])
        near_u, near_v = round(slab * abs(d[u]) / slabs), round(slab * abs(d[v]) / slabs)
        for along_u in range(max(near_u - 1, 0), min(near_u + 1, abs(d[u])) + 1):
            for along_v in range(max(near_v - 1, 0), min(near_v + 1, abs(d[v])) + 1):
                w[u], w[v] = along_u * np.sign(d[u]), along_v * np.sign(d[v])
                x, y, z = a[0] + w[0], a[1] + w[1], a[2] + w[2]
                cx, cy, cz = w[1] * d[2] - w[2] * d[1], w[2] * d[0] - w[0] * d[2], w[0] * d[1] - w[1] * d[0]
                if (
                    blocked[x, y, z]
                    and 2 * abs(cx) <= abs(d[1]) + abs(d[2])
                    and 2 * abs(cy) <= abs(d[2]) + abs(d[0])
                    and 2 * abs(cz) <= abs(d[0]) + abs(d[1])
                ):
                    clear = False
                if 4 * (cx * cx + cy * cy + cz * cz) < length2:
                    cells[count] = (x * ny + y) * nz + z
                    half = cells[count] == start or cells[count] == end
                    chords[count] = 0.5 if half else np.sqrt(1 - 4 * (cx * cx + cy * cy + cz * cz) / length2)
                    count += 1
    return cells[:count], chords[:count], np.sqrt(length2), clear


@kernel
def survey(blocked: Bools, start: int, ends: Ints, outage: Floats, measured: Bools, variance: Floats) -> Floats:
    """For the segment to each end: length (infinite unless clear), outage, fresh cells, and their summed variance.

    `outage`, `measured` and `variance` are flat, and are whatever the caller believes.
    """
    scores = np.zeros((len(ends), 4))
    for n in range(len(ends)):
        cells, chords, length, clear = trace(blocked, start, ends[n])
        scores[n, 0] = length if clear else np.inf
        for c in range(len(cells)):
            scores[n, 1] += chords[c] * outage[cells[c]]
            if cells[c] != start and not measured[cells[c]]:
                scores[n, 2] += 1
                scores[n, 3] += variance[cells[c]]
    return scores
