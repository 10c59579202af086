"""The cells that a survey never reached, drawn anew for each episode."""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np

from ckm_gym.estimation.kriging.surveys import Draws, SurveyModel
from ckm_gym.maps.channel_map import ChannelMap, sharing
from ckm_gym.support.memory import Recent

# Both go by a survey's content, so that the environments of a process share one fit.
_FITS = Recent[SurveyModel](100_000, lambda _: 1)
_DRAWS = Recent[Draws](300_000_000, lambda draws: draws.nbytes)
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
    draws = _DRAWS.get(_DIGESTS[survey], lambda: _draws(survey))
    sinr_db = survey.sinr_db.copy()
    (sinr_db.reshape(-1)[draws.wanted],) = draws.draw(rng)
    return sharing(survey, sinr_db=sinr_db)


def _draws(survey: ChannelMap) -> Draws:
    real = survey.real
    gaps = np.flatnonzero(~survey.real & ~survey.blocked)
    usual_db = float(survey.sinr_db.reshape(-1)[gaps].mean())
    model = _FITS.get(_DIGESTS[survey], lambda: SurveyModel.fit(survey.sinr_db, real, survey.cell_m, usual_db))
    return Draws(model, survey.sinr_db, real, survey.cell_m, gaps)
