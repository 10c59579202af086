"""A survey as a random field: a Gaussian process over the normal scores of its readings.

SINR is skewed, and varies more where it is high. Drawn as it is, it would fall into outage too seldom just where
planners fly; drawn as normal scores and mapped back, it keeps the survey's own distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ckm_gym.estimation.kriging.draws import Sampler
from ckm_gym.estimation.kriging.estimators import LocalKriging
from ckm_gym.estimation.kriging.process import LEAST_READINGS, Process, fit_process
from ckm_gym.support.arrays import Bools, Floats, Ints

_KNOTS = 48
_FAR_SCORE = 1000.0
_FOLDS = 5
_BLOCK_CELLS = 5
_MOST_HELD_OUT = 2000
_SPREADS = np.geomspace(1, 2, 30)
_SAFEST_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class SurveyModel:
    """The process, and the knots of the rising broken line between its scores and dB."""

    process: Process
    scores: Floats
    values_db: Floats

    @classmethod
    def fit(cls, values_db: Floats, known: Bools, cell_m: float, usual_db: float) -> "SurveyModel":
        """Fit a survey. With few readings the scores are the values; with none, they vary around `usual_db`."""
        levels_db, counts = np.unique(values_db[known], return_counts=True)
        scores = knots_db = np.array([-1e6, 1e6])
        if counts.sum() >= LEAST_READINGS and np.ptp(levels_db) > 1e-3:
            normal = ndtri((counts.cumsum() - counts / 2) / counts.sum())
            kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _KNOTS)))
            # Past the extreme readings the line goes on at the survey's mean slope.
            beyond = np.r_[-_FAR_SCORE, np.zeros(len(kept)), _FAR_SCORE]
            scores = np.pad(normal[kept], 1, "edge") + beyond
            knots_db = np.pad(levels_db[kept], 1, "edge") + beyond * values_db[known].std()
        process = fit_process(np.interp(values_db, knots_db, scores), known, cell_m, usual_mean_db=usual_db)
        return cls(process, scores, knots_db)

    def to_scores(self, values_db: Floats | float) -> Floats:
        """Turn values in dB into normal scores."""
        return np.asarray(np.interp(values_db, self.values_db, self.scores))

    def to_db(self, scores: Floats) -> Floats:
        """The way back."""
        return np.asarray(np.interp(scores, self.scores, self.values_db))

    def spread_needed(self, values_db: Floats, known: Bools, cell_m: float, threshold_db: float) -> float:
        """The factor, from 1 to 2, on the errors' deviation at which the process predicts outage in the safest cells.

        Routes keep to the cells that look safe, so blocks of readings are held out, and the outage among the safest
        two fifths of them is counted.
        """
        if known.sum() < _FOLDS * LEAST_READINGS:
            return 1.0
        scores = self.to_scores(values_db).reshape(-1)
        limit = self.to_scores(threshold_db)
        rng = np.random.default_rng(0)
        x, y, _ = np.indices(known.shape)
        folds = (x // _BLOCK_CELLS + 2 * (y // _BLOCK_CELLS)) % _FOLDS
        margins = []
        outage = []
        for fold in range(_FOLDS):
            rest = known & (folds != fold)
            tested = np.zeros(known.shape, bool)
            tested.flat[rng.permutation(np.flatnonzero(known & ~rest))[:_MOST_HELD_OUT]] = True
            if rest.any() and tested.any():
                cells, mean, variance = LocalKriging(rest, tested, cell_m, self.process).everything(scores)
                margins.append((mean - limit) / np.sqrt(variance + 1e-12))
                outage.append(scores[cells] < limit)
        if not margins:
            return 1.0
        margin = np.concatenate(margins)
        in_outage = np.concatenate(outage)
        safest = margin >= np.quantile(margin, 1 - _SAFEST_SHARE)
        predicted = ndtr(-margin[safest] / _SPREADS[:, None]).sum(axis=1)
        return float(_SPREADS[np.abs(predicted - in_outage[safest].sum()).argmin()])


class Draws:
    """Draws of some flat cells, given a grid's known ones. No other cell of the grid is read."""

    def __init__(self, model: SurveyModel, values_db: Floats, known: Bools, cell_m: float, wanted: Ints) -> None:
        self._model = model
        self._sampler = Sampler(model.process, known.shape, cell_m, np.flatnonzero(known), wanted)
        self._scores = np.where(known, model.to_scores(values_db), 0.0).reshape(-1)
        self.wanted = wanted

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return self._sampler.nbytes + self._scores.nbytes + self.wanted.nbytes

    def draw(self, rng: np.random.Generator, count: int = 1, spread: float = 1.0) -> Floats:
        """[draw, wanted cell], in dB. `spread` scales the deviations from the conditional mean."""
        noise = spread * rng.standard_normal((count, len(self.wanted)))
        return self._model.to_db(self._sampler.draw(self._scores, noise))
