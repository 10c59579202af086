"""(P3): the unmeasured cells whose measurement lowers the summed Kriging variance most (Algorithm 1).

Measuring s lowers the sum over u by sum_u cov(u, s)^2 / var(s) under the posterior, and changes the posterior by a
rank-one term. So the picks need the posterior covariance once, and no further Kriging system.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ckm_gym import Knowledge
from ckm_gym.kit.basics import Bools, Floats, Ints
from ckm_gym.planning import LatticeCovariance, error_covariance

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
        posterior = error_covariance(prior, knowledge.measured, knowledge.rules.neighbours, cells, candidates)
    order, gain = _greedy(posterior, candidates, prior.noise_db2, min(count, len(candidates)))
    return Picks(cells[candidates[order]], gain)


def _shortlist(knowledge: Knowledge, cells: Ints, room: int) -> Ints:
    """Positions in `cells` of the most uncertain cell of each block, for the smallest blocks that fit the room."""
    level = np.rint(knowledge.variance.reshape(-1)[cells] / (knowledge.variogram.sill * _TIE))
    x, y, z = np.unravel_index(cells, knowledge.lattice.shape)
    side = max(int((len(cells) / room) ** (1 / 3)), 2)
    _, ny, nz = knowledge.lattice.shape
    while (
        np.count_nonzero(
            np.bincount(block := (x // side * (ny // side + 1) + y // side) * (nz // side + 1) + z // side)
        )
        > room
    ):
        side += 1
    highest = np.zeros(block.max() + 1)
    np.maximum.at(highest, block, level)
    tops = np.flatnonzero(level == highest[block])
    return np.sort(tops[np.unique(block[tops], return_index=True)[1]])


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


def _greedy(posterior: Floats, candidates: Ints, noise: float, count: int) -> tuple[Ints, Floats]:
    """A pick takes a rank-one term off the posterior. Of that and its Gram matrix, only the diagonals follow."""
    gram = posterior.T @ posterior
    among = posterior[candidates]
    summed = gram.diagonal().copy()
    remaining = among.diagonal().copy()
    rows, shares = np.zeros((2, count, len(candidates)))
    order = np.empty(count, np.int64)
    gains = np.empty(count)
    variances = np.zeros(count)
    for pick in range(count):
        variance = np.maximum(remaining + noise, 1e-12)
        falls = summed / variance
        falls[order[:pick]] = -np.inf
        order[pick] = best = np.argmax(falls >= falls.max() - _TIE * abs(falls.max()))
        row = (among[best] - (variances * rows[:, best]) @ rows) / variance[best]
        shares[pick] = gram[best] - rows[:, best] @ shares - shares[:, best] @ rows - summed[best] / 2 * row
        gains[pick] = falls[best]
        variances[pick] = variance[best]
        rows[pick] = row
        summed -= 2 * row * shares[pick]
        remaining -= variance[best] * row**2
    return order, gains
