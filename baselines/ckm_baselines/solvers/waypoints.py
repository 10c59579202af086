"""(P3): the unmeasured cells whose measurement lowers the summed Kriging variance most (Algorithm 1).

Measuring s lowers the sum over u by sum_u cov(u, s)^2 / var(s) under the posterior, and changes the posterior by a
rank-one term. So the picks need the posterior covariance once, and no further Kriging system.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ckm_gym.flight.knowledge import Knowledge
from ckm_gym.kriging.neighbours import INDEX_BITS, nearest
from ckm_gym.kriging.system import LatticeCovariance
from ckm_gym.support.arrays import Bools, Floats, Ints, kernel

EXACT_UP_TO_SAMPLES = 600  # With more, the errors are those of local Kriging, as in the environment.
MAX_PAIRS = 2_000_000  # Candidates times summed cells; past this the candidates are thinned.
_TIE = 1e-9  # Of values this close the first wins; left to the last bit, mirror-image cells would swap between CPUs.


class Picks(NamedTuple):
    """Flat cells in the order picked, and the fall in summed variance (dB^2) that each brought."""

    cells: Ints
    gain: Floats


def corridor(knowledge: Knowledge, half_width_m: float) -> Bools:
    """Cells within a distance of the segment from the UAV to the goal."""
    line = np.subtract(knowledge.goal, knowledge.position)
    offsets = knowledge.lattice.offsets_from(knowledge.position)
    along = np.clip(sum(offset * step for offset, step in zip(offsets, line, strict=True)) / max(line @ line, 1), 0, 1)
    squared = sum((offset - along * step) ** 2 for offset, step in zip(offsets, line, strict=True))
    return np.asarray(squared <= (half_width_m / knowledge.cell_m) ** 2 + 1e-9)


def pick_waypoints(knowledge: Knowledge, region: Bools, count: int) -> Picks:
    """Algorithm 1 with the unmeasured set reduced to `region`. The goal, which every flight measures, is not picked."""
    targets = region & ~knowledge.measured & ~knowledge.blocked
    cells = np.flatnonzero(targets)
    eligible = np.flatnonzero(cells != knowledge.lattice.flat(knowledge.goal))
    if count == 0 or len(eligible) == 0:
        return Picks(cells[:0], np.zeros(0))
    room = max(MAX_PAIRS // len(cells), 8 * count)
    candidates = eligible if len(eligible) <= room else eligible[_shortlist(knowledge, cells[eligible], room)]
    prior = LatticeCovariance(
        knowledge.lattice.shape, knowledge.cell_m, knowledge.variogram, knowledge.rules.measurement_noise_db
    )
    if np.count_nonzero(knowledge.measured) <= EXACT_UP_TO_SAMPLES:
        posterior = _exact_posterior(prior, np.flatnonzero(knowledge.measured), cells, candidates)
    else:
        posterior = _local_posterior(prior, knowledge, cells, candidates)
    order, gain = _greedy(posterior, candidates, prior.noise_db2, min(count, len(candidates)))
    return Picks(cells[candidates[order]], gain)


def _shortlist(knowledge: Knowledge, cells: Ints, room: int) -> Ints:
    """Positions in `cells` of the most uncertain cell of each block, for the smallest blocks that fit the room."""
    level = np.rint(knowledge.variance.reshape(-1)[cells] / (knowledge.variogram.sill * _TIE))
    by_variance = np.argsort(-level, kind="stable")
    index, side = knowledge.lattice.cells(cells[by_variance]), max(int((len(cells) / room) ** (1 / 3)), 2)
    while True:
        _, first = np.unique(np.ravel_multi_index(tuple(index.T // side), knowledge.lattice.shape), return_index=True)
        if len(first) <= room:
            return np.sort(by_variance[first])
        side += 1


def _exact_posterior(prior: LatticeCovariance, samples: Ints, cells: Ints, candidates: Ints) -> Floats:
    """[cell, candidate] under ordinary Kriging on all samples; the last term is the cost of the unknown mean."""
    factor = cho_factor(prior.between(samples, samples) + prior.noise_db2 * np.eye(len(samples)))
    cross = prior.between(cells, samples)
    ones = cho_solve(factor, np.ones(len(samples)))
    unexplained = (1 - cross @ ones) / np.sqrt(ones.sum())
    explained = cross @ cho_solve(factor, cross[candidates].T)
    return np.asarray(
        prior.between(cells, cells[candidates]) - explained + np.outer(unexplained, unexplained[candidates])
    )


def _local_posterior(prior: LatticeCovariance, knowledge: Knowledge, cells: Ints, candidates: Ints) -> Floats:
    """[cell, candidate]: the covariance of local Kriging's errors, each a cell less its weighted neighbours."""
    row = np.full(knowledge.measured.shape, -1, np.int32)
    row.reshape(-1)[cells] = np.arange(len(cells))
    keys = nearest(knowledge.measured.copy(), row, min(knowledge.rules.neighbours, int(knowledge.measured.sum())))
    weights = np.column_stack([np.ones(len(cells)), -prior.weights(cells, keys)])
    involved, terms = np.unique(np.column_stack([cells, keys & INDEX_BITS]), return_inverse=True)
    return _error_covariance(
        prior.code[involved], prior.table, prior.noise_db2, terms.reshape(weights.shape), weights, candidates
    )


@kernel
def _error_covariance(
    code: Ints, table: Floats, noise: float, terms: Ints, weights: Floats, candidates: Ints
) -> Floats:
    """A C A' for the sparse A of `terms` and `weights`, in the columns of the candidates."""
    with_cells = np.empty((len(code), len(candidates)))
    column = np.empty(len(code))
    for n, candidate in enumerate(candidates):
        column[:] = 0.0
        for t in range(terms.shape[1]):
            own, weight = code[terms[candidate, t]], weights[candidate, t]
            for other in range(len(code)):
                column[other] += weight * table[np.uint32(abs(code[other] - own))]
            column[terms[candidate, t]] += weight * noise * (t > 0)
        with_cells[:, n] = column
    posterior = np.zeros((len(terms), len(candidates)))
    for cell in range(len(terms)):
        for t in range(terms.shape[1]):
            source, weight = with_cells[terms[cell, t]], weights[cell, t]
            for n in range(len(candidates)):
                posterior[cell, n] += weight * source[n]
    return posterior


@kernel
def _greedy(posterior: Floats, candidates: Ints, noise: float, count: int) -> tuple[Ints, Floats]:
    order, gains = np.empty(count, np.int64), np.empty(count)
    cells, width = posterior.shape
    column, row, squares = np.zeros(cells), np.zeros(width), np.empty(width)
    for pick in range(count):
        squares[:] = 0.0
        for cell in range(cells):
            line, factor = posterior[cell], column[cell]
            for n in range(width):
                line[n] -= factor * row[n]
                squares[n] += line[n] * line[n]
        for n in range(width):
            squares[n] /= max(posterior[candidates[n], n] + noise, 1e-12)
        squares[order[:pick]] = -1.0
        best = np.argmax(squares >= squares.max() * (1 - _TIE))
        order[pick], gains[pick] = best, squares[best]
        column[:] = posterior[:, best]
        row[:] = posterior[candidates[best]] / max(posterior[candidates[best], best] + noise, 1e-12)
    return order, gains
