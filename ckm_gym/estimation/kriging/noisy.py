"""Draws of a few cells when the readings have an error, so that the measured cells are uncertain too."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree
from scipy.special import softmax

from ckm_gym.estimation.kriging.process import fit_process
from ckm_gym.support.arrays import Bools, Floats, Ints

_MOST_READINGS = 600
_MOST_AT_ONCE = 500
# Noise hides how much the truth varies, and how roughly. So the fitted parts are tried at several sizes, and the
# draws come from each as often as it explains the readings.
_SMOOTH_SIZES = (0.0, 0.2, 0.5, 1.0, 2.0)
_ROUGH_SIZES = (0.0, 0.3, 1.0, 2.0)
_MEAN_DOUBT_DB2 = 100.0


def noisy_draws(
    values_db: Floats, known: Bools, cell_m: float, noise_db: float, wanted: Ints, count: int, rng: np.random.Generator
) -> Floats:
    """[draw, wanted flat cell]: the true values, by a Gaussian process on the nearest readings. One must be known.

    A long list is drawn in stretches that are independent of one another, so give its cells in the order of a route.
    """
    process = fit_process(np.where(known, values_db, 0.0), known, cell_m, noise_db)
    smooth = replace(process, nugget=0.0)
    rough_db2 = max(process.nugget, noise_db**2 / 4)
    readings = np.argwhere(known)
    drawn = []
    for stretch in np.array_split(wanted, -(-len(wanted) // _MOST_AT_ONCE)):
        targets = np.column_stack(np.unravel_index(stretch, known.shape))
        near = readings[np.argsort(KDTree(targets).query(readings)[0], kind="stable")[:_MOST_READINGS]]
        cells = np.vstack([near, targets])
        n = len(near)
        x2, y2, z2 = np.moveaxis((cells[:, None] - cells) ** 2, -1, 0)
        correlated = smooth.on_lattice(x2 + y2, z2, cell_m)
        is_same = x2 + y2 + z2 == 0
        errors_db = values_db[tuple(near.T)] - process.mean_db
        sizes = list(product(_SMOOTH_SIZES, _ROUGH_SIZES))

        def prior(size: tuple[float, float], correlated: Floats = correlated, is_same: Bools = is_same) -> Floats:
            return size[0] * correlated + size[1] * rough_db2 * is_same + _MEAN_DOUBT_DB2

        factors = [cho_factor(prior(size)[:n, :n] + (noise_db**2 + 1e-6) * np.eye(n)) for size in sizes]
        fits = [
            -errors_db @ cho_solve(factor, errors_db) / 2 - np.log(factor[0].diagonal()).sum() for factor in factors
        ]
        parts = []
        for size, factor, draws in zip(sizes, factors, rng.multinomial(count, softmax(fits)), strict=True):
            if draws:
                covariance = prior(size)
                weights = cho_solve(factor, covariance[:n, n:])
                left = covariance[n:, n:] - covariance[n:, :n] @ weights
                mean_db = process.mean_db + errors_db @ weights
                parts.append(rng.multivariate_normal(mean_db, left, draws, check_valid="ignore", method="eigh"))
        drawn.append(rng.permutation(np.vstack(parts)))
    return np.hstack(drawn)
