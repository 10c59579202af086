"""Spatially correlated noise, for shadowing and for patches of missing data."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ckm_gym.support.arrays import Floats


def smooth_noise(shape: tuple[int, ...], sigma_cells: float, rng: np.random.Generator) -> Floats:
    """White noise smoothed by a Gaussian and scaled to unit variance."""
    field = gaussian_filter(rng.standard_normal(shape), np.minimum(sigma_cells, shape))
    return np.asarray(field / (field.std() or 1.0))
