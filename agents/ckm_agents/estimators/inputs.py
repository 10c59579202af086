"""What the network is shown. SINR enters relative to the threshold; of a position, only the height."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ckm_gym import Samples
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.estimators import Estimate, FollowingSkyline

SCALE_DB = 5.0
LOGIT_SCALE = 4.0
MARGIN, LOGIT, DEVIATION, MEASURED, READING, BLOCKED, HAS_HEIGHT, HEIGHT = range(8)
_OF_THE_MASTS = 6  # Channels that follow those.
_USUAL_HEIGHT_M = 140.0
_HEIGHT_SCALE_M = 40.0


class Inputs(NamedTuple):
    """The estimate that the network corrects, and its channels [channel, z, x, y]."""

    base: Estimate
    channels: Floats


def count_of_channels(heights: bool, masts: bool) -> int:
    """How many channels a network reads."""
    if masts:
        return HEIGHT + 1 + _OF_THE_MASTS
    return HEIGHT + 1 if heights else BLOCKED + 1


def inputs_of(samples: Samples, skyline: FollowingSkyline | None = None) -> Inputs:
    """The base is Kriging's estimate, or that of an episode's `skyline`."""
    forecast = None if skyline is None else skyline.forecast(samples)
    base = samples.kriging() if forecast is None else forecast.answer
    margin = _scaled(base.estimate_db - samples.threshold_db)
    heights_m = np.full(1, _USUAL_HEIGHT_M) if samples.heights_m is None else samples.heights_m
    channels = [
        margin,
        logit(np.clip(base.outage_probability, 1e-3, 1 - 1e-3)) / LOGIT_SCALE,
        np.minimum(np.sqrt(base.variance) / SCALE_DB, 4),
        samples.measured,
        margin * samples.measured,
        samples.blocked,
        np.full(margin.shape, samples.heights_m is not None),
        np.broadcast_to(np.clip((heights_m - _USUAL_HEIGHT_M) / _HEIGHT_SCALE_M, -3, 3), margin.shape),
    ]
    if forecast is not None:  # The less the radio model is trusted, the fainter they are.
        of_the_masts = (
            np.ones(margin.shape),
            _scaled(samples.kriging().estimate_db - base.estimate_db),
            _scaled(forecast.model_db - base.estimate_db),
            _scaled(np.nan_to_num(samples.sinr_db - forecast.model_db)),
            _scaled(forecast.in_sight_db - samples.threshold_db),
            _scaled(forecast.sight_deviation_db),
        )
        channels += [np.sqrt(forecast.trust) * channel for channel in of_the_masts]
    return Inputs(base, np.ascontiguousarray(np.array(channels, np.float32).transpose(0, 3, 1, 2)))


def _scaled(values_db: Floats) -> Floats:
    return np.asarray(np.clip(values_db / SCALE_DB, -10, 10))
