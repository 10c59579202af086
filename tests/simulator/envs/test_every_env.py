"""One set of checks for every registered id."""

import copy
import json
import pickle
import warnings
from dataclasses import replace
from functools import partial

import gymnasium
import minari
import mo_gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import SubprocVecEnv

from ckm_gym import CandidateWaypoints, ChannelMap, InputError
from helpers import IDS, make, random_map, rollout, started

every_id = pytest.mark.parametrize("env_id", IDS)
every_view = pytest.mark.parametrize("observation", ["compact", "guided", "local", "global"])


def same(a, b):
    return data_equivalence(a, b, exact=True)


def test_these_are_all_the_ids():
    tasks = ["Blind", "Busy", "Commute", "Energy", "Explore", "Large", "Mapping", "Reliable", "Transfer"]
    expected = {*IDS, "CKMFlightBatch-v0", *(f"CKM/{task}-v0" for task in tasks)}
    expected |= {f"CKM/{task}-v1" for task in {*tasks, "Stream"} - {"Large"}}
    assert {name for name in gymnasium.registry if name.startswith("CKM")} == expected


@every_id
@every_view
def test_gymnasiums_checker_is_silent(env_id, observation):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*CKMWaypoint-v0 is out of date")
        if "MO" in env_id:  # It knows no vector reward.
            warnings.filterwarnings("ignore", ".*The reward returned by")
        check_env(make(env_id, observation=observation).unwrapped, skip_render_check=observation != "compact")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "build",
    [
        make,
        partial(make, "CKMWaypoint-v1"),
        partial(make, "CKMContinuous-v0"),
        lambda: CandidateWaypoints(make("CKMWaypoint-v1")),
    ],
)
def test_stable_baselines_checker_is_silent(build):
    env_checker.check_env(build())


@every_id
@pytest.mark.parametrize("seed", [0, 7])
def test_a_seed_replays_exactly(env_id, seed):
    env = make(env_id, measurement_noise_db=1, epochs=2)
    first, other, again = ((env.reset(seed=value), *rollout(env)) for value in (seed, seed + 1, seed))
    assert same(first, again)
    assert not same(first, other)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_in_mid_round_continues_identically(env_id, clone):
    env = make(env_id, render_mode="rgb_array", endurance=5, epochs=2)
    env.reset(seed=1)
    assert not rollout(env, limit=1)[0][4]["round_done"]
    env.render()
    twin = clone(env)
    assert same((*rollout(twin, 2), twin.reset()), (*rollout(env, 2), env.reset()))
    np.testing.assert_array_equal(twin.unwrapped.knowledge.estimate_db, env.unwrapped.knowledge.estimate_db)


@pytest.mark.parametrize("env_id", [*IDS, "candidates"])
@every_view
def test_the_truth_of_unmeasured_cells_changes_no_observation(env_id, observation):
    def fly(channel_map):
        env = make(env_id.replace("candidates", "CKMWaypoint-v0"), map=channel_map, observation=observation)
        env = CandidateWaypoints(env) if env_id == "candidates" else env
        return [env.reset(seed=2)[0], *(step[0] for step in rollout(env))], env.unwrapped.knowledge

    channel_map = random_map((12, 10, 3))
    seen, knowledge = fly(channel_map)
    seen_again, again = fly(replace(channel_map, sinr_db=np.where(knowledge.measured, channel_map.sinr_db, -40)))
    assert not knowledge.measured.all()
    assert same(seen, seen_again)
    assert knowledge.variogram == again.variogram


@every_id
@every_view
@pytest.mark.parametrize(
    "weights", [{"mu1": 1e12, "mu2": -1e12, "threshold_db": -1000}, {"mu1": 0, "mu2": 0, "endurance": 1}]
)
def test_observations_stay_in_their_space_and_are_never_written_again(env_id, observation, weights):
    extreme = ChannelMap(np.random.default_rng(0).choice([-1000.0, 1000.0], (8, 6, 2)), 10)
    env = make(env_id, map=extreme, observation=observation, **weights)
    kept, terminated = [env.reset(seed=0)], False
    copies = copy.deepcopy(kept)
    env.action_space.seed(0)
    while not terminated:
        seen, reward, terminated, _, info = env.step(env.action_space.sample())
        assert seen in env.observation_space
        assert np.isfinite(reward).all()
        kept.append((seen, info))
        copies.append(copy.deepcopy(kept[-1]))
    assert same(kept, copies)


