"""The estimator `blend`: a fitted Gaussian process and a learned estimator, mixed as the map at hand suggests."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ckm_agents.estimators.estimator import NetworkEstimator
from ckm_gym import Samples
from ckm_gym.kit.basics import Floats
from ckm_gym.kit.estimators import NORMAL_95, Fitted, patch_ranks

_Answer = tuple[Floats, Floats, Floats]
_FOLDS = 3
_PATCH_CELLS = 3.0
_LEAST_READINGS = 48
_ENOUGH_HELD_OUT = 3000
_PRIOR_CELLS = 60  # The usual scales count as much as this many held-out readings.
# What is expected of the process's share before any reading, as set on tuning seeds: near 0.7, unless the map is like
# those that the belief learned from, where it is 0.
_SHARES = np.linspace(0, 1, 51)
_SHARE_PRIOR = np.exp(-0.5 * ((_SHARES - 0.7) / 0.12) ** 2) + 0.45 * (_SHARES == 0)
_READINGS_A_WITNESS = 12  # Errors in one patch go together, so this many readings count as one.


class _Mix(NamedTuple):
    """The defaults serve until there are enough readings to hold some out."""

    fitted_share: float = 0.7  # Of the estimate and the variance.
    learned_scale: float = 1.0  # On the learned estimator's variance,
    scale: float = 1.0  # and on the mixed one.
    normal_share: float = 0.7  # Of the probability of outage: that of a normal error, as against the learned one.

    def of(self, fitted: _Answer, learned: _Answer, threshold_db: float) -> _Answer:
        fitted_db, fitted_variance, _ = fitted
        learned_db, learned_variance, outage = learned
        estimate_db = _between(learned_db, fitted_db, self.fitted_share)
        variance = self.scale * _between(self.learned_scale * learned_variance, fitted_variance, self.fitted_share)
        normal = ndtr((threshold_db - estimate_db) / np.sqrt(variance + 1e-12))
        return estimate_db, variance, np.clip(_between(outage, normal, self.normal_share), 0, 1)


@dataclass(frozen=True)
class Blend:
    """It hides patches of the readings from both, and takes the mix that predicts those best."""

    learned: NetworkEstimator
    name: str = "blend"

    @property
    def weight_files(self) -> tuple[Path, ...]:
        """The network's."""
        return self.learned.weight_files

    @property
    def training_steps(self) -> int | None:
        """The network's."""
        return self.learned.training_steps

    def estimate(self, samples: Samples) -> _Answer:
        """SINR, its variance and the probability of outage."""
        return self.for_episode().estimate(samples)

    def for_episode(self) -> "_Following":
        """Make a form for readings that accumulate, which chooses the mix again only when they have doubled."""
        return _Following(self.learned)


class _Following:
    def __init__(self, learned: NetworkEstimator) -> None:
        self._learned = learned
        self._fitted = Fitted().for_episode()
        self._mix = _Mix()
        self._chosen_on = 0

    def estimate(self, samples: Samples) -> _Answer:
        if (count := int(samples.measured.sum())) >= max(2 * self._chosen_on, _LEAST_READINGS):
            self._mix = _best_mix(samples, self._learned)
            self._chosen_on = count
        fitted = self._fitted.estimate(samples)
        mixed = self._mix.of(fitted, self._learned.estimate(samples), samples.threshold_db)
        estimate_db, variance, outage = np.where(samples.measured, fitted, mixed)
        return estimate_db, variance, outage


def _best_mix(samples: Samples, learned_belief: NetworkEstimator) -> _Mix:
    ranks = patch_ranks(samples.measured, _PATCH_CELLS, np.random.default_rng(0))
    columns = list[Floats]()
    for fold in range(_FOLDS):
        hidden = np.floor(ranks * _FOLDS) == fold
        fewer = samples.without(hidden)
        answers = [*Fitted().estimate(fewer), *learned_belief.estimate(fewer), samples.sinr_db]
        columns.append(np.array([part[hidden] for part in answers]))
        if sum(part.shape[1] for part in columns) >= _ENOUGH_HELD_OUT:
            break
    fitted, learned, (readings_db,) = map(tuple, np.split(np.hstack(columns), [3, 6]))
    fitted_db, _, _ = fitted
    learned_db, learned_variance, learned_outage = learned
    trust = len(readings_db) / (len(readings_db) + _PRIOR_CELLS)
    noise_db2 = samples.noise_db**2

    def share(first: Floats, other: Floats, wanted: Floats) -> float:
        """The posterior mean of the second one's share."""
        squared = np.mean((_between(first, other, _SHARES[:, None]) - wanted) ** 2, axis=1) + 1e-12
        belief = _SHARE_PRIOR * (squared.min() / squared) ** (len(wanted) / _READINGS_A_WITNESS / 2)
        return float(belief @ _SHARES / belief.sum())

    def scale(estimate_db: Floats, variance: Floats) -> float:
        """The factor on a variance that puts 95 % of the readings inside their interval."""
        needed = np.maximum(((readings_db - estimate_db) / NORMAL_95) ** 2 - noise_db2, 0) / (variance + 1e-12)
        return float(np.clip(np.quantile(needed, 0.95), 0.25, 1e4) ** trust)

    mix = _Mix(share(learned_db, fitted_db, readings_db), scale(learned_db, learned_variance), 1.0, 1.0)
    mix = mix._replace(scale=scale(*mix.of(fitted, learned, samples.threshold_db)[:2]))
    *_, normal = mix.of(fitted, learned, samples.threshold_db)
    outage = 1.0 * (readings_db < samples.threshold_db)
    return mix._replace(normal_share=share(learned_outage, normal, outage))


def _between(first: Any, other: Any, share: Any) -> Any:
    return first + share * (other - first)
