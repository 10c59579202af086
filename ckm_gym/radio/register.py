"""What an operator has on record of its own network."""

import numpy as np

from ckm_gym.radio.network import Network
from ckm_gym.support.arrays import Floats

# An irregular network's record is off by up to so much, and has its azimuths rounded.
_POSITION_M = 5.0
_HEIGHT_M = 1.0
_TILT_DEG = 0.7
_POWER_DB = 1.0
_AZIMUTH_STEP_DEG = 10


def register_of(network: Network, is_exact: bool = False) -> Floats:
    """A row for each sector, as a map's `mast_register` holds it. A regular network's record has no errors."""
    masts = network.masts
    sites_m = masts.sites_m
    tilt_deg = masts.tilt_deg
    power_dbm = masts.power_dbm
    azimuth_deg = 90 - masts.bearing_deg
    if network.scenario.layout == "irregular" and not is_exact:
        rng = np.random.default_rng([network.shadowing_seed, 3])
        sites_m = sites_m + rng.uniform(-1, 1, sites_m.shape) * (_POSITION_M, _POSITION_M, _HEIGHT_M)
        tilt_deg = tilt_deg + rng.uniform(-_TILT_DEG, _TILT_DEG, len(tilt_deg))
        power_dbm = power_dbm + rng.uniform(-_POWER_DB, _POWER_DB, len(power_dbm))
        azimuth_deg = _AZIMUTH_STEP_DEG * np.rint(azimuth_deg / _AZIMUTH_STEP_DEG)
    site = masts.site
    return np.column_stack([sites_m[site], azimuth_deg % 360, tilt_deg[site], power_dbm, masts.frequency_ghz[site]])
