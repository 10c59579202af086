from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from ckm_agents import BatchVecEnv
from ckm_gym import CandidateWaypoints, InputError
from helpers import batch, make, random_map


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
    with pytest.warns(UserWarning, match="mu2 is set on Own, and has no effect"):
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


@pytest.mark.parametrize(
    "wrap",
    [
        lambda: ActionMasker(make(), lambda env: env.unwrapped.action_masks()),
        lambda: CandidateWaypoints(make("CKMWaypoint-v1")),
    ],
    ids=["ActionMasker", "CandidateWaypoints"],
)
def test_set_attr_counts_behind_the_wrappers_of_libraries_and_ours(wrap):
    envs = DummyVecEnv([wrap])
    envs.set_attr("mu1", 100)
    envs.reset()
    assert envs.envs[0].unwrapped.knowledge.rules.mu1 == 100


def test_a_setting_read_back_is_the_one_in_force_on_the_map():
    channel_map = random_map()
    env, envs = make(map=channel_map, outage_share=0.5).unwrapped, batch(2, map=channel_map, outage_share=0.5)
    assert (env.threshold_db, env.shape, env.sites, envs.threshold_db) == (None, None, None, None)
    env.reset(seed=0)
    envs.reset(seed=0)
    assert env.threshold_db == pytest.approx(np.median(channel_map.sinr_db), abs=0.1)
    assert (env.shape, env.cell_m, envs.threshold_db) == ((9, 7, 3), 10, (env.threshold_db,) * 2)


class ResetsThroughHelpers(gymnasium.Wrapper):
    def reset(self, **arguments):
        return self._begin(lambda: self.env.reset(**arguments))

    def _begin(this, reset):
        return reset()


class SkipsAWrapper(gymnasium.Wrapper):
    def reset(self, **arguments):
        return self.unwrapped.reset(**arguments)


@pytest.mark.parametrize("wrapper", [ResetsThroughHelpers, SkipsAWrapper])
def test_an_assignment_counts_however_a_users_wrapper_resets(wrapper):
    inner = gymnasium.wrappers.RecordEpisodeStatistics(make())
    envs = DummyVecEnv([lambda: Monitor(wrapper(inner))])
    envs.set_attr("mu1", 100)
    inner.mu2 = -1
    envs.reset()
    rules = inner.unwrapped.knowledge.rules
    assert (rules.mu1, rules.mu2) == (100, -1)


def test_the_wrappers_of_another_environment_are_left_alone():
    other = make()

    class ResetsBoth(gymnasium.Wrapper):
        def reset(self, **arguments):
            other.reset(**arguments)
            return self.env.reset(**arguments)

    env = Monitor(ResetsBoth(make()))
    env.mu1 = 100
    env.reset(seed=0)
    assert (env.unwrapped.mu1, other.unwrapped.mu1) == (100, 8)
