"""Plain implementations to measure against. The tests check the product against them too."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ckm_gym.estimation.kriging.variogram import Variogram
from ckm_gym.support.arrays import Bools, Floats, Ints


def lattice_graph(outage: Bools, fresh: Bools, blocked: Bools, mu1: float, mu2: float) -> sparse.csr_array:
    """The paper's directed graph with its edge weights w_s, in cell lengths. Zero weights stay explicit edges."""
    index = np.arange(outage.size).reshape(outage.shape)
    lower = np.concatenate([np.delete(index, -1, axis).ravel() for axis in range(3)])
    upper = np.concatenate([np.delete(index, 0, axis).ravel() for axis in range(3)])
    free = ~blocked.ravel()[lower] & ~blocked.ravel()[upper]
    a, b = np.r_[lower[free], upper[free]], np.r_[upper[free], lower[free]]
    weights = 1 + mu1 / 2 * outage.ravel()[a] + mu1 / 2 * outage.ravel()[b] + mu2 * fresh.ravel()[b]
    return sparse.csr_array((weights, (a, b)), (outage.size, outage.size))


def summed_variance(known_m: Floats, unknown_m: Floats, variogram: Variogram) -> float:
    """The sum of r0' R^-1 r0 over the unknown points, from the paper's semivariogram system."""
    system = np.ones((len(known_m) + 1, len(known_m) + 1))
    system[:-1, :-1] = variogram.sill - variogram.covariance(cdist(known_m, known_m))
    system[-1, -1] = 0
    sides = np.vstack([variogram.sill - variogram.covariance(cdist(known_m, unknown_m)), np.ones(len(unknown_m))])
    return float((sides * np.linalg.solve(system, sides)).sum())


def algorithm_1(
    known: Ints, unknown: Ints, cell_m: float, variogram: Variogram, count: int, never: int = -1
) -> list[int]:
    """Algorithm 1 as printed: a new Kriging system for each candidate of each pick. Returns rows of `unknown`."""
    picked: list[int] = []
    for _ in range(count):
        left = [row for row in range(len(unknown)) if row not in picked]
        scores = {
            row: summed_variance(
                np.vstack([known, unknown[[*picked, row]]]) * cell_m,
                unknown[[other for other in left if other != row]] * cell_m,
                variogram,
            )
            for row in left
            if row != never
        }
        picked.append(min(scores, key=scores.__getitem__))
    return picked
