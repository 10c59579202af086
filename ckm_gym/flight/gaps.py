"""The cells that a survey never reached, drawn anew for each episode."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np

from ckm_gym.kriging.draws import Sampler
from ckm_gym.kriging.process import Process, fit_process
from ckm_gym.maps.channel_map import ChannelMap, sharing
from ckm_gym.support.memory import Recent

# Both go by a survey's content, so that the environments of a process share one fit.
_FITS = Recent[Process](100_000, lambda _: 1)
_SAMPLERS = Recent[Sampler](300_000_000, lambda sampler: sampler.nbytes)
_DIGESTS: WeakKeyDictionary[ChannelMap, bytes] = WeakKeyDictionary()


def has_gaps(channel_map: ChannelMap) -> bool:
    """Whether some free cells were not surveyed."""
    return channel_map.surveyed is not None and not (channel_map.surveyed | channel_map.blocked).all()


def with_drawn_gaps(survey: ChannelMap, rng: np.random.Generator) -> ChannelMap:
    """The surveyed values, and one draw for the rest. The survey must not be changed afterwards."""
    if not has_gaps(survey):
        return survey
    if survey not in _DIGESTS:
        real_db = np.where(survey.real, survey.sinr_db, np.inf)
        grid = repr((survey.shape, survey.cell_m)).encode() + survey.blocked.tobytes()
        _DIGESTS[survey] = hashlib.sha256(grid + real_db.tobytes()).digest()
    sampler = _SAMPLERS.get(_DIGESTS[survey], lambda: _sampler(survey))
    return sharing(survey, sinr_db=sampler.draw(survey.sinr_db, rng))


def _sampler(survey: ChannelMap) -> Sampler:
    real, gaps = survey.real, ~survey.real & ~survey.blocked
    usual_db = float(survey.sinr_db[gaps].mean())
    process = _FITS.get(_DIGESTS[survey], lambda: fit_process(survey.sinr_db, real, survey.cell_m, 0.0, usual_db))
    return Sampler(process, survey.shape, survey.cell_m, np.flatnonzero(real), np.flatnonzero(gaps))