@every_id
def test_info_keeps_its_keys_and_types_and_the_observation_its_shape(env_id):
    env = make(env_id)
    infos = [env.reset(seed=0)[1], *(step[4] for step in rollout(env))]
    expected = dict.fromkeys(("distance_m", "outage_m", "fading_outage_m", "mse", "longest_outage_m"), float)
    expected |= {
        "violated": int,
        "cost": float,
        "time_s": float,
        "energy_j": float,
        "climb_m": float,
        "reading_db": float,
        "cell": np.ndarray,
    }
    expected |= {"measured": int, "handovers": int, "round": int, "round_done": bool, "overridden": bool}
    expected |= {"action_mask": np.ndarray} if "Flight" in env_id else {}
    assert all({key: type(value) for key, value in info.items()} == expected for info in infos)
    assert env.observation_space == make(env_id, scenario="paper").observation_space


@every_id
@pytest.mark.parametrize(
    "settings", [{}, {"rounds": 1}, {"endurance": 1}, {"epochs": 2}, {"missing": 0}, {"shape": (2, 1, 1)}]
)
def test_an_episode_terminates_on_its_last_arrival_and_never_truncates(env_id, settings):
    env = started(0, env_id, **settings)
    steps = rollout(env)
    assert sum(step[4]["round_done"] for step in steps) == env.rules.rounds * env.rules.epochs
    assert steps[-1][2] is True
    assert all(step[3] is False for step in steps)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


@every_id
def test_a_time_limit_truncates_without_terminating(env_id):
    env = make(env_id, max_episode_steps=2)
    env.reset(seed=0)
    assert [step[2:4] for step in rollout(env, limit=2)] == [(False, False), (False, True)]


@every_id
@pytest.mark.parametrize("action", [-1, 6, 0.5, (0, 0, 2), (0.5, 0, 0), None])
def test_an_action_outside_the_space_is_an_error(env_id, action):
    if "Continuous" in env_id and np.shape(action) == (3,):  # Any three numbers serve there, once they are clipped.
        action = (*action[:2], np.nan)
    with pytest.raises(InputError):
        started(0, env_id).step(action)


@every_id
def test_rendering_without_a_display_shows_the_flight(env_id):
    for mode in ("rgb_array", "ansi"):
        env = started(0, env_id, render_mode=mode, endurance=5)
        before = env.render()
        rollout(env, limit=1)
        assert not np.array_equal(before, env.render())
        if mode == "ansi":
            assert {"U", "G", "."} <= set("".join(before.splitlines()[1:-1]))
        else:
            assert len(np.unique(before.reshape(-1, 3), axis=0)) > 200


@every_id
def test_the_spec_survives_json(env_id):
    env = make(env_id, start=(0, 1, 0), shape=(7, 8, 2), mu1=2)
    env = CandidateWaypoints(env) if "Waypoint" in env_id else env
    twin = gymnasium.make(EnvSpec.from_json(json.dumps(json.loads(env.spec.to_json()))))
    assert same((env.reset(seed=1), *rollout(env)), (twin.reset(seed=1), *rollout(twin)))


@pytest.mark.parametrize("env_id", ["CKMFlight-v0", "CKMWaypoint-v0"])
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_make_vec_gives_the_single_environments_results(env_id, mode, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    envs = gymnasium.make_vec(f"ckm_gym:{env_id}", 2, mode, scenario="tiny", rounds=1)
    single = make(env_id, rounds=1)
    np.testing.assert_array_equal(envs.reset(seed=4)[0][1], single.reset(seed=5)[0])
    envs.action_space.seed(0)
    terminated = False
    while not terminated:
        actions = envs.action_space.sample()
        _, reward, terminated, _, _ = single.step(actions[1])
        assert envs.step(actions)[1][1] == reward
    np.testing.assert_array_equal(envs.step(actions)[0][1], single.reset()[0])
    envs.close()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["spawn", "forkserver", "fork"])
