from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ckm_baselines import evaluate
from ckm_gym import CandidateWaypoints, InputError
from ckm_gym.fleet import parallel_env
from ckm_gym.flight import sources
from ckm_gym.observations import RAW_MOVE_FEATURES, RAW_STATE_FEATURES
from helpers import batch, make, random_map, rollout, started

RAW = {"observation": "raw"}
SIZE = 6 * len(RAW_MOVE_FEATURES) + len(RAW_STATE_FEATURES)


class Counting:
    calls = 0

    def estimate(self, samples):
        self.calls += 1
        return samples.kriging()


def squash(value):
    return value / (1 + abs(value))


def named(vector):
    *moves, state = np.split(vector, len(RAW_MOVE_FEATURES) * np.arange(1, 7))
    by_move = [dict(zip(RAW_MOVE_FEATURES, move, strict=True)) for move in moves]
    return by_move, dict(zip(RAW_STATE_FEATURES, state, strict=True))


@pytest.mark.parametrize("settings", [{}, {"map": random_map(blocked_share=0.2)}, {"load": 0.3}, {"scenario": "metro"}])
def test_it_has_one_size_and_stays_in_its_space(settings):
    env = make(**RAW | settings | {"rounds": 2})
    env.reset(seed=0)
    assert env.observation_space.shape == (SIZE,)
    assert all(seen in env.observation_space and "mse" not in info for seen, *_, info in rollout(env))


def test_it_passes_gymnasiums_checker_and_serves_a_fleet():
    check_env(make(**RAW).unwrapped, skip_render_check=True)
    fleet = parallel_env(scenario="tiny", **RAW)
    observations, infos = fleet.reset(seed=0)
    assert observations["uav_0"] in fleet.observation_space("uav_0") and "mse" not in infos["uav_0"]


def test_its_windows_and_masts_equal_plain_numpy():
    env = make(**RAW, scenario="metro", mask="random", start=(20, 18, 2), goal=(3, 3, 0)).unwrapped
    moves, state = named(env.reset(seed=0)[0])
    readings_db = env.knowledge.samples.sinr_db
    for scale, window in {
        "near": np.s_[21:24, 17:20],
        "middle": np.s_[22:27:2, 16:21:2],
        "far": np.s_[24:33:4, 14:23:4],
    }.items():
        values_db = readings_db[..., 2][window]
        read = np.isfinite(values_db).sum()
        assert moves[0][f"{scale}_fresh"] == pytest.approx(1 - read / 9)
        assert moves[0][f"{scale}_margin"] == pytest.approx(squash(np.nansum(values_db) / (read + 0.5) / 3))
        assert moves[0][f"{scale}_in_outage"] == pytest.approx((values_db < 0).sum() / (read + 0.5))
    masts = env.knowledge.masts
    offsets_m = np.unique(np.column_stack([masts.x_m - 410, masts.y_m - 370]), axis=0)
    for n, (east_m, north_m) in enumerate(sorted(offsets_m, key=np.linalg.norm)[:3]):
        shown = state[f"mast_{n}_east"], state[f"mast_{n}_north"]
        assert shown == pytest.approx((squash(east_m / 300), squash(north_m / 300)))


def test_it_shows_nothing_of_an_unmeasured_cell_or_of_the_estimator():
    truth = random_map((9, 9, 2))
    mask = np.indices(truth.shape)[1] < 2
    other = replace(truth, sinr_db=np.where(mask, truth.sinr_db, 40.0))
    settings = RAW | {
        "mask": mask,
        "start": (0, 0, 0),
        "goal": (8, 0, 0),
        "outage_limit_m": 20,
        "measurement_noise_db": 2,
    }
    envs = [started(map=truth, **settings), started(map=other, estimator="fitted", mse_weight=0, **settings)]
    for _ in range(7):
        envs[1].knowledge.live()
        np.testing.assert_array_equal(*(env.step(0)[0] for env in envs))


def test_no_estimator_runs_until_its_answer_is_wanted():
    env = started(**RAW, estimator=(estimator := Counting()))
    rollout(env)
    assert estimator.calls == 0
    estimate_db = env.knowledge.estimate_db
    assert estimator.calls == 1
    np.testing.assert_allclose(
        estimate_db, env.knowledge.samples.without(np.zeros(estimate_db.shape, bool)).kriging()[0]
    )


def test_tracking_still_gets_every_reading():
    env = started(**RAW, estimator="tracking", load=0.3, measurement_noise_db=1)
    env.knowledge.live()
    rollout(env)
    assert np.isfinite(env.knowledge.live()).all()


@pytest.mark.parametrize("settings", [{}, {"mse_weight": 50}])
def test_rewards_and_an_evaluations_mse_are_those_of_any_observation(settings):
    raw, compact = (evaluate("random", [0], scenario="tiny", **settings | shown) for shown in (RAW, {}))
    np.testing.assert_allclose(raw[["reward", "mse", "nmse"]], compact[["reward", "mse", "nmse"]])


def test_environments_that_show_an_estimate_refuse_it():
    with pytest.raises(InputError, match="raw"):
        make("CKMContinuous-v0", **RAW)
    with pytest.raises(InputError, match="raw"):
        CandidateWaypoints(make("CKMWaypoint-v1", **RAW))


def test_shown_weights_price_the_way_ahead_and_change_no_reward():
    usual, unpriced, shown = (make(**more) for more in ({}, {"mu1": 0}, {"mu1": 0, "shown_weights": (8, -3)}))
    seen = [env.reset(seed=0)[0] for env in (usual, unpriced, shown)]
    assert (seen[0] != seen[2]).sum() == 1 < (seen[0] != seen[1]).sum()
    assert [step[1] for step in rollout(shown)] == [step[1] for step in rollout(unpriced)]


def episodes(env, seeds=range(12)):
    found = []
    for seed in seeds:
        env.reset(seed=seed)
        knowledge = env.unwrapped.knowledge
        found.append((env.unwrapped.truth.sinr_db.tobytes(), (knowledge.goal, knowledge.measured.tobytes())))
    return [set(column) for column in zip(*found, strict=True)]


def test_the_train_split_draws_from_so_many_cities_with_masks_and_goals_of_their_own():
    cities, others = episodes(make(cities=3))
    assert (len(cities), len(others)) == (3, 12)
    assert cities <= episodes(make(cities=4), range(30))[0]
    tested = episodes(make(cities=3, split="test"))[0]
    assert tested == episodes(make())[0] and not tested & cities
    assert gymnasium.make("ckm_gym:CKM/Blind-v1", cities=3).unwrapped.task.name == "blind-v1"


def test_a_kept_city_is_built_once_and_no_episode_changes_it(monkeypatch):
    env = make(cities=1, epochs=2, load=0.3, sites=4)
    env.reset(seed=0)
    first = [step[1] for step in rollout(env)]
    monkeypatch.setattr(sources, "draw_network", None)
    env.reset(seed=0)
    assert [step[1] for step in rollout(env)] == first
    batch(cities=1, sites=4).reset(seed=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cities": 10**9}, "Keep at most"),
        ({"cities": 0}, "at least 1"),
        ({"cities": 2, "map": random_map()}, "no effect"),
    ],
)
def test_cities_that_cannot_be_kept_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings)
