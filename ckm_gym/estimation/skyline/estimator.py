"""The radio model's forecast, joined with Kriging as far as hidden readings bear it out."""

from typing import Any, NamedTuple

import numpy as np

from ckm_gym.estimation.kriging.estimators import simple_kriging
from ckm_gym.estimation.kriging.kriged_map import Estimate
from ckm_gym.estimation.kriging.process import Process, Scale
from ckm_gym.estimation.patches import NORMAL_95, patch_ranks
from ckm_gym.estimation.samples import Samples
from ckm_gym.estimation.skyline.chain import Views
from ckm_gym.estimation.skyline.inference import Model, Sight, fit_model
from ckm_gym.estimation.skyline.mixtures import Readings, chance_below, moments
from ckm_gym.estimation.skyline.patterns import Register, patterns_of
from ckm_gym.radio.scenario import Scenario
from ckm_gym.support.arrays import Floats

_FIRST_SWEEPS = 5
_LATER_SWEEPS = 2
# What the model leaves over has this correlation. It is shadowing, ripple and the register's errors.
_RESIDUAL = Process(0.0, 0.1, (Scale(0.6, 60.0, 40.0), Scale(0.3, 250.0, 100.0)))
_NEIGHBOURS = 12
_USUAL_RESIDUAL_DB2 = 6.0
_READINGS_A_WITNESS = 12  # Nearby readings go together, so this many count as one.
_LEAST_TESTED = 12  # Readings, below which none is hidden.
_HIDDEN_SHARE = 1 / 3
_PATCH_CELLS = 3.0
_USUAL_TRUST = 0.8


class Forecast(NamedTuple):
    """The answer, and by [x, y, z] what lies behind it."""

    answer: Estimate
    model_db: Floats  # The radio model's mean over the patterns of sight.
    sight_deviation_db: Floats  # Their deviation.
    in_sight_db: Floats  # With every mast in sight.
    trust: float  # The model's share of the answer, as against Kriging's.


class _Modelled(NamedTuple):
    """The radio model, with its residuals Kriged, by flat cell."""

    chance: Floats  # Of sight, [cell, k].
    model_db: Floats
    sight_variance: Floats
    estimate_db: Floats
    residual_variance: Floats


class _Mix(NamedTuple):
    trust: float = _USUAL_TRUST
    variance_scale: float = 1.0

    def of(self, kriged: Estimate, modelled: _Modelled) -> tuple[Floats, Floats]:
        """The flat estimate and its variance."""
        kriged_db = kriged.estimate_db.reshape(-1)
        own_variance = modelled.sight_variance + modelled.residual_variance
        variance = self.trust * own_variance + (1 - self.trust) * kriged.variance.reshape(-1)
        return kriged_db + self.trust * (modelled.estimate_db - kriged_db), self.variance_scale * variance


class Skyline:
    """It needs no training and has no settings. With no register it is Kriging."""

    name = "skyline"

    def estimate(self, samples: Samples) -> Estimate:
        """SINR, its variance and the probability of outage."""
        return self.for_episode().estimate(samples)

    def for_episode(self) -> "FollowingSkyline":
        """Make a form for readings that accumulate, which tests itself again only when they have doubled."""
        return FollowingSkyline()


