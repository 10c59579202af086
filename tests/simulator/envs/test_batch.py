from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import DummyVecEnv

from ckm_agents import BatchVecEnv
from ckm_gym import InputError
from helpers import make, random_map

CHOICES = {
    "observation": ["compact", "guided", "local", "global"],
    "estimator": ["local", SimpleNamespace(estimate=lambda samples: (samples.kriging()[0] + 1, samples.kriging()[1]))],
    "floor_m": [90, 0],
    "epochs": [1, 2],
    "max_age": [None, 0],
    "measurement_noise_db": [0, 2],
    "mse_weight": [0, 3],
    "reward_fading": [False, True],
    "hysteresis_db": [0, 3],
    "handover_cost": [0, 2],
    "long_outage_cost": [0, 5],
    "max_episode_steps": [None, None, 17],
}


def batch(count=3, **settings):
    return gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", count, **({"scenario": "tiny"} | settings))


@pytest.mark.parametrize("seed", range(16))
def test_the_batch_gives_exactly_what_sync_vector_env_gives(seed):
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()} | {"rounds": 2}
    if seed % 4 == 0:
        settings |= {"map": random_map(blocked_share=0.15), "handover_cost": 0}
        del settings["floor_m"]
    both = (
        batch(threads=1 + seed % 2, **settings),
        gymnasium.make_vec("ckm_gym:CKMFlight-v0", 3, "sync", scenario="tiny", **settings),
    )
    assert data_equivalence(*(envs.reset(seed=seed) for envs in both), exact=True)
    ended = 0
    for step in range(160):
        actions = rng.integers(6, size=3)
        ours, theirs = (envs.step(actions) for envs in both)
        assert data_equivalence(ours, theirs, exact=True)
        ended += (ours[2] | ours[3]).sum()
        if step == 120:
            assert data_equivalence(
                *(envs.reset(options={"reset_mask": np.array([False, True, False])})[0] for envs in both), exact=True
            )
    assert ended
    both[0].close()


def test_the_adapter_gives_what_dummy_vec_env_gives():
    both, rng = (BatchVecEnv(batch(rounds=1)), DummyVecEnv([lambda: make(rounds=1)] * 3)), np.random.default_rng(0)
    for envs in both:
        envs.seed(7)
    np.testing.assert_array_equal(*(envs.reset() for envs in both))
    for _ in range(60):
        np.testing.assert_array_equal(*map(get_action_masks, both))
        actions = rng.integers(6, size=3)
        ours, theirs = (envs.step(actions) for envs in both)
        assert data_equivalence(ours[:3], theirs[:3], exact=True)
        for mine, other in zip(ours[3], theirs[3], strict=True):
            np.testing.assert_array_equal(mine.get("terminal_observation"), other.get("terminal_observation"))
            assert mine["outage_m"] == other["outage_m"]


@pytest.mark.parametrize("actions", [[0, 1], [0, 1, 6], [0.5, 1, 2]])
def test_bad_actions_are_refused(actions):
    envs = batch()
    envs.reset(seed=0)
    with pytest.raises(InputError, match="3 whole numbers"):
        envs.step(actions)


@pytest.mark.parametrize(
    "settings", [{"reward_fading": True}, {"load": 0.3, "hysteresis_db": 3, "reward_fading": True}]
)
@pytest.mark.parametrize("observation", ["compact", "raw"])
def test_cities_with_different_numbers_of_sectors_share_a_batch(settings, observation):
    settings = settings | {"scenario": "metro", "shape": (6, 6, 2), "rounds": 1, "observation": observation}
    ours = gymnasium.make_vec("ckm_gym:CKMFlightBatch-v0", 3, **settings)
    apart = gymnasium.make_vec("ckm_gym:CKMFlight-v0", 3, "sync", **settings)
    np.testing.assert_array_equal(ours.reset(seed=0)[0], apart.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(6, size=(60, 3)):
        (seen, rewards, *_), (seen_apart, rewards_apart, *_) = ours.step(actions), apart.step(actions)
        np.testing.assert_array_equal(seen, seen_apart)
        np.testing.assert_array_equal(rewards, rewards_apart)
