"""3GPP urban-macro path loss, for aerial and for terrestrial heights."""

import numpy as np

from ckm_gym.support.arrays import Bools, Floats

_AERIAL_ABOVE_M = 22.5
_LIGHT_M_PER_NS = 0.3


def path_loss_db(
    distance_m: Floats, height_m: Floats, in_sight: Bools, frequency_ghz: Floats, mast_m: Floats
) -> Floats:
    """Loss over a straight-line distance to a receiver at a height; the arrays broadcast.

    TR 36.777 Table B-2 (UMa-AV) above 22.5 m. Its NLoS formula stops at 100 m and is extrapolated above.
    TR 38.901 Table 7.4.1-1 (UMa, environment height 1 m) at and below 22.5 m.
    """
    lg_d = np.log10(np.maximum(distance_m, 1.0))
    carrier_db = 20 * np.log10(frequency_ghz)
    los = 22 * lg_d + (28 + carrier_db)
    nlos = (46 - 7 * np.log10(height_m)) * lg_d + (20 * np.log10(40 * np.pi * frequency_ghz / 3) - 17.5)
    low = height_m <= _AERIAL_ABOVE_M
    if np.any(low):
        breakpoint_m = 4 * (mast_m - 1) * (np.maximum(height_m, 1.5) - 1) * frequency_ghz / _LIGHT_M_PER_NS
        breakpoint_3d_m2 = breakpoint_m**2 + (mast_m - height_m) ** 2
        far = 28 + 40 * lg_d + carrier_db - 9 * np.log10(breakpoint_3d_m2)
        los = np.where(low & (distance_m**2 > breakpoint_3d_m2), far, los)
        nlos = np.where(low, 13.54 + 39.08 * lg_d + carrier_db - 0.6 * (height_m - 1.5), nlos)
    return np.asarray(np.where(in_sight, los, np.maximum(los, nlos)))
