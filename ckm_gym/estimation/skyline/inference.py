"""Belief propagation between the readings, which tie a cell's sites together, and the skylines, which tie cells."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ckm_gym.estimation.skyline.chain import Views, chance_of_sight, level_of, prior_about
from ckm_gym.estimation.skyline.mixtures import Misfit, Readings, sight_given
from ckm_gym.estimation.skyline.patterns import Patterns, Register, patterns_of
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats

ANTENNAS = (Scenario(layout="irregular"), Scenario())  # With filled nulls, as real ones have; and ideal.
_PRIORS = np.array([prior_about(median_deg) for median_deg in (1.0, 4.0, 10.0, 20.0, 32.0)])
_SCALES_DB = np.array([0.05, 0.2, 0.5, 1.0, 1.5, 2.2, 3.5, 6.0, 12.0])
_OFFSETS_UNDER_LOAD_DB = (0.0, 1.5, 3.0, 4.0, 5.0, 6.5, 8.0, 10.0)  # Less load is less interference.
_USUAL_MISFIT = Misfit(scale_db=1.5, wrong_sector=0.1, offset_db=0.0)
_MOST_JUDGES = 300  # Readings on which the model's settings are chosen.
_READINGS_A_WITNESS = 6  # Nearby readings go together, so this many count as one.
_MOST_LOG_ODDS = 4.0
_DAMPING = 0.5
_WIDENING = 1.6  # Of the fitted scale. Neighbours share their errors, which would otherwise pass for a building.
_WRONG_SECTOR_A_DB = 0.13
_LEAST_CHANCE = 0.004


class Model(NamedTuple):
    """What the readings say of the whole map."""

    antenna: Scenario
    prior: Floats  # Of a skyline, by level.
    misfit: Misfit


def fit_model(register: Register, points_m: Floats, readings: Readings, is_loaded: bool) -> Model:
    """Choose by likelihood, as if each reading had skylines of its own. `points_m` are by flat cell."""
    if not len(readings.cell):
        return Model(ANTENNAS[0], _PRIORS.mean(axis=0), _USUAL_MISFIT)
    judges = Readings._make(np.ascontiguousarray(part[:: -(-len(part) // _MOST_JUDGES)]) for part in readings)
    points_m = points_m[judges.cell]
    judges = judges._replace(cell=np.arange(len(points_m)))
    fits = [_fit_with(antenna, patterns_of(register, antenna, points_m), judges, is_loaded) for antenna in ANTENNAS]
    return max(fits, key=lambda fit: fit[1])[0]


def _fit_with(antenna: Scenario, patterns: Patterns, judges: Readings, is_loaded: bool) -> tuple[Model, float]:
    """The best model with one antenna, and its log likelihood."""
    levels = level_of(patterns.elevation)

    def evidence(prior: Floats, misfit: Misfit) -> float:
        chance = prior.cumsum()[levels].clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        witnessed = np.log(sight_given(patterns, chance, judges, misfit)[0]).sum() / _READINGS_A_WITNESS
        return float(witnessed - np.log(misfit.scale_db / _USUAL_MISFIT.scale_db) ** 2)

    prior = _PRIORS.mean(axis=0)
    offsets = [_USUAL_MISFIT._replace(offset_db=offset_db) for offset_db in _OFFSETS_UNDER_LOAD_DB]
    misfit = max(offsets, key=lambda misfit: evidence(prior, misfit)) if is_loaded else _USUAL_MISFIT
    prior = softmax([evidence(candidate, misfit) for candidate in _PRIORS]) @ _PRIORS
    prior = 0.9 * prior + 0.1 * _PRIORS.mean(axis=0)
    scales = [misfit._replace(scale_db=scale_db) for scale_db in _SCALES_DB.tolist()]
    misfit = max(scales, key=lambda misfit: evidence(prior, misfit))
    score = evidence(prior, misfit)
    scale_db = _WIDENING * misfit.scale_db
    return Model(antenna, prior, Misfit(scale_db, min(_WRONG_SECTOR_A_DB * scale_db, 1.0), misfit.offset_db)), score


class Sight:
    """The chance that each cell is in sight of each of its sites. It keeps its messages for the next readings."""

    def __init__(self, patterns: Patterns, views: Views, model: Model) -> None:
        self._patterns = patterns
        self._views = views
        self._model = model
        self._messages = np.zeros(views.place.shape)  # Each reading's log likelihood ratios of being in sight.
        self._chance = model.prior.cumsum()[views.place % len(model.prior)]

    def given(self, readings: Readings, sweeps: int) -> Floats:
        """[cell, k], after so many more passes between the readings and the skylines."""
        messages = self._messages[readings.cell]
        for _ in range(sweeps):
            before = _log_odds(self._chance[readings.cell]) - messages  # It leaves out the reading's own message.
            before = before.clip(-_MOST_LOG_ODDS - 1, _MOST_LOG_ODDS + 1)
            _, after = sight_given(self._patterns, 1 / (1 + np.exp(-before)), readings, self._model.misfit)
            new = (_log_odds(after) - before).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
            messages = _DAMPING * messages + (1 - _DAMPING) * new
            self._chance = chance_of_sight(self._views, self._model.prior, readings.cell, messages)
        self._messages[:] = 0.0
        self._messages[readings.cell] = messages
        return self._chance.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)


def _log_odds(chance: Floats) -> Floats:
    chance = chance.clip(1e-6, 1 - 1e-6)
    return np.asarray(np.log(chance / (1 - chance)))