def test_subprocess_workers_under_each_start_method(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for env_id in IDS[:3]:
        envs = SubprocVecEnv([partial(gymnasium.make, f"ckm_gym:{env_id}", scenario="tiny")], method)
        envs.seed(3)
        single, action = started(3, env_id), envs.action_space.sample()
        envs.reset()
        observation, reward, _, _ = envs.step(np.array([action]))
        assert same(
            (observation[0].tolist(), reward[0].tolist()),
            tuple(np.asarray(part).tolist() for part in single.step(action)[:2]),
        )
        envs.close()


@pytest.mark.filterwarnings("ignore::UserWarning")
@every_id
def test_a_minari_data_set_keeps_infos_and_recovers_its_environment(env_id, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(make(env_id, mu1=2), record_infos=True)
    env.reset(seed=3)
    steps = rollout(env)
    env.create_dataset("ckm/flights-v0")
    data = minari.load_dataset("ckm/flights-v0")
    np.testing.assert_array_equal(data[0].infos["outage_m"][1:], [step[4]["outage_m"] for step in steps])
    recovered = data.recover_environment()
    recovered.reset(seed=3)
    np.testing.assert_array_equal([recovered.step(action)[1] for action in data[0].actions], data[0].rewards)


def test_linear_reward_reproduces_the_scalar_reward():
    vector = mo_gymnasium.wrappers.LinearReward(
        mo_gymnasium.make("ckm_gym:CKMFlightMO-v0", scenario="tiny"), np.array([1.0, 8, 3])
    )
    vector.reset(seed=0)
    steps = rollout(vector)
    assert [step[1] for step in steps] == [step[1] for step in rollout(started(0))]
    assert all(step[4]["vector_reward"] in vector.unwrapped.reward_space for step in steps)


@pytest.mark.parametrize("kind", ["MOSyncVectorEnv", "MOAsyncVectorEnv"])
def test_mo_gymnasiums_vector_environments_total_the_vector_reward(kind):
    vector = mo_gymnasium.wrappers.vector
    envs = getattr(vector, kind)([partial(mo_gymnasium.make, "ckm_gym:CKMFlightMO-v0", scenario="tiny")] * 2)
    envs = vector.MORecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    single, total = started(0, "CKMFlightMO-v0"), 0
    while not single.mission.finished:
        total, info = total + single.step(0)[1], envs.step(np.zeros(2, int))[4]
    np.testing.assert_allclose(info["episode"]["r"][0], total)
    envs.close()


@every_id
def test_reset_options_fix_the_ends_of_one_episode(env_id):
    env, usual = started(4, env_id), started(4, env_id).knowledge
    env.reset(seed=4, options={"start": (1, 2, 0), "goal": np.array([9, 8, 1])})
    assert (env.knowledge.position, env.knowledge.goal) == ((1, 2, 0), (9, 8, 1))
    env.reset(seed=4)
    assert (env.knowledge.position, env.knowledge.goal) == (usual.position, usual.goal)
    for options, message in (({"strat": (0, 0, 0)}, "Did you mean 'start'"), ({"goal": (99, 0, 0)}, "outside")):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)


@pytest.mark.parametrize("env_id", ["CKMFlight-v0", "CKMFlightMO-v0", "CKMWaypoint-v1"])
def test_no_mask_is_ever_empty(env_id):
    env = make(env_id, endurance=1, floor_m=0)
    env = CandidateWaypoints(env) if "Waypoint" in env_id else env
    infos = [env.reset(seed=0)[1], *(step[4] for step in rollout(env))]
    assert all(info["action_mask"].any() for info in infos)
    assert env.get_wrapper_attr("action_masks")().any()


def test_a_continuous_action_is_a_heading_and_a_length():
    env = started(0, "CKMContinuous-v0", start=(2, 2, 0), goal=(11, 11, 1), endurance=3)
    for action, cell, length_m in (((1, 0.5, 0), (4, 3, 0), 20 * 5**0.5), ((0, -0.5, 0.5), (4, 2, 1), 20 * 2**0.5)):
        info = env.step(np.array(action, np.float32))[4]
        assert (env.knowledge.position, info["distance_m"], info["overridden"]) == (
            cell,
            pytest.approx(length_m),
            False,
        )
    assert env.step(np.array([0, 0, 1.0]))[4]["overridden"]  # There is no layer above.
