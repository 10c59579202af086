"""A sector antenna: the 3GPP element (TR 38.901, Table 7.3-1) in a vertical array at half a wavelength.

Its linear gain is `array_gain` times the greater of `null_gain` and the product of two `plane_gain`s, one for the
elevation and one for the azimuth off boresight. Capping the summed attenuation also caps each plane's, so one floor
serves for the standard's three.
"""

import numpy as np

from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats

NEPERS_PER_DB = np.log(10) / 10


def plane_gain(angle: Floats, scenario: Scenario) -> Floats:
    """The element's gain in one plane, at an angle in radians from -pi to pi."""
    return np.asarray(np.exp(angle * angle * (-12 * NEPERS_PER_DB / np.radians(scenario.beamwidth_deg) ** 2)))


def null_gain(scenario: Scenario) -> float:
    """The element's least gain."""
    return float(10 ** (-scenario.null_db / 10))


def array_gain(sine_of_elevation: Floats, tilt_deg: Floats, scenario: Scenario) -> Floats:
    """The element's peak gain times sin^2(N s/2) / (N sin^2(s/2)), for the phase step s between elements."""
    half_step = np.pi / 2 * (sine_of_elevation + np.sin(np.radians(tilt_deg))) + 1e-100  # Not 0 on the main lobe.
    # sin^2 = tan^2 / (1 + tan^2), and NumPy's tangent is several times as fast as its sine.
    step_tan2 = np.tan(half_step) ** 2
    array_tan2 = np.tan(scenario.elements * half_step) ** 2
    array = array_tan2 * (1 + step_tan2) / (step_tan2 * (1 + array_tan2))
    if scenario.array_null_db is not None:
        array = np.maximum(array, scenario.elements**2 * 10 ** (-scenario.array_null_db / 10))
    return np.asarray(array * (10 ** (scenario.element_gain_dbi / 10) / scenario.elements))
