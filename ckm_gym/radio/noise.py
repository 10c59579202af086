"""Spatially correlated noise, for shadowing and for patches of missing data."""

import math
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

from ckm_gym.support.arrays import Cell, Floats

_BEYOND_THE_ENDS = 3  # Deviations over which sources of noise go on outside the grid.
_JITTER = 1e-6  # Without it, a long range makes the correlations singular.


def smooth_noise(shape: tuple[int, ...], sigma_cells: float, rng: np.random.Generator) -> Floats:
    """White noise, smoothed by a Gaussian. Use only the order of its values: their size varies with place and range."""
    field = gaussian_filter(rng.standard_normal(shape), np.minimum(sigma_cells, shape))
    return np.asarray(field / (field.std() or 1.0))


def normal_fields(count: int, shape: Cell, sigma_cells: float, rng: np.random.Generator) -> Floats:
    """[field, *shape]: independent, stationary fields of unit variance.

    Two cells d apart have the correlation exp(-d^2 / 4 sigma^2), as white noise has under a Gaussian of that sigma.
    """
    first, second, third = (_mixing(side, sigma_cells) for side in shape)
    white = rng.standard_normal((count, first.shape[1], second.shape[1], third.shape[1]), np.float32)
    mixed = first @ white.reshape(count, first.shape[1], -1)
    return second @ mixed.reshape(count, shape[0], second.shape[1], -1) @ third.T


@lru_cache(maxsize=32)
def _mixing(side: int, sigma_cells: float) -> Floats:
    """[cell, source]: the weights that give independent sources that correlation along one axis."""
    cells = np.arange(side)
    sigma_cells = max(sigma_cells, 0.01)
    sources = np.arange(-_BEYOND_THE_ENDS, math.ceil((side - 1) / sigma_cells) + _BEYOND_THE_ENDS + 1)
    if side <= len(sources):
        apart = (cells[:, None] - cells) / sigma_cells
        weights = np.linalg.cholesky(np.exp(-(apart**2) / 4) + _JITTER * np.eye(side))
    else:  # Fewer numbers are drawn, and sources that are one sigma apart give the correlation to within 0.001.
        weights = np.exp(-((cells[:, None] / sigma_cells - sources) ** 2) / 2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.where(np.abs(weights) < 1e-8, 0, weights).astype(np.float32)  # Tinier numbers are slow to multiply.