class FollowingSkyline:
    """The estimator for one episode."""

    def __init__(self) -> None:
        self._masts: bytes | None = None
        self._antenna: Scenario | None = None
        self._fitted_on = 0

    def estimate(self, samples: Samples) -> Estimate:
        """SINR, its variance and the probability of outage."""
        return self.forecast(samples).answer

    def forecast(self, samples: Samples) -> Forecast:
        """The estimate, with the parts that a network can build on."""
        kriged = samples.kriging()
        register = Register.of(samples.masts)
        if register is None:
            return Forecast(kriged, kriged.estimate_db, 0 * kriged.variance, kriged.estimate_db, trust=0.0)
        if (masts := samples.masts.tobytes()) != self._masts:  # Masts are tilted anew between epochs.
            self._masts = masts
            self._antenna = None
        readings = _readings_of(samples, register)
        sweeps = _LATER_SWEEPS
        if self._antenna is None or len(readings.cell) > 2 * self._fitted_on:
            self._fit(samples, register, readings)
            sweeps = _FIRST_SWEEPS

        modelled = self._modelled(samples, readings, self._sight.given(readings, sweeps))
        trust = self._mix.trust
        estimate_db, variance = self._mix.of(kriged, modelled)
        # The error is a mixture: the patterns of sight, as far as they are trusted, and a normal rest.
        rest_db = np.sqrt(np.maximum(variance - trust**2 * modelled.sight_variance, 0.1 * variance))
        offset_db = self._model.misfit.offset_db
        limit_db = samples.threshold_db - estimate_db + trust * (modelled.model_db - offset_db)
        outage = chance_below(self._patterns, modelled.chance, trust, limit_db, rest_db)

        shape = samples.measured.shape
        answer = Estimate(estimate_db, variance, outage).on_grid(shape)
        if not samples.noise_db:
            answer = Estimate._make(np.where(samples.measured, kriged, answer))
        in_sight_db = self._patterns.sinr_db[:, -1] + offset_db
        return Forecast(
            answer=answer,
            model_db=modelled.model_db.reshape(shape),
            sight_deviation_db=np.sqrt(modelled.sight_variance).reshape(shape),
            in_sight_db=in_sight_db.reshape(shape),
            trust=trust,
        )

    def _fit(self, samples: Samples, register: Register, readings: Readings) -> None:
        points_m = _centres_m(samples)
        self._model: Model = fit_model(register, points_m, readings, is_loaded=samples.load_db > 0)
        if self._model.antenna != self._antenna:
            self._antenna = self._model.antenna
            self._patterns = patterns_of(register, self._antenna, points_m)
            self._views = Views.of(self._patterns.site, self._patterns.azimuth, self._patterns.elevation)
        self._sight = Sight(self._patterns, self._views, self._model)
        self._mix = self._tested_mix(samples, register) if len(readings.cell) >= _LEAST_TESTED else _Mix(trust=1.0)
        self._fitted_on = len(readings.cell)

    def _tested_mix(self, samples: Samples, register: Register) -> _Mix:
        """Hide patches of the readings, and find the mix that predicts them best."""
        hidden = patch_ranks(samples.measured, _PATCH_CELLS, np.random.default_rng(0)) >= 1 - _HIDDEN_SHARE
        if not hidden.any():
            return _Mix()
        fewer = samples.without(hidden)
        readings = _readings_of(fewer, register)
        modelled = self._modelled(fewer, readings, self._sight.given(readings, _FIRST_SWEEPS))
        kriged = fewer.kriging()
        cells = np.flatnonzero(hidden)
        readings_db = samples.sinr_db[hidden]

        missed_db = readings_db - kriged.estimate_db[hidden]
        offered_db = modelled.estimate_db[cells] - kriged.estimate_db[hidden]
        best = (missed_db @ offered_db) / (offered_db @ offered_db + 1e-12)
        doubt = np.mean((missed_db - best * offered_db) ** 2) * _READINGS_A_WITNESS / (offered_db @ offered_db + 1e-12)
        trust = _USUAL_TRUST + (best - _USUAL_TRUST) * 0.1 / (0.1 + doubt)
        mix = _Mix(float(np.clip(trust, 0, 1)))

        estimate_db, variance = (part[cells] for part in mix.of(kriged, modelled))
        needed = np.maximum(((readings_db - estimate_db) / NORMAL_95) ** 2 - samples.noise_db**2, 0) / (variance + 1e-9)
        witnesses = len(cells) / _READINGS_A_WITNESS
        scale = np.clip(np.quantile(needed, 0.95), 0.25, 100) ** (witnesses / (witnesses + 5))
        return mix._replace(variance_scale=float(scale))

    def _modelled(self, samples: Samples, readings: Readings, chance: Floats) -> _Modelled:
        model_db, sight_variance = moments(self._patterns, chance)
        model_db += self._model.misfit.offset_db
        residual_db = readings.sinr_db - model_db[readings.cell]
        witnesses = len(residual_db) / _READINGS_A_WITNESS
        mean_db = residual_db.sum() / _READINGS_A_WITNESS / (witnesses + 3)
        squares = np.sum((residual_db - mean_db) ** 2 - samples.noise_db**2) / _READINGS_A_WITNESS
        deviation_db = np.sqrt(max(squares + _USUAL_RESIDUAL_DB2, 0.01 * witnesses) / (witnesses + 1))

        scores = np.zeros(samples.measured.shape)
        scores.flat[readings.cell] = (residual_db - mean_db) / deviation_db
        noise = samples.noise_db / deviation_db
        kriged: Any = simple_kriging(
            _RESIDUAL, scores, samples.measured, ~samples.blocked, samples.cell_m, noise, _NEIGHBOURS
        )
        score, unexplained = (part.reshape(-1) for part in kriged)
        estimate_db = model_db + mean_db + deviation_db * score
        sight_variance[readings.cell] = 0.0
        return _Modelled(chance, model_db, sight_variance, estimate_db, deviation_db**2 * unexplained)


def _readings_of(samples: Samples, register: Register) -> Readings:
    """A serving sector that the register cannot place says nothing."""
    cells = np.flatnonzero(samples.measured)
    serving = np.full(len(cells), -1) if samples.serving is None else samples.serving.reshape(-1)[cells]
    return Readings(cells, samples.sinr_db.reshape(-1)[cells], np.where(np.isin(serving, register.row), serving, -1))


def _centres_m(samples: Samples) -> Floats:
    """[cell, 3], from the grid's corner and above the ground. A map that does not say gets the usual floor."""
    cells = np.indices(samples.measured.shape).reshape(3, -1).T
    centres_m = (cells + 0.5) * samples.cell_m + (0, 0, Scenario.floor_m)
    if samples.heights_m is not None:
        centres_m[:, 2] = np.maximum(samples.heights_m, 1.5)[cells[:, 2]]
    return np.asarray(centres_m)
