"""Means with 95 % bootstrap intervals. Episodes are resampled, never rounds, and so are a method's training runs."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ckm_gym.support.arrays import Floats

RESAMPLES = 4000
PER_ROUND = ("reward", "distance_m", "outage_m", "fading_outage_m", "measured", "plan_s", "overridden")
AT_THE_END = ("mse", "nmse")
COMPARED = ("reward", "distance_m", "outage_m", "measured", "mse", "mse_equal_distance")


class Estimate(TypedDict):
    """A mean and its interval. One episode gives no interval."""

    mean: float
    low: float | None
    high: float | None


def resampled_means(values: Floats, stream: int = 0) -> Floats:
    """Bootstrap means [resample, ...] of values [run, episode, ...].

    Every call draws the same episodes, so differences and ratios of the results are paired.
    Runs are drawn from `stream`, since one method's runs have nothing to do with another's.
    """
    runs, episodes = values.shape[:2]
    episode_shares = (
        np.random.default_rng(0).multinomial(episodes, np.full(episodes, 1 / episodes), RESAMPLES) / episodes
    )
    run_shares = np.random.default_rng([1, stream]).multinomial(runs, np.full(runs, 1 / runs), RESAMPLES) / runs
    return np.asarray(np.einsum("br,br...->b...", run_shares, np.tensordot(episode_shares, values, (1, 1))))


def estimate(values: Floats) -> Estimate:
    """The mean of values [run, episode]."""
    return _interval(values.mean(), resampled_means(values), values.shape[1])


def by_round(rounds: pd.DataFrame, column: str) -> Floats:
    """One policy's column as [run, episode, round]."""
    shape = [rounds[key].nunique() for key in ("run", "seed", "round")]
    return np.asarray(rounds.sort_values(["run", "seed", "round"])[column], float).reshape(shape)


def mse_by_distance(rounds: pd.DataFrame) -> tuple[Floats, Floats]:
    """One policy's distance flown so far and MSE, from reset on, as [run, episode, round + 1]."""
    flown_m = np.pad(by_round(rounds, "distance_m").cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    return flown_m, np.concatenate([by_round(rounds, "mse_before")[..., :1], by_round(rounds, "mse")], axis=2)


def episode_scores(rounds: pd.DataFrame) -> dict[str, dict[str, Floats]]:
    """By policy and metric, [run, episode].

    `mse_equal_distance` is the MSE at the least total distance that any policy flew in that episode.
    """
    groups = dict(list(rounds.groupby("policy", sort=False)))
    curves = {policy: mse_by_distance(group) for policy, group in groups.items()}
    common_m = np.min([flown_m[..., -1].min(axis=0) for flown_m, _ in curves.values()], axis=0)
    scores = {}
    for policy, group in groups.items():
        equal = [
            [np.interp(*episode) for episode in zip(common_m, *run, strict=True)]
            for run in zip(*curves[policy], strict=True)
        ]
        scores[policy] = (
            {column: by_round(group, column).mean(axis=2) for column in PER_ROUND}
            | {column: by_round(group, column)[..., -1] for column in AT_THE_END}
            | {"mse_equal_distance": np.array(equal)}
        )
    return scores


def summarise(rounds: pd.DataFrame, references: Sequence[str]) -> dict[str, Any]:
    """Each policy's means, and against each reference that was flown its paired differences and gap closed."""
    scores = episode_scores(rounds)
    episodes = rounds["seed"].nunique()
    samples = {
        policy: {metric: resampled_means(values, stream) for metric, values in metrics.items()}
        for stream, (policy, metrics) in enumerate(scores.items())
    }

    def difference(policy: str, reference: str, metric: str) -> tuple[float, Floats]:
        mean = scores[policy][metric].mean() - scores[reference][metric].mean()
        return float(mean), samples[policy][metric] - samples[reference][metric]

    def against(policy: str, reference: str) -> dict[str, Any]:
        result: dict[str, Any] = {
            metric: _interval(*difference(policy, reference, metric), episodes) for metric in COMPARED
        }
        gain, gains = difference(policy, reference, "reward")
        gap, gaps = difference("oracle", reference, "reward") if "oracle" in scores else (0.0, gains)
        # A share of a gap that may be zero has no meaning.
        clear = gap > 0 and np.quantile(gaps, 0.025) > 0
        result["gap_closed"] = _interval(gain / gap, gains[gaps > 0] / gaps[gaps > 0], episodes) if clear else None
        base = scores[reference]["reward"].mean(axis=0)
        return result | {"reward_by_run": [estimate((run - base)[None]) for run in scores[policy]["reward"]]}

    return {
        policy: {
            "runs": len(metrics["reward"]),
            **{
                metric: _interval(values.mean(), samples[policy][metric], episodes)
                for metric, values in metrics.items()
            },
            "against": {name: against(policy, name) for name in references if name in scores and name != policy},
        }
        for policy, metrics in scores.items()
    }


def _interval(mean: float, samples: Floats, episodes: int) -> Estimate:
    if episodes < 2:
        return {"mean": float(mean), "low": None, "high": None}
    low, high = np.quantile(samples, [0.025, 0.975])
    return {"mean": float(mean), "low": float(low), "high": float(high)}
