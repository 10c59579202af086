"""Scores by task, and the overall score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from ckm_baselines.evaluation.statistics import gap_closed
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.references import Flown, references_of
from ckm_gym.kit.basics import Floats, Interval

_RESAMPLES = 4000


class Anchored(NamedTuple):
    """Rewards on one task: a policy's by [run, episode], and by episode those of the policies that score 0 and 1."""

    own: Floats
    zero: Floats
    one: Floats

    @classmethod
    def of(cls, task: str, flown: Flown) -> "Anchored":
        """Set a policy's rewards beside the shipped flights of its track."""
        zero, one = (references_of(task)[name].scores["reward"][0] for name in anchors_of(task, flown.track))
        return cls(flown.scores["reward"], zero, one)

    def score(self) -> Interval:
        """The share of the gap that the policy's mean reward closes."""
        share = gap_closed(self.own, self.zero[None], self.one[None])
        assert share is not None, "every task's gap is above zero"
        return share


def overall(tasks: Sequence[Anchored]) -> Interval:
    """The interquartile mean of the scores of all tasks and runs, with a stratified bootstrap's 95 % interval.

    That is the method of Agarwal et al. (arXiv:2108.13264), which draws each task's runs anew. Here its episodes are
    drawn anew as well, the same for the policy and the anchors, so that a single run has an interval too. Every task
    weighs the same, however many runs it has.
    """
    rng = np.random.default_rng(0)
    width = math.lcm(*(len(task.own) for task in tasks))
    columns = []
    for task in tasks:
        runs, episodes = task.own.shape
        shares = rng.multinomial(episodes, np.full(episodes, 1 / episodes), 1 + _RESAMPLES) / episodes
        picked = rng.integers(runs, size=(1 + _RESAMPLES, runs))
        # The first row is the sample itself.
        shares[0] = 1 / episodes
        picked[0] = np.arange(runs)
        scores = shares @ (task.own - task.zero).T / (shares @ (task.one - task.zero))[:, None]
        columns.append(np.tile(np.take_along_axis(scores, picked, axis=1), width // runs))
    mean, *resampled = trim_mean(np.hstack(columns), 0.25, axis=1).tolist()
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return {"mean": mean, "low": low, "high": high}
