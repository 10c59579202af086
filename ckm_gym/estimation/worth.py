"""What measuring a cell is worth to the map: the fall that it brings in the summed squared error, in dB^2.

These are rules of thumb, tuned on validation seeds. The true fall depends on the whole route and on later rounds.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ckm_gym.support.arrays import Floats

_REACH_CELLS = (2.5, 2.5, 3.0)
_CELLS_MENDED = 3.4
_CELLS_MENDED_BY_ORACLE = 4.5
_FORESIGHT = 0.8  # The share of an oracle's figure that rests on the true errors.
# A better estimator foresees only a part of the scored one's error, and the variance stands for the rest.
_WEIGHT_OF_FORESEEN = 4 / 3
_WEIGHT_OF_UNFORESEEN = 0.5
# After a right-angle turn a route is near cells that it has mended, and loses this share of a usual cell's worth.
LOST_IN_A_TURN = 0.4


def expected_fall(variance: Floats) -> Floats:
    """[x, y, z]: the variance around a cell, which counts more where the cell's own is high."""
    typical_variance = np.square(variance).sum() / max(variance.sum(), 1e-12)
    return np.asarray(_CELLS_MENDED * _around(variance) * variance / max(typical_variance, 1e-12))


def true_fall(error_db: Floats, variance: Floats) -> Floats:
    """The fall as an oracle sees it."""
    return np.asarray(_FORESIGHT * _mended(error_db) + (1 - _FORESIGHT) * expected_fall(variance))


def foreseen_fall(error_db: Floats, variance: Floats) -> Floats:
    """The fall in one estimator's error, as a better estimator sees it."""
    return np.asarray(_WEIGHT_OF_FORESEEN * _mended(error_db) + _WEIGHT_OF_UNFORESEEN * expected_fall(variance))


def _mended(error_db: Floats) -> Floats:
    """A reading helps where its own error is like those around it."""
    return np.asarray(_CELLS_MENDED_BY_ORACLE * np.maximum(error_db * _around(error_db), 0))


def _around(values: Floats) -> Floats:
    return np.asarray(gaussian_filter(values, _REACH_CELLS, mode=("constant", "constant", "reflect")))
