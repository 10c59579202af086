"""Copies of environments, settings that are assigned, and the vector interfaces."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import RecordEpisodeStatistics
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv

from ckm_agents import BatchVecEnv
from ckm_gym import ChannelMap, InputError
from helpers import IDS, make, random_map, rollout, started

MAPS = [random_map((5, 4, 2)), random_map((9, 7, 3), 1, 0.1, serving=np.arange(189).reshape(9, 7, 3) // 40)]


def batch(count=3, **settings):
    return gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", count, **({"scenario": "tiny"} | settings))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("settings", [{"observation": "guided", "epochs": 2}, {"estimator": "fitted", "rounds": 2}])
@pytest.mark.parametrize("kind", [*IDS, 1, 2])
def test_a_copy_in_mid_episode_goes_on_as_the_original_and_leaves_it_alone(kind, settings, clone):
    env = make(kind, **settings) if kind in IDS else batch(threads=kind, **settings)
    env.reset(seed=3)
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    twin, actions = clone(env), [env.action_space.sample() for _ in range(150)]

    def flown(one):
        steps = []
        for action in actions:
            steps.append(one.step(action))
            if kind in IDS and steps[-1][2]:
                steps.append(one.reset())
        return steps

    assert data_equivalence(flown(twin), flown(env), exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("settings", [{}, {"observation": "local"}, {"map": MAPS, "outage_share": 0.3}])
def test_the_batch_resets_as_sync_vector_env_does_in_either_mode_and_on_maps_of_any_grid(mode, settings):
    settings = settings | {"rounds": 1, "max_episode_steps": 9}
    both = batch(autoreset_mode=mode, **settings), SyncVectorEnv([partial(make, **settings)] * 3, autoreset_mode=mode)
    assert data_equivalence(both[0].reset(seed=np.array([4, 5, 6])), both[1].reset(seed=[4, 5, 6]), exact=True)
    for actions in np.random.default_rng(0).integers(6, size=(60, 3)):
        ours, theirs = (envs.step(actions) for envs in both)
        assert data_equivalence(ours[:4], theirs[:4], exact=True)
        same_info(ours[4], theirs[4])


def same_info(ours, theirs):
    for key, values in theirs.items():
        if isinstance(values, dict):
            same_info(ours[key], values)
        else:
            assert data_equivalence(list(ours[key]), list(values), exact=True), key


@pytest.mark.parametrize("inner", ["batch", "sync"])
def test_batch_vec_env_is_dummy_vec_env_step_by_step(inner):
    def one():
        env = make(rounds=1, max_episode_steps=12)
        return RecordEpisodeStatistics(env) if inner == "sync" else env

    envs = batch(rounds=1, max_episode_steps=12) if inner == "batch" else SyncVectorEnv([one] * 3, copy=False)
    both = BatchVecEnv(envs), DummyVecEnv([one] * 3)
    for vec in both:
        vec.seed(7)
        vec.set_options([{"goal": (0, 0, 0)}, {}, {"start": (1, 2, 0), "goal": (3, 2, 0)}])
    np.testing.assert_array_equal(*(vec.reset() for vec in both))
    episodes = 0
    for actions in np.random.default_rng(0).integers(6, size=(50, 3)):
        np.testing.assert_equal(*(vec.reset_infos for vec in both))
        ours, theirs = (vec.step(actions) for vec in both)
        for info in (*ours[3], *theirs[3]):
            episodes += info.get("episode", {"t": None}).pop("t") is not None
        np.testing.assert_equal(ours, theirs)
    assert (episodes > 10) == (inner == "sync")


@pytest.mark.parametrize("kind", ["stable-baselines3", "gymnasium", "batch", "batch in stable-baselines3"])
def test_an_assigned_weight_counts_from_the_next_reset(kind):
    def vec(**settings):
        if kind == "stable-baselines3":
            return make_vec_env(partial(make, rounds=1, **settings), 2)
        sync = SyncVectorEnv([partial(make, rounds=1, **settings)] * 2)
        return BatchVecEnv(sync if kind == "gymnasium" else batch(2, rounds=1, **settings))

    assigned, old, new = envs = vec(), vec(), vec(mu1=100)
    for one in envs:
        one.seed(0)
        one.reset()
    (assigned.envs if kind == "gymnasium" else assigned).set_attr("mu1", 100) if kind != "batch" else setattr(
        assigned.envs, "mu1", 100
    )
    was_reset, differed = np.zeros(2, bool), 0
    for actions in np.random.default_rng(0).integers(6, size=(90, 2)):
        (_, ours, dones, _), (_, before, *_), (_, after, *_) = (one.step(actions) for one in (assigned, old, new))
        np.testing.assert_array_equal(ours, np.where(was_reset, after, before))
        differed, was_reset = differed + (was_reset & (before != after)).sum(), was_reset | dones
    assert differed


def test_assignment_through_a_wrapper_is_taken_up_and_a_users_own_attribute_is_not():
    class Own(gymnasium.Wrapper):
        pass

    env = Own(inner := make())
    env.mu2, inner.rounds = "mine", 1
    env.reset(seed=0)
    assert (env.unwrapped.rules.rounds, env.unwrapped.mu2, env.mu2) == (1, -3, "mine")


@pytest.mark.parametrize(
    ("env", "name", "value", "cause"),
    [
        (make, "observation", "guided", "Make a new environment"),
        (make, "mu1", -1, "at least 0"),
        (partial(make, "CKMWaypoint-v1"), "shape", (5, 5, 1), "actions"),
        (partial(make, "CKMFlightMO-v0"), "mse_weight", 1, "vector reward"),
        (batch, "sites", 3, "Make a new environment"),
    ],
)
def test_what_cannot_be_assigned_is_refused(env, name, value, cause):
    with pytest.raises(InputError, match=cause):
        setattr(env().unwrapped, name, value)


def test_a_map_and_a_mask_do_not_follow_the_arrays_that_they_were_made_from():
    arrays = {"sinr_db": np.ones((4, 4, 1)), "blocked": np.zeros((4, 4, 1), bool), "serving": np.ones((4, 4, 1), int)}
    channel_map, mask = ChannelMap(cell_m=1, **arrays), np.zeros((4, 4, 1), bool)
    env = make(map=channel_map, mask=mask).unwrapped
    for array in (*arrays.values(), mask):
        array[:] = 7
    env.reset(seed=0)
    assert (channel_map.sinr_db.max(), channel_map.blocked.any(), channel_map.serving.max()) == (1, False, 1)
    assert env.knowledge.measured.sum() == 1


@pytest.mark.parametrize("env_id", IDS)
def test_info_has_the_cell_entered_its_reading_and_the_height_climbed(env_id):
    env = started(0, env_id)
    infos = [step[4] for step in rollout(env)]
    assert [info["reading_db"] for info in infos] == [env.truth.sinr_db[tuple(info["cell"])] for info in infos]
    assert {tuple(info["cell"]) for info in infos if info["round_done"]} == {env.knowledge.goal}
    for before, info in zip(infos, infos[1:], strict=False):  # noqa: RUF007
        assert before["round_done"] or info["climb_m"] == 20 * max(info["cell"][2] - before["cell"][2], 0)


def test_an_unknown_keyword_is_a_type_error_too():
    for kind in (TypeError, InputError):
        with pytest.raises(kind, match="unexpected keyword argument 'from_pixels'"):
            make(from_pixels=False)
