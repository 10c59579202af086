"""Scores by task, and over the tasks."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from scipy.stats import trim_mean

from ckm_baselines.evaluation.statistics import gap_closed
from ckm_baselines.suite.protocol import anchors_of
from ckm_baselines.suite.references import Flown, episodes_of, references_of
from ckm_gym.kit.basics import Bools, Floats, Interval, Ints

FLOOR = -1.0
_RESAMPLES = 4000


class Anchored(NamedTuple):
    """Rewards on one task: a policy's by [run, episode], and by episode those of the policies that score 0 and 1."""

    own: Floats
    zero: Floats
    one: Floats
    map_index: Ints | None = None  # Where episodes share their maps.

    @classmethod
    def of(cls, task: str, flown: Flown) -> "Anchored":
        """Set a policy's rewards beside the shipped flights of its track."""
        zero, one = (references_of(task)[name].scores["reward"][0] for name in anchors_of(task, flown.track))
        return cls(flown.scores["reward"], zero, one, episodes_of(task).map_index)

    def only(self, episodes: Bools) -> "Anchored":
        """The rewards in some episodes, each of which has a city of its own."""
        return Anchored(self.own[:, episodes], self.zero[episodes], self.one[episodes])

    def score(self) -> Interval:
        """The share of the gap that the policy's mean reward closes."""
        share = mean_score([self]) if self.map_index is not None else None
        share = share or gap_closed(self.own, self.zero[None], self.one[None])
        return share or {"mean": _Linear.of(self).score, "low": None, "high": None}  # The gap may be zero.


class _Linear(NamedTuple):
    """A task's score, and its linear approximation's errors."""

    score: float
    by_run: Floats
    by_episode: Floats

    @classmethod
    def of(cls, task: Anchored) -> "_Linear":
        gap = np.mean(task.one - task.zero)
        shares = (task.own - task.zero) / gap
        score = float(shares.mean())
        return cls(score, shares.mean(axis=1) - score, shares.mean(axis=0) - score * (task.one - task.zero) / gap)


def mean_score(tasks: Sequence[Anchored], floor: float = -math.inf, less: Sequence[Anchored] = ()) -> Interval:
    """The mean of the tasks' scores, each raised to a floor; or that `less` another policy's, paired by episode.

    Each source of error gets Student's t for its own number of draws, and they add in squares. Tasks share their
    seeds' cities, and one network may fly them all, so errors are summed over the tasks by seed and by run first.
    """
    mean = 0.0
    by_seed = np.zeros(max(task.own.shape[1] for task in tasks))
    by_map = defaultdict[int, Floats](lambda: np.zeros(1))
    by_run = defaultdict[tuple[int, int], Floats](lambda: np.zeros(1))
    for sign, policy in ((1, tasks), (-1, less)):
        for index, task in enumerate(policy):
            linear = _Linear.of(task)
            mean += sign * max(linear.score, floor) / len(tasks)
            if linear.score < floor and (task.score()["high"] or math.inf) < floor:
                continue
            runs, episodes = task.own.shape
            by_run[sign, runs] = by_run[sign, runs] + linear.by_run / runs / len(tasks)
            errors = sign * linear.by_episode / episodes / len(tasks)
            if task.map_index is None:
                by_seed[:episodes] += errors
            else:
                by_map[index] = by_map[index] + np.bincount(task.map_index, errors)
    fewest = min(task.own.shape[1] for task in tasks)
    sources = [(by_seed, fewest), *((errors, len(errors)) for errors in (*by_map.values(), *by_run.values()))]
    half = _half_width(sources)
    return {"mean": mean, "low": mean - half, "high": mean + half}


def _half_width(sources: Iterable[tuple[Floats, int]]) -> float:
    """Each source has its independent parts of the error, and the number of draws that they rest on."""
    squares = (
        stdtrit(draws - 1, 0.975) ** 2 * draws / (draws - 1) * (errors @ errors)
        for errors, draws in sources
        if draws > 1
    )
    return math.sqrt(sum(squares))


def interquartile_mean(tasks: Sequence[Anchored]) -> Interval:
    """Of the scores of all tasks and runs, with a stratified bootstrap's interval: the overall score of v0.

    That is the method of Agarwal et al. (arXiv:2108.13264), which draws each task's runs anew. Here its episodes are
    drawn anew as well, the same for the policy and the anchors. Every task weighs the same, however many runs it has.
    With two or three runs the interval is too narrow, above all if one network flies every task.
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
