"""The covariance of local Kriging's errors, each of which is a cell less its weighted neighbours."""

from typing import NamedTuple

import numpy as np

from ckm_gym.estimation.kriging.system import LatticeCovariance
from ckm_gym.support.arrays import Bools, Floats, Ints
from ckm_gym.support.compiling import kernel
from ckm_gym.support.lanes import LANES, aligned_rows, load, load_from, spread, store


class _Involved(NamedTuple):
    """The cells that any error depends on, in planes of one x, and the prior's covariance between two planes."""

    first_of_plane: Ints
    within: Ints  # Each cell's place in its plane.
    table: Floats
    plane: int  # The length of a plane in the table.


class _Sources(NamedTuple):
    """By [lane, term]: the cells whose weighted sum is one error."""

    x: Ints
    within: Ints
    weights: Floats


def error_covariance(prior: LatticeCovariance, measured: Bools, neighbours: int, cells: Ints, chosen: Ints) -> Floats:
    """[cell, chosen]: for flat unmeasured `cells`, and some of them given by their positions in that list."""
    samples, on_samples = prior.weights(cells, measured, neighbours)
    terms = np.column_stack([cells, samples])
    weights = np.column_stack([np.ones(len(cells)), -on_samples])
    used = np.zeros(measured.size, bool)
    used[terms] = True
    involved = np.flatnonzero(used)
    places = (used.cumsum(dtype=np.int32) - 1)[terms]
    # Each involved cell's x, and its place in the plane of that x.
    plane = prior.by_offset.shape[1]
    x, within = np.divmod(prior.code[involved], plane)
    rows = np.searchsorted(x, np.arange(len(prior.by_offset) + 1))
    table = np.append(prior.by_offset, np.zeros(LANES))
    planes = _Involved(rows, within, table, plane)
    with_cells = aligned_rows(len(involved))
    starts = np.empty(terms.shape[1], np.int64)
    line = aligned_rows(plane // LANES + 1).reshape(-1)
    out = aligned_rows(len(cells) * -(-len(chosen) // LANES)).reshape(len(cells), -1)
    for first in range(0, len(chosen), LANES):  # So few at a time that their covariances stay in the CPU's cache.
        block = np.resize(chosen[first : first + LANES], LANES)
        source_x, source_within = np.divmod(prior.code[terms[block]], plane)
        _spread(planes, _Sources(source_x, source_within, weights[block]), starts, line, with_cells)
        with_cells[places[block, 1:], np.arange(LANES)[:, None]] -= prior.noise_db2 * on_samples[block]
        _gather(with_cells, places, weights, first // LANES, out)
    return out[:, : len(chosen)]


@kernel
def _spread(involved: _Involved, sources: _Sources, starts: Ints, line: Floats, out: Floats) -> None:
    """[involved cell, lane]: the covariance with a weighted sum of sources, added up in runs of the table."""
    rows = involved.first_of_plane
    within = involved.within
    table = involved.table
    plane = involved.plane
    for x in range(len(rows) - 1):
        if rows[x] == rows[x + 1]:
            continue
        low = within[rows[x]]
        for n in range(LANES):
            for t in range(len(starts)):
                starts[t] = abs(x - sources.x[n, t]) * plane + plane // 2 + low - sources.within[n, t]
            for run in range((within[rows[x + 1] - 1] - low) // LANES + 1):
                total = spread(0.0)
                for t in range(len(starts)):
                    total = total + spread(sources.weights[n, t]) * load_from(table, starts[t] + run * LANES)
                store(line, run, total)
            for cell in range(rows[x], rows[x + 1]):
                out[np.uint64(cell), n] = line[np.uint64(within[np.uint64(cell)] - low)]


@kernel
def _gather(with_cells: Floats, places: Ints, weights: Floats, block: int, out: Floats) -> None:
    for cell in range(len(places)):
        total = spread(0.0)
        for t in range(places.shape[1]):
            total = total + spread(weights[cell, t]) * load(with_cells, places[cell, t])
        store(out, cell * (out.shape[1] // LANES) + block, total)
