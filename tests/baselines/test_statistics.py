import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ckm_baselines.evaluation import pareto
from ckm_baselines.evaluation.rounds import COLUMNS
from ckm_baselines.evaluation.statistics import summarise


def rounds_of(policy, rewards, **columns):
    """Rows for rewards [run, episode, round]."""
    run, seed, index = np.indices(rewards.shape).reshape(3, -1)
    return pd.DataFrame(
        dict.fromkeys(COLUMNS, 1.0)
        | {"policy": policy, "run": run, "seed": seed, "round": index, "reward": rewards.ravel()}
        | columns
    )


def width(estimate):
    return estimate["high"] - estimate["low"]


def test_intervals_resample_episodes_and_not_rounds():
    by_episode = np.random.default_rng(0).normal(0, 10, 200)
    found = summarise(rounds_of("a", np.tile(by_episode[None, :, None], 25)), [])["a"]["reward"]
    assert (found["low"], found["high"]) == pytest.approx(
        stats.t.interval(0.95, 199, by_episode.mean(), stats.sem(by_episode)), abs=0.12
    )


def test_differences_are_paired_and_the_gap_is_a_ratio_of_means():
    cities = np.random.default_rng(0).normal(0, 100, (1, 30, 2))
    rounds = pd.concat([rounds_of(name, cities + gain) for name, gain in (("spp", 0), ("agent", 3), ("oracle", 12))])
    against = summarise(rounds, ["spp", "absent"])["agent"]["against"]
    assert list(against) == ["spp"]
    assert list(against["spp"]["reward"].values()) == pytest.approx([3, 3, 3])
    assert list(against["spp"]["gap_closed"].values()) == pytest.approx([0.25] * 3)


def test_training_runs_are_resampled_too():
    by_run = np.random.default_rng(0).normal(0, 5, 40)
    found = summarise(rounds_of("a", np.tile(by_run[:, None, None], (1, 10, 1))), [])["a"]
    assert found["runs"] == 40
    assert width(found["reward"]) == pytest.approx(2 * 1.96 * stats.sem(by_run), rel=0.08)


def test_one_episode_gives_no_interval_and_no_gap_no_share():
    policies = summarise(pd.concat([rounds_of(name, np.ones((1, 1, 2))) for name in ("spp", "oracle")]), ["spp"])
    assert policies["spp"]["reward"] == {"mean": 1, "low": None, "high": None}
    assert policies["oracle"]["against"]["spp"]["gap_closed"] is None


def test_mse_is_compared_at_the_least_distance_flown():
    short = rounds_of("short", np.ones((1, 1, 2)), distance_m=[100, 200], mse_before=[10, 9], mse=[9, 8])
    long = rounds_of("long", np.ones((1, 1, 2)), distance_m=[200, 200], mse_before=[10, 6], mse=[6, 4])
    assert [scores["mse_equal_distance"]["mean"] for scores in summarise(pd.concat([short, long]), []).values()] == [
        8,
        5,
    ]


def test_the_front_and_hypervolume_of_a_worked_example():
    points = {"a,x=1": (100, 50, 0), "a,x=2": (200, 0, 10), "b": (200, 50, 0)}
    found = pareto.fronts(
        {
            name: {key: {"mean": value} for key, value in zip(pareto.OBJECTIVES, point, strict=True)}
            for name, point in points.items()
        }
    )
    assert found["front"] == ["a,x=1", "a,x=2"]
    assert found["hypervolume_by_family"] == pytest.approx({"a": (0.011 + 0.121 - 0.001) / 1.331, "b": 0.001 / 1.331})
