"""A sector antenna: the 3GPP element (TR 38.901, Table 7.3-1) in a vertical array at half a wavelength."""

import numpy as np

from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats

NEPERS_PER_DB = np.log(10) / 10


def sector_gain(zenith_deg: Floats, azimuth_deg: Floats, tilt_deg: float, scenario: Scenario) -> Floats:
    """Linear gain towards a zenith angle (90 is the horizon) and an azimuth off boresight; the two broadcast."""
    off_deg = (azimuth_deg + 180) % 360 - 180
    vertical, horizontal = (
        np.exp(-12 * NEPERS_PER_DB * (angle / scenario.beamwidth_deg) ** 2) for angle in (zenith_deg - 90, off_deg)
    )
    # Capping the summed attenuation also caps each plane's, so one floor serves for the standard's three.
    element = np.maximum(vertical * horizontal, 10 ** (-scenario.null_db / 10))
    peak = 10 ** (scenario.element_gain_dbi / 10)
    return np.asarray(element * (peak * _array_gain(zenith_deg, tilt_deg, scenario.elements)))


def _array_gain(zenith_deg: Floats, tilt_deg: float, elements: int) -> Floats:
    """sin^2(N s/2) / (N sin^2(s/2)), as a Chebyshev recurrence that has no pole on the main lobe."""
    twice_cosine = 2 * np.cos(np.pi / 2 * (np.cos(np.radians(zenith_deg)) - np.cos(np.radians(90 + tilt_deg))))
    previous, ratio = np.zeros_like(twice_cosine), np.ones_like(twice_cosine)
    for _ in range(elements - 1):
        previous, ratio = ratio, twice_cosine * ratio - previous
    return np.asarray(ratio**2 / elements)
