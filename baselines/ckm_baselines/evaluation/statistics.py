"""Means with 95 % intervals, over episodes and, where a method has several, over its training runs."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ckm_baselines.evaluation.metrics import METRICS, limits_of
from ckm_gym.kit.basics import Floats, Interval, Limits, estimate

AT_THE_END = ("mse", "nmse")
COMPARED = ("reward", "distance_m", "outage_m", "measured", "mse", "mse_equal_distance", "time_s", "energy_j")
TRACKS = ("lattice", "free")
TRACK_TITLES = {"lattice": "On the lattice", "free": "In free flight"}
Scores = dict[str, dict[str, Floats]]


def by_round(rounds: pd.DataFrame, column: str) -> Floats:
    """One policy's column as [run, episode, round]. For a fleet it is the mean over its UAVs."""
    shape = [rounds[key].nunique() for key in ("run", "seed", "round")]
    by_uav = np.asarray(rounds.sort_values(["run", "seed", "round"])[column], float).reshape(*shape, -1)
    return np.asarray(by_uav.mean(axis=3))


def mse_by_distance(rounds: pd.DataFrame) -> tuple[Floats, Floats]:
    """One policy's distance flown so far and MSE, from reset on, as [run, episode, round + 1]."""
    flown_m = np.pad(by_round(rounds, "distance_m").cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    return flown_m, np.concatenate([by_round(rounds, "mse_before")[..., :1], by_round(rounds, "mse")], axis=2)


def track_of(paths: Collection[Any]) -> str:
    """`free` if any leg leaves the lattice's axes."""
    return TRACKS[any((np.count_nonzero(np.diff(path, axis=0), axis=1) > 1).any() for path in paths)]


def episode_scores(rounds: pd.DataFrame, own_metrics: Sequence[str] = ()) -> Scores:
    """Each policy's metrics, as [run, episode].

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
        known = [name for name in (*METRICS, *own_metrics) if name in group and group[name].notna().all()]
        scores[policy] = (
            {column: by_round(group, column).mean(axis=2) for column in known}
            | {column: by_round(group, column)[..., -1] for column in AT_THE_END}
            | {"mse_equal_distance": np.array(equal)}
        )
    return scores


def summarise(
    rounds: pd.DataFrame,
    references: Sequence[str],
    oracles: Collection[str] = ("oracle",),
    own_metrics: Sequence[str] = (),
    bounds: Collection[str] | None = None,
) -> dict[str, Any]:
    """Each policy's track and means, and against each reference that was flown its paired differences.

    The gap closed is given only where the policy, the reference and one of the `bounds` share a track. Those are
    the oracles that plan for the whole objective; by default all do.
    """
    scores = episode_scores(rounds, own_metrics)
    tracks = {policy: track_of(group["path"]) for policy, group in rounds.groupby("policy", sort=False)}
    best = {
        tracks[name]: name
        for name in sorted(
            scores.keys() & (oracles if bounds is None else bounds), key=lambda name: scores[name]["reward"].mean()
        )
    }

    limits = {name: limits_of(name, rounds.get(name)) for name in (*METRICS, *own_metrics)}

    def against(policy: str, reference: str) -> dict[str, Any]:
        result: dict[str, Any] = {
            name: difference(values, scores[reference][name], limits[name])
            for name, values in scores[policy].items()
            if name in scores[reference]
        }
        oracle = best.get(tracks[policy]) if tracks[policy] == tracks[reference] else None
        base = scores[reference]["reward"]
        return result | {
            "gap_closed": None
            if oracle is None
            else gap_closed(scores[policy]["reward"], base, scores[oracle]["reward"]),
            "reward_by_run": [estimate(run[None], -base) for run in scores[policy]["reward"]],
        }

    return {
        policy: {
            "runs": len(metrics["reward"]),
            "track": tracks[policy],
            "is_oracle": policy in oracles,
            **dict.fromkeys(METRICS),
            **{name: estimate(values, limits=limits[name]) for name, values in metrics.items()},
            "against": {name: against(policy, name) for name in references if name in scores and name != policy},
        }
        for policy, metrics in scores.items()
    }


def gap_closed(policy: Floats, reference: Floats, oracle: Floats) -> Interval | None:
    """A ratio of means, with the interval of its linear approximation. A gap that may be zero has no share."""
    gap = estimate(oracle, -reference)
    if min(gap["mean"], gap["mean"] if gap["low"] is None else gap["low"]) <= 0:
        return None
    share = float(policy.mean() - reference.mean()) / gap["mean"]
    return estimate(policy / gap["mean"] + share, (share - 1) / gap["mean"] * reference, -share / gap["mean"] * oracle)


def difference(values: Floats, others: Floats, limits: Limits) -> Interval:
    """Paired, of a metric that lies within some limits."""
    return estimate(values, -others, limits=(limits[0] - limits[1], limits[1] - limits[0]))


def differences(scores: Scores, pairs: Sequence[tuple[str, str]], name: str = "reward") -> list[Interval]:
    """For each pair of policies, the first one's metric less the second's."""
    limits = limits_of(
        name, np.concatenate([metrics[name].reshape(-1) for metrics in scores.values() if name in metrics])
    )
    return [difference(scores[policy][name], scores[other][name], limits) for policy, other in pairs]


def all_differences(scores: Scores, pair: tuple[str, str]) -> dict[str, Interval]:
    """The first policy's score less the second's, in every metric that both have."""
    return {name: differences(scores, [pair], name)[0] for name in scores[pair[0]] if name in scores[pair[1]]}
